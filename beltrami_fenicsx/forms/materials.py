"""One homogeneous, isotropic, linear elastic material, in 3D or in a planar model."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np
import ufl
from ufl.classes import Constant, ConstantValue, Expr, MultiIndex
from ufl.corealg.traversal import traverse_unique_terminals

Scalar: TypeAlias = float | Expr

ONE_MATERIAL = (
    "Several materials in one body are not supported: the stress jumps at their interface, "
    "and this method's stress is continuous. Give one material with constant properties."
)


def known_value(scalar: Scalar | None) -> float | None:
    """The present value of a number or ``fem.Constant``; None for a purely symbolic one."""
    value = getattr(scalar, "value", scalar)
    return None if value is None or isinstance(value, Expr) else float(value)


def require_uniform(name: str, value: Any) -> None:
    """Accept a finite number, or a scalar made of UFL constants."""
    if isinstance(value, Expr):
        uniform = Constant | ConstantValue | MultiIndex
        if not all(isinstance(leaf, uniform) for leaf in traverse_unique_terminals(value)):
            raise ValueError(f"{name} varies in space. {ONE_MATERIAL}")
        if value.ufl_shape:
            raise ValueError(f"{name} has shape {value.ufl_shape}; give a scalar.")
    elif callable(value) or isinstance(value, dict | list | tuple) or np.ndim(value):
        raise TypeError(f"{name} must be one number or a Constant. {ONE_MATERIAL}")
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number or a Constant, not {value!r}.")
    number = known_value(value)
    if number is not None and not math.isfinite(number):
        raise ValueError(f"{name} is {number} (NaN or infinite); give a finite number.")


@dataclass(frozen=True)
class Material:
    """Base of `Solid`, `PlaneStress` and `PlaneStrain`.

    Args:
        nu: Poisson's ratio, -1 < nu <= 1/2.
        E: Young's modulus. Only temperature and non-zero displacements need it.
        alpha: Coefficient of thermal expansion. Only temperature needs it.
    """

    nu: Scalar
    E: Scalar | None = None
    alpha: Scalar | None = None

    dim: ClassVar[int]

    def __post_init__(self) -> None:
        if not hasattr(self, "dim"):
            raise TypeError("Material is a base class; use Solid, PlaneStress or PlaneStrain.")
        require_uniform("nu", self.nu)
        for name in ("E", "alpha"):
            if getattr(self, name) is not None:
                require_uniform(name, getattr(self, name))
        nu, modulus = known_value(self.nu), known_value(self.E)
        if nu is not None and not -1 < nu <= 0.5:
            raise ValueError(
                f"Poisson's ratio nu = {nu} is out of range; give a value with -1 < nu <= 0.5."
            )
        if modulus is not None and modulus <= 0:
            raise ValueError(f"Young's modulus E = {modulus} must be positive.")

    @property
    def chi(self) -> Scalar:
        """χ = 1/(1+ν), the only material constant in the stress operators."""
        return 1 / (1 + self.nu)

    @property
    def shear_modulus(self) -> Scalar:
        """μ = E / (2(1+ν))."""
        return self._needed("E", "displacements") / (2 * (1 + self.nu))

    @property
    def lame_modulus(self) -> Scalar:
        """λ in σ = 2μ ε + λ tr ε 1, with ε of this model's dimension."""
        nu = known_value(self.nu)
        if nu == 0.5 and not isinstance(self, PlaneStress):
            raise ValueError(
                "At nu = 0.5 the displacement alone does not determine the stress. "
                "Use nu < 0.5, or a formulation with a pressure."
            )
        return 2 * self.shear_modulus * (1 - self.chi) / (1 - self.dim * (1 - self.chi))

    def free_expansion_stress(self, temperature: Scalar) -> Scalar:
        """E α T, with T the rise above the stress-free temperature."""
        modulus = self._needed("E", "a temperature")
        return modulus * self._needed("alpha", "a temperature") * temperature

    def theta(self, temperature: Scalar | None) -> Scalar:
        """θ, the thermal strain in stress units: 2μ ε = σ − (1−χ) tr σ 1 + θ 1."""
        if temperature is None:
            return 0
        return self.free_expansion_stress(temperature) / (1 + self.nu)

    def scaled_strain(self, sigma: Expr, temperature: Scalar | None = None) -> Expr:
        """2μ ε = σ − (1−χ) tr σ 1 + θ 1, which needs no E unless there is a temperature."""
        spherical = self.theta(temperature) - (1 - self.chi) * ufl.tr(sigma)
        return sigma + spherical * ufl.Identity(self.dim)

    def stress(self, strain: Expr, temperature: Scalar | None = None) -> Expr:
        """Hooke's law, σ = 2μ ε_e + λ tr ε_e 1, with the elastic strain ε_e = ε − θ/(2μ) 1."""
        identity = ufl.Identity(self.dim)
        elastic = strain - self.theta(temperature) / (2 * self.shear_modulus) * identity
        return 2 * self.shear_modulus * elastic + self.lame_modulus * ufl.tr(elastic) * identity

    def out_of_plane_stress(self, trace: Scalar, temperature: Scalar | None = None) -> Scalar:
        """σzz of a planar model from the in-plane trace; zero except in plane strain."""
        return 0 * trace

    def _needed(self, name: str, purpose: str) -> Scalar:
        value = getattr(self, name)
        if value is None:
            raise ValueError(
                f"The material has no {name}, which is needed for {purpose}; "
                f"give it as {type(self).__name__}(nu=..., {name}=...)."
            )
        return value


@dataclass(frozen=True)
class Solid(Material):
    """A three-dimensional body."""

    dim: ClassVar[int] = 3


@dataclass(frozen=True)
class PlaneStress(Material):
    """A thin plate loaded in its plane: σzz = 0."""

    dim: ClassVar[int] = 2


@dataclass(frozen=True)
class PlaneStrain(Material):
    """The cross-section of a long body: εzz = 0."""

    dim: ClassVar[int] = 2

    @property
    def chi(self) -> Scalar:
        """χ = 1 − ν."""
        return 1 - self.nu

    def theta(self, temperature: Scalar | None) -> Scalar:
        """θ = E α T."""
        return 0 if temperature is None else self.free_expansion_stress(temperature)

    def out_of_plane_stress(self, trace: Scalar, temperature: Scalar | None = None) -> Scalar:
        """σzz = ν tr σ − E α T."""
        return self.nu * trace - self.theta(temperature)


def require_material(material: object, dim: int) -> Material:
    """Return ``material`` if it is one material that suits ``dim`` dimensions."""
    if isinstance(material, dict | list | tuple):
        raise TypeError(ONE_MATERIAL)
    if not isinstance(material, Material):
        raise TypeError(
            f"The material must be Solid(nu=...), PlaneStress(nu=...) or PlaneStrain(nu=...), "
            f"not {material!r}."
        )
    if material.dim != dim:
        cure = "Solid" if dim == 3 else "PlaneStress or PlaneStrain"
        raise ValueError(
            f"{type(material).__name__} is a {material.dim}D material, but the problem has "
            f"dimension {dim}; use {cure}."
        )
    return material
