"""The cube of Sky and Zilian: stress on three sides, its flux on the other three."""

import ufl

import beltrami_fenicsx as bf

domain = bf.box((-1, -1, -1), (1, 1, 1), (6, 6, 6))
material = bf.Solid(nu=0.25, E=200)

# A chosen displacement gives an exact stress, and with it the body force and boundary data.
x, y, z = ufl.SpatialCoordinate(domain.mesh)
displacement = ufl.as_vector([x**5 + y**5, y**5 + z**5, z**5 + x**5]) / 2
exact = bf.forms.displacement_stress(displacement, material)

solution = bf.StressProblem(
    domain,
    material,
    degree=3,
    body_force=-ufl.div(exact),
    boundaries={
        ("xmax", "ymax", "zmin"): bf.Dirichlet(exact),
        ("xmin", "ymin", "zmax"): bf.Neumann(bf.forms.neumann_flux(exact, material)),
    },
).solve()

error = solution.error(exact)
solution.write("output/cube.vtu")
solution.plot("von_mises", screenshot="output/cube.png")
if domain.mesh.comm.rank == 0:
    print(f"Cube: {solution.unknowns} unknowns, relative stress error {error:.2e}")
    print("Wrote output/cube.vtu and output/cube.png")
