"""Where the time of a `LoadProblem` goes, and what a displacement of higher degree would cost."""

import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

import beltrami_fenicsx as bf
from beltrami_fenicsx.driver import problems
from beltrami_fenicsx.fem import spaces
from beltrami_fenicsx.mesh.geometry import is_straight
from beltrami_fenicsx.problems.operators import equations_of
from beltrami_fenicsx.runtime.compiler import Compiler, vector_lanes
from beltrami_fenicsx.solvers.linear import LinearSolver, drop_solvers
from beltrami_fenicsx.solvers.matrix_free.coefficients import Pointwise
from beltrami_fenicsx.solvers.matrix_free.kernel import cell_kernels
from beltrami_fenicsx.studies import Manufactured
from beltrami_fenicsx.studies.convergence import solve_displacement

from .measure import isolated, table, timed
from .parts import PARTS, Case
from .parts.meshing import make_mesh, require_gmsh

warnings.simplefilter("ignore", bf.StressWarning)
_LOADED = ("xmax", "ymin", "ymax", "zmin", "zmax")
_REPEATS = 3
_CASE = """version = 1
mesh = "{mesh}"
material = {{ model = "solid", nu = 0.3 }}
boundary = [
    {{ on = ["x0", "y0", "z0"], type = "symmetry" }},
    {{ on = "end", type = "traction", value = [0, 0, 1] }},
]
"""


def shaft(path: str) -> dict[str, Any]:
    """The time of a solve, and the shares of its two linear solvers and of its peak's check."""
    problem, spent = PARTS["shaft_tension"].problem(bf.read_mesh(path)), defaultdict(list)

    def stopped(owner: Any, name: str) -> Any:
        function = getattr(owner, name)

        def run(*arguments: Any) -> Any:
            start, found = time.perf_counter(), function(*arguments)
            spent[name].append(time.perf_counter() - start)
            return found

        return patch.object(owner, name, run)

    with stopped(LinearSolver, "solution"), stopped(problems, "assess"):
        _, cost = timed(problem.solve, _REPEATS)
    # The whole body's two come before those of the check.
    guide, stress = np.median(np.reshape(spent["solution"], (_REPEATS, -1))[:, :2], axis=0)
    return cost | {"guide": guide, "stress": stress, "check": np.median(spent["assess"])}


def five_cases(path: str) -> dict[str, Any]:
    """From the file to the peaks, under one case and under five."""
    loads = [*(bf.Force(axis) for axis in np.eye(3)), bf.Moment((0, 0, 9)), bf.Moment((9, 0, 0))]

    def solve(count: int) -> None:
        cases = {str(k): bf.LoadCase({"end": load}) for k, load in enumerate(loads[:count])}
        domain, held = bf.read_mesh(path), {"root": bf.Fixed()}
        problem = bf.LoadProblem(domain, bf.Solid(0.3), boundaries=held, cases=cases)
        for name in cases:
            problem.solve(case=name)
        drop_solvers(domain.mesh.comm)

    one, five = (timed(partial(solve, count))[1]["seconds"] for count in (1, 5))
    return {"seconds": five, "one": one}


def command(folder: str) -> float:
    """The seconds of ``beltrami solve`` on 1,412 cells, with all its files."""
    case = Path(folder, "case.toml")
    case.write_text(_CASE.format(mesh=Case("cavity", 3).path))
    run = [sys.executable, "-m", "beltrami_fenicsx", "solve", str(case)]
    return timed(lambda: subprocess.run(run, check=True, capture_output=True), 7)[1]["seconds"]


def first_runs() -> dict[str, Any]:
    """What compiling adds to a small 3D solve, then to one with multigrid, then to another part."""
    tiny = bf.mapped(bf.box((0, 0, 0), (1, 1, 1), (1, 1, 1), cell_type="tetrahedron"), lambda x: x)
    solved = [bf.LoadProblem(tiny, bf.Solid(0.3), boundaries={(1, 2): bf.Pressure(1)})]
    solved += [
        c.part.problem(bf.read_mesh(c.path)) for c in (Case("bracket", 2), Case("cavity", 3))
    ]
    added = []
    for problem in solved:
        cold, warm = (timed(problem.solve, 1)[1]["seconds"] for _ in range(2))
        added.append(cold - warm)
    return {"seconds": sum(added), "each": added, "tiny": timed(solved[0].solve)[1]["seconds"]}


def kernel(path: str) -> dict[str, Any]:
    """GFLOP/s of the stress operator on straight and on curved tetrahedra, and the peak."""
    mesh = bf.read_mesh(path).mesh
    space, compiler = spaces.lagrange_space(mesh, 2, (9,)), Compiler(mesh)
    rows = equations_of(bf.Solid(0.3)).rows.reshape(-1, 27)
    owned = np.arange(len(space.dofmap.list))
    pointwise = Pointwise(rows.T @ rows, np.ones(9), np.ones(len(owned)), 4, owned)
    x, y = np.ones((2, 9 * space.dofmap.index_map.size_local))
    # Multiply-adds at one point: gradients to and from 10 nodes, the metric twice, the stiffness.
    point = 2 * 9 * 10 * 3 + 2 * 27 * 3 + np.count_nonzero(pointwise.stiffness)
    counts = 4 * point + 9 * 10 * 10, 14 * (point + 2 * 9 * 10)
    straight = is_straight(mesh)
    cells = straight.sum(), (~straight).sum()
    rates = [
        2e-9 * count * number / timed(partial(one, 1.0, x, y), 15)[1]["seconds"]
        for one, count, number in zip(
            cell_kernels(compiler, space, pointwise), counts, cells, strict=True
        )
    ]
    library = compiler.library(Path(__file__).with_name("peak.c"), LANES=vector_lanes())
    rounds = 10**7
    seconds = timed(lambda: library("spin", rounds, np.array([0.5])), 5)[1]["seconds"]
    return {"seconds": seconds, "rates": rates, "peak": 24e-9 * vector_lanes() * rounds / seconds}


def against_displacements(cell_type: str, cells: int, degree: int, method: str) -> dict[str, Any]:
    """A cube that is held on one side and loaded on the others, by either method."""
    material = bf.Solid(0.3, E=1)
    state = Manufactured.from_displacement(
        material,
        lambda x: [
            ufl.sin(3 * x[1] + x[2]),
            ufl.exp(x[2] - 2 * x[0]),
            ufl.cos(2 * x[0] + 3 * x[2]),
        ],
    )
    domain = bf.box((0, 0, 0), (1, 1, 1), (cells,) * 3, cell_type=cell_type)
    mesh, exact = domain.mesh, state.stress(domain.mesh)

    def solve() -> Expr:
        if method == "displacement":
            u = solve_displacement(state, domain, degree=degree, neumann=_LOADED)
            return bf.forms.displacement_stress(u, material)
        boundaries = {
            "xmin": bf.Displacement(state.displacement(mesh)),
            _LOADED: bf.Traction(exact * ufl.FacetNormal(mesh)),
        }
        force = -ufl.div(exact)
        return (
            bf.LoadProblem(domain, material, degree=degree, boundaries=boundaries, body_force=force)
            .solve()
            .stress
        )

    stress, cost = timed(solve)
    errors = []
    for measure in (ufl.dx(degree=2 * degree + 2), ufl.ds(degree=2 * degree + 2)):
        error, size = (
            fem.assemble_scalar(fem.form(s**2 * measure)) for s in (stress - exact, exact)
        )
        errors.append(np.sqrt(error / size))
    return cost | {"errors": errors}


def report() -> str:
    """Notes on a shaft of 52,000 cells, and a table."""
    require_gmsh()
    with tempfile.TemporaryDirectory() as folder:
        path = str(make_mesh(PARTS["shaft_tension"], Path(folder, "shaft.msh"), n=3, size=1.4))
        # A shared machine drifts, so one and two ranks take turns.
        turns = [[isolated("load_costs.shaft", n, path=path) for n in (1, 2)] for _ in range(3)]
        one, two = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*turns, strict=True))
        speed = isolated("load_costs.kernel", path=path)
        cold = isolated("load_costs.first_runs", cache=folder)
        small = make_mesh(PARTS["shaft_tension"], Path(folder, "small.msh"), n=3, size=2.45)
        cases = [isolated("load_costs.five_cases", path=str(mesh)) for mesh in (small, path)]
        whole = command(folder)
    notes = [
        f"the solve takes {one['seconds']:.2f} s, {one['seconds'] / one['guide']:.2f} times its "
        f"guide's {one['guide']:.2f} s; the stress's solver takes {one['stress']:.2f} s, and "
        f"the check {one['check']:.2f} s",
        "five cases take {:.1f} times one on 11,000 cells, and {:.1f} times on 52,000".format(
            *(run["seconds"] / run["one"] for run in cases)
        ),
        f"beltrami solve takes {whole:.1f} s on 1,412 cells",
        f"two ranks are {one['seconds'] / two['seconds']:.2f} times as fast as one, and take "
        f"{two['check']:.2f} s for the check",
        "the kernel does {:.0f} GFLOP/s on straight cells and {:.0f} on curved ones".format(
            *speed["rates"]
        )
        + f", of a measured peak of {speed['peak']:.0f}",
        "compiling adds {:.1f} s to a first solve, {:.1f} s to the first with multigrid, and "
        "{:.1f} s to another part".format(*cold["each"]),
        f"a solve on six cells takes {cold['tiny']:.2f} s",
    ]
    rows = []
    for cell_type, cells in (("tetrahedron", 14), ("hexahedron", 18)):
        for method, degree in (("LoadProblem", 2), ("displacement", 2), ("displacement", 3)):
            run = isolated(
                "load_costs.against_displacements",
                cell_type=cell_type,
                cells=cells,
                degree=degree,
                method=method,
            )
            errors = (f"{error:.1e}" for error in run["errors"])
            rows.append(
                [f"{cells}³, {cell_type}", method, degree, f"{run['seconds']:.2f}", *errors]
            )
    header = ["mesh", "method", "p", "seconds", "L² error", "on the surface"]
    return "".join(f"- {note}\n" for note in notes) + "\n" + table(header, rows)
