"""A plate with a hole from a Gmsh file, with Kirsch's stress prescribed on its boundary."""

from pathlib import Path

import ufl

import beltrami_fenicsx as bf

domain = bf.read_mesh(Path(__file__).with_name("plate.msh"))

# Kirsch's Airy function, for unit tension along x round a hole of radius 1.
x, y = ufl.SpatialCoordinate(domain.mesh)
r2 = x**2 + y**2
exact = bf.forms.airy_stress((r2 - ufl.ln(r2) - (1 - 1 / r2) ** 2 * (x**2 - y**2)) / 4)

solution = bf.StressProblem(
    domain,
    bf.PlaneStress(nu=0.3),
    degree=3,
    boundaries={("left", "right", "bottom", "top", "hole"): bf.Dirichlet(exact)},
).solve()

error = solution.error(exact)
solution.write("output/kirsch.vtu")
solution.plot("xx", screenshot="output/kirsch.png")
if domain.mesh.comm.rank == 0:
    print(f"Plate with a hole: {solution.unknowns} unknowns, relative stress error {error:.2e}")
    print("Wrote output/kirsch.vtu and output/kirsch.png")
