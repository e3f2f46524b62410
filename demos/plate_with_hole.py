"""A plate with a hole, pulled at one end: real loads and symmetry on a Gmsh mesh."""

from pathlib import Path

import beltrami_fenicsx as bf

domain = bf.read_mesh(Path(__file__).with_name("plate.msh"))
solution = bf.LoadProblem(
    domain,
    bf.PlaneStress(nu=0.3),
    degree=3,
    # The hole and the top edge are free, so they need no entry.
    boundaries={"right": bf.Traction((100, 0)), ("left", "bottom"): bf.Symmetry()},
).solve()

peak = solution.peak("xx")
solution.write("output/plate_with_hole.vtu")
solution.plot("von_mises", screenshot="output/plate_with_hole.png")
if domain.mesh.comm.rank == 0:
    print(f"Plate under tension: concentration factor {peak.value / 100:.3f}", end=", ")
    print(f"estimated error {solution.error_estimate:.1e}")
    print("Wrote output/plate_with_hole.vtu and output/plate_with_hole.png")
