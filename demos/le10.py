"""NAFEMS LE10, a thick plate under pressure: a mapped 3D mesh and supports by component.

The plate rests on a line, where the stress is infinite. The warning about that is expected.
"""

import numpy as np
from numpy.typing import NDArray

import beltrami_fenicsx as bf


def between_ellipses(x: NDArray) -> list[NDArray]:
    """From (radial fraction, angle, height) to the plate."""
    return [(2 + 1.25 * x[0]) * np.cos(x[1]), (1 + 1.75 * x[0]) * np.sin(x[1]), x[2]]


def outer_mid_line(x: NDArray) -> NDArray:
    """Holds on edges but on no facet, so the condition acts on a line."""
    return np.isclose(np.hypot(x[0] / 3.25, x[1] / 2.75), 1) & np.isclose(x[2], 0.3)


grid = bf.box((0, 0, 0), (1, np.pi / 2, 0.6), (12, 18, 8))
domain = bf.mapped(grid, between_ellipses, names={"xmax": "outer", "zmax": "top"})
solution = bf.LoadProblem(
    domain,
    bf.Solid(nu=0.3),
    boundaries={
        "top": bf.Pressure(1.0),
        ("ymin", "ymax"): bf.Symmetry(),
        "outer": bf.Displacement(x=0, y=0),
        outer_mid_line: bf.Displacement(z=0),
    },
).solve()

at_d = solution.at([2, 0, 0.6], "yy")[0]
solution.plot("yy", screenshot="output/le10.png", colormap="coolwarm", limits=(-6, 6))
if domain.mesh.comm.rank == 0:
    print(f"The stress yy at D is {at_d:.3f} MPa; NAFEMS gives -5.38. Wrote output/le10.png")
