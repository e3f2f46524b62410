"""Submodelling: a fine mesh round the hole takes its boundary stress from the whole plate."""

from pathlib import Path

import numpy as np

import beltrami_fenicsx as bf

material = bf.PlaneStress(nu=0.3)
mirrors = bf.Symmetry()
whole = bf.LoadProblem(
    bf.read_mesh(Path(__file__).with_name("plate.msh")),
    material,
    boundaries={"right": bf.Traction((100, 0)), ("left", "bottom"): mirrors},
).solve()
whole.write("output/whole.vtu")

# Any solver's VTU or XDMF result would do here, and so would `whole` itself.
source = bf.read_stress("output/whole.vtu")
grid = bf.rectangle((1, 0), (2.5, np.pi / 2), (12, 24))
ring = bf.mapped(grid, lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])], degree=3)
detail = bf.LoadProblem(
    ring,
    material,
    degree=3,
    boundaries={"xmax": bf.Dirichlet(source), ("ymin", "ymax"): mirrors},
).solve()

coarse, fine = (solution.at([0, 1], "xx")[0] / 100 for solution in (whole, detail))
detail.plot("xx", screenshot="output/submodel.png")
if ring.mesh.comm.rank == 0:
    print(
        f"The concentration factor is {fine:.4f} in the submodel, {coarse:.4f} in the whole plate."
    )
    print("Wrote output/submodel.png")
