"""The same cube in NGSolve, the tool of the paper's authors, with condensation and BDDC."""

from typing import Any

import ngsolve as ng
from ngsolve.krylovspace import CGSolver
from ngsolve.meshes import MakeStructured3DMesh

from .measure import timed

NU, CHI = 0.25, 0.8
OMEGA = 5 * CHI**2 - CHI
AXES = ng.x, ng.y, ng.z


def _tensor(v: Any) -> Any:
    return ng.CF((v[0], v[1], v[3], v[1], v[2], v[4], v[3], v[4], v[5]), dims=(3, 3))


def _derivatives(slopes: list[Any]) -> tuple[Any, Any]:
    """Div σ and ∇tr σ from the three partial derivatives of σ."""
    return slopes[0][:, 0] + slopes[1][:, 1] + slopes[2][:, 2], ng.CF(tuple(map(ng.Trace, slopes)))


def _solve(cells: int) -> tuple[Any, Any, int]:
    mesh = MakeStructured3DMesh(True, cells, mapping=lambda *point: tuple(2 * c - 1 for c in point))
    space = ng.H1(mesh, order=3, dirichlet="front|right|bottom") ** 6
    x, y, z = (axis**4 for axis in AXES)
    stored = 200 * ng.CF((3 * x + y + z, y, x + 3 * y + z, x, z, x + y + 3 * z))
    exact = [_tensor(stored.Diff(axis)) for axis in AXES]
    divergence, trace_slope = _derivatives(exact)
    f, n = -divergence, ng.specialcf.normal(3)

    trial, test = space.TnT()
    slopes = [[_tensor(ng.Grad(field)[:, k]) for k in range(3)] for field in (trial, test)]
    (div_s, tr_s), (div_t, tr_t) = map(_derivatives, slopes)
    energy = (
        sum(map(ng.InnerProduct, *slopes))
        + CHI * (div_t * tr_s + tr_t * div_s)
        + OMEGA * div_t * div_s
    )
    a = ng.BilinearForm(space, condense=True)
    a += energy.Compile() * ng.dx
    bddc = ng.Preconditioner(a, "bddc", inverse="sparsecholesky")
    a.Assemble()

    c1, c2 = 2 + OMEGA, (1 + NU**2) / (1 - NU**2)
    flux = sum((exact[k] * n[k] for k in range(3)), CHI * ng.OuterProduct(trace_slope, n))
    flux += (c1 - OMEGA) * ng.OuterProduct(f, n) + (c2 - CHI) * (f * n) * ng.Id(3)
    load = ng.LinearForm(space)
    load += (-c1 * div_t * f - c2 * tr_t * f).Compile() * ng.dx
    load += ng.InnerProduct(flux, _tensor(test)).Compile() * ng.ds
    load.Assemble()

    stress = ng.GridFunction(space)
    stress.Set(stored, dual=True, definedon=mesh.Boundaries("front|right|bottom"))
    residual = load.vec.CreateVector()
    residual.data = load.vec + a.harmonic_extension_trans * load.vec - a.mat * stress.vec
    solver = CGSolver(a.mat, bddc, tol=1e-8, maxiter=1000)
    stress.vec.data += solver * residual
    stress.vec.data += a.harmonic_extension * stress.vec
    stress.vec.data += a.inner_solve * load.vec
    return stress, stored, solver.iterations


def run(cells: int) -> dict[str, Any]:
    """One solve, after a small one to warm up."""
    _solve(2)
    (stress, stored, iterations), cost = timed(lambda: _solve(cells), 1)
    error, size = (
        ng.Integrate(ng.InnerProduct(part, part), stress.space.mesh, order=8)
        for part in (_tensor(stress - stored), _tensor(stored))
    )
    return cost | {
        "unknowns": stress.space.ndof,
        "iterations": iterations,
        "error": (error / size) ** 0.5,
    }
