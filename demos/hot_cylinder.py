"""Thermal stress in a pipe that is 100 degrees hotter inside than outside."""

import numpy as np

import beltrami_fenicsx as bf

grid = bf.rectangle((0.5, 0), (0.7, np.pi / 2), (6, 24))
domain = bf.mapped(grid, lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])])
solution = bf.LoadProblem(
    domain,
    bf.PlaneStrain(nu=0.3, E=200e3, alpha=1e-5),
    temperature=lambda x: 100 * np.log(0.7 / np.hypot(x[0], x[1])) / np.log(0.7 / 0.5),
    boundaries={("ymin", "ymax"): bf.Symmetry()},
).solve()

inner, outer = solution.at([[0.5, 0], [0.7, 0]], "yy")
solution.plot("von_mises", screenshot="output/hot_cylinder.png", colormap="inferno")
if domain.mesh.comm.rank == 0:
    print(f"The inner hoop stress {inner:.2f} MPa is exactly -158.76,", end=" ")
    print(f"and the outer {outer:.2f} is 126.95. Wrote output/hot_cylinder.png")
