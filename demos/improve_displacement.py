"""A better, continuous stress from an ordinary DOLFINx elasticity script, in one more call."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import beltrami_fenicsx as bf

# An existing script: a strip on rollers, pressed on top, whose exact stress is known.
strip = mesh.create_rectangle(MPI.COMM_WORLD, [(0, -1), (2, 0)], (16, 8), mesh.CellType.triangle)
E, nu = 1000.0, 0.3
x, y = ufl.SpatialCoordinate(strip)
exact = bf.forms.airy_stress(ufl.cos(np.pi * x) * (1 - np.pi * y) * ufl.exp(np.pi * y) / np.pi**2)
traction = exact * ufl.FacetNormal(strip)


def hooke(w: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Plane stress."""
    strain = ufl.sym(ufl.grad(w))
    return E / (1 - nu**2) * ((1 - nu) * strain + nu * ufl.tr(strain) * ufl.Identity(2))


V = fem.functionspace(strip, ("Lagrange", 2, (2,)))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
sides = mesh.locate_entities_boundary(strip, 1, lambda x: np.isclose(np.abs(x[0] - 1), 1))
corner = mesh.locate_entities_boundary(strip, 0, lambda x: np.isclose(x[0] - x[1], 0))
strip.topology.create_connectivity(0, 2)
u_h = LinearProblem(
    ufl.inner(hooke(u), ufl.grad(v)) * ufl.dx,
    ufl.inner(traction, v) * ufl.ds(degree=8),
    bcs=[
        fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(0), 1, sides), V.sub(0)),
        fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(1), 0, corner), V.sub(1)),
    ],
    petsc_options_prefix="strip_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
).solve()

# The added call: the same material, loads and supports, with u_h as the guide.
solution = bf.LoadProblem(
    strip,
    bf.PlaneStress(nu=nu, E=E),
    boundaries={
        (lambda x: np.isclose(np.abs(x[0] - 1), 1)): bf.Displacement(x=0),
        (lambda x: np.isclose(np.abs(x[1] + 0.5), 0.5)): bf.Traction(traction),
    },
    guide=u_h,
).solve()

squared = fem.assemble_scalar(fem.form((hooke(u_h) - exact) ** 2 * ufl.dx(degree=8)))
before, after = np.sqrt(strip.comm.allreduce(squared)), solution.error(exact, relative=False)
solution.plot("error_indicator", screenshot="output/improve_displacement.png", colormap="magma")
if strip.comm.rank == 0:
    print(f"The stress error falls from {before:.1e} to {after:.1e},", end=" ")
    print(
        f"smaller by a factor of {before / after:.1f} here. Wrote output/improve_displacement.png"
    )
