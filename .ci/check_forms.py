"""Compile one form of each kind with the installed UFL, Basix and FFCx, and without DOLFINx."""

import tempfile

import basix.ufl
import ffcx
import ufl
from ffcx.codegeneration.jit import compile_forms

from beltrami_fenicsx import forms

mesh = ufl.Mesh(basix.ufl.element("P", "quadrilateral", 1, shape=(2,)))
solid = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))


def space(on: ufl.Mesh, degree: int, **options: object) -> ufl.FunctionSpace:
    """Lagrange functions."""
    cell = "quadrilateral" if on is mesh else "tetrahedron"
    return ufl.FunctionSpace(on, basix.ufl.element("P", cell, degree, **options))


x, plate = ufl.SpatialCoordinate(mesh), forms.PlaneStrain(ufl.Constant(mesh), E=2, alpha=3)
vectors, scalars = space(mesh, 2, shape=(2,)), space(mesh, 1)
tensors, solid_tensors = space(mesh, 2, shape=(2, 2), symmetry=True), space(solid, 1, shape=(6,))
flux = forms.neumann_flux(forms.airy_stress(x[0] ** 3 * x[1]), plate)
loads = forms.Loads(x, x[0], tractions=[(x, ufl.ds(1))], symmetry=[ufl.ds(2)])
blocks, right = forms.mixed_forms(vectors, scalars, plate, temperature=x[0])
stress = forms.as_stress(ufl.Coefficient(solid_tensors))
everything = [
    *forms.stress_forms(tensors, plate, body_force=x, neumann=[(flux, ufl.ds)], temperature=x[0]),
    *forms.stress_forms(tensors, plate, variant="symmetric"),
    *forms.stress_forms(solid_tensors, forms.Solid(0.3), body_force=(0, 0, 1)),
    *forms.trace_forms(scalars, plate, body_force=x),
    *forms.displacement_forms(vectors, plate, body_force=x),
    *forms.load_forms(space(mesh, 1, shape=(4,)), plate, loads),
    *blocks[1],
    *right,
    forms.energy_functional(stress, forms.Solid(0.3)),
    forms.principal_stresses(stress)[0] * ufl.dx(degree=1),
]
with tempfile.TemporaryDirectory() as cache:
    compiled, *_ = compile_forms(everything, cache_dir=cache, cffi_extra_compile_args=["-O0"])
assert [form.rank for form in compiled] == [len(form.arguments()) for form in everything]
print(f"{len(compiled)} forms compile with FFCx {ffcx.__version__}")
