"""A mesh with the material of each cell: as numbers, or as constants that compile only once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.classes import Expr

from ..arrays import Array
from ..forms import Material
from ..forms.laws import Scalar
from ..mesh import connectivity
from ..mesh.domain import Patch
from .quadrature import FacetRule
from .regions import Regions

Materials: TypeAlias = Material | Mapping[Any, Material]
"""One material, or one for each of some groups of cells."""


def each_material(given: Materials) -> list[Material]:
    """In the order of their keys."""
    return list(given.values()) if isinstance(given, Mapping) else [given]


@dataclass(frozen=True, eq=False)
class Body:
    """What a body is made of. All its materials are of one model.

    Attributes:
        given: The materials under the user's keys.
        key_of_cell: The position of each local cell's key among these.
        materials: That of each region.
        regions: Between these the stress may jump, as the material or the temperature does.
    """

    given: Materials
    key_of_cell: Array
    materials: list[Material]
    regions: Regions

    @classmethod
    def of(cls, mesh: Mesh, given: Materials, key_of_cell: Array | None = None) -> "Body":
        """One region for each distinct material; ``key_of_cell`` is for several."""
        if key_of_cell is None:
            key_of_cell = np.zeros(len(connectivity.local_cells(mesh)), dtype=int)
        distinct = list(dict.fromkeys(each_material(given)))
        of_key = np.array([distinct.index(material) for material in each_material(given)])
        return cls(given, key_of_cell, distinct, Regions(mesh, of_key[key_of_cell], len(distinct)))

    def divided(self, regions: Regions) -> "Body":
        """The same body in other ``regions``, each of which lies within one material."""
        labels, first = np.unique(regions.of_cell, return_index=True)
        pairs = np.column_stack([labels, self.regions.of_cell[first]])
        former = dict(np.concatenate(self.mesh.comm.allgather(pairs)).tolist())
        materials = [self.materials[former[region]] for region in range(regions.count)]
        return replace(self, materials=materials, regions=regions)

    def on(self, patch: Patch) -> "Body":
        """The same on a patch, where some regions may have no cells."""
        regions = Regions(patch.mesh, self.regions.of_cell[patch.parents], self.regions.count)
        return replace(self, key_of_cell=self.key_of_cell[patch.parents], regions=regions)

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh."""
        return self.regions.mesh

    @property
    def revolved(self) -> bool:
        """Whether it is a body of revolution."""
        return self.materials[0].revolved

    @property
    def anisotropic(self) -> bool:
        """Whether any material is."""
        return any(material.anisotropy for material in self.materials)

    @property
    def contrast(self) -> float:
        """The largest modulus over the smallest."""
        moduli = [material.law.shear_modulus for material in self.materials]
        return max(moduli) / min(moduli)

    def shear_moduli(self, cells: Array) -> Array:
        """That of each of some cells."""
        moduli = np.array([material.law.shear_modulus for material in self.materials])
        return moduli[self.regions.of_cell[cells]]

    def by_region(self) -> list[tuple[Material, Array]]:
        """The material and the owned cells of each region."""
        return [(material, self.regions.cells(k)) for k, material in enumerate(self.materials)]

    def among(self, cells: Array) -> Iterator[tuple[Material, Array | slice]]:
        """Each material with its rows in an array of ``cells``."""
        if len(self.materials) == 1:
            yield self.materials[0], slice(None)
            return
        regions = self.regions.of_cell[cells]
        for region in np.unique(regions):
            yield self.materials[region], np.flatnonzero(regions == region)

    def depths(self, cells: Array, positions: Array) -> Array:
        """`Material.depth` at ``positions`` (cells, points, d)."""
        depths = np.zeros(positions.shape[:2], order="F")
        for material, rows in self.among(cells):
            # Nodes on the axis may lie on its far side by round-off.
            depths[rows] = material.depth(np.abs(positions[rows, :, 0]))
        return depths

    def with_real_areas(self, rule: FacetRule) -> FacetRule:
        """A rule that integrates over the surface of the real body."""
        return replace(rule, areas=rule.areas * self.depths(rule.cells, rule.positions))


def present_value(scalar: Scalar) -> float:
    """The value of a number, a ``fem.Constant``, or an expression in such constants."""
    if not isinstance(scalar, Expr):
        return float(scalar)
    constants = ufl.algorithms.extract_type(scalar, ufl.Constant)
    return float(scalar((), {constant: constant.value for constant in constants}))


def as_numbers(material: Material) -> Material:
    """The material with the present values of its constants, which are checked again."""
    given = material.constants.items()
    numbers: dict[str, Any] = {name: present_value(v) for name, v in given if v is not None}
    return replace(material, **numbers)


def as_constants(mesh: Mesh, material: Material, **weights: Any) -> tuple[Material, dict[str, Any]]:
    """A numeric material, and ``weights`` but for None, as UFL constants; by default E = 1, α = 0.

    One vector holds them all: UFL orders separate constants by their serial numbers, which
    would change a form's signature from one problem to the next.
    """
    given = {name: 1.0 if value is None else value for name, value in material.constants.items()}
    given["alpha"], law = material.alpha or 0.0, material.anisotropy
    rows = (*law.stiffness, *law.compliance, law.expansion) if law else ()
    others = {name: present_value(value) for name, value in weights.items() if value is not None}
    numbers = [*given.values(), *chain.from_iterable(rows), *others.values()]
    entries = iter(fem.Constant(mesh, np.array(numbers, dtype=float)))
    constants = dict(zip(given, entries, strict=False))
    if law:
        *matrices, expansion = (tuple(islice(entries, len(row))) for row in rows)
        stiffness, compliance = tuple(matrices[: len(expansion)]), tuple(matrices[len(expansion) :])
        law = replace(law, stiffness=stiffness, compliance=compliance, expansion=expansion)
    return replace(material, **constants, anisotropy=law), dict(zip(others, entries, strict=True))
