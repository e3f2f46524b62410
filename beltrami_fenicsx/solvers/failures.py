"""Why a solve failed, and what cures it. Nothing here runs before one has."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..errors import ConvergenceError, spelled
from ..mesh import geometry
from ..runtime.parallel import max_over_ranks, on_any_rank
from ..runtime.values import format_point
from .algebra import diagonal_of
from .system import LinearSystem

_PETSC_OUT_OF_MEMORY = 55
# The values of MUMPS's INFOG(1) for a failed allocation or too small a workspace.
_MUMPS_OUT_OF_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)
# The condition number of bending is the slenderness to the fourth power at least. At these it is
# 10¹⁰, which stalls iterations, and 10¹³, which spoils a factorisation.
_TOO_SLENDER, _BEYOND_FACTORS = 300, 2000
# The badness of a cell that can stall an iteration, and that can spoil a factorisation.
_STALLING, _DEGENERATE = 10, 1e5


class FinalConvergenceError(ConvergenceError):
    """A failure after which no other solver is tried unasked."""


def diagnosis(ksp: PETSc.KSP, system: LinearSystem, facts: str) -> ConvergenceError:
    """The error for a ``ksp`` that gave no solution, the same on all ranks. Collective."""
    from .mechanisms import find_hinge  # Only a failure needs it.

    factorised = factorises(ksp)
    if on_any_rank(ksp.comm.tompi4py(), _factor_lacks_memory(ksp.getPC())):
        return _out_of_memory(system, factorised)

    bends = system.smooth_modes is not None
    hinge = find_hinge(system.constraints) if bends else None
    if hinge is not None:
        return FinalConvergenceError(
            f"The body is a mechanism: parts of it touch only at a hinge near "
            f"{format_point(hinge)}, and can turn there without strain. Join them along a whole "
            f"{'edge' if len(hinge) == 2 else 'face'} of a cell, or support each part. {facts}"
        )
    if bends and (slenderness := system.shapes.slenderness) > _TOO_SLENDER:
        return ConvergenceError(f"{_slender_cause(ksp, slenderness)} {facts}")
    return ConvergenceError(f"{facts} {_other_cause(ksp, system, factorised)}")


def _slender_cause(ksp: PETSc.KSP, slenderness: float) -> str:
    size = f"The body is about {slenderness:,.0f} times as long as it is thick"
    cure = "model a shorter piece, with the section's forces as tractions on the cut"
    if slenderness < _BEYOND_FACTORS and not factorises(ksp):
        return f'{size}, which is too slender for this iteration. Use solver = "direct", or {cure}.'
    return (
        f"{size}, which is too slender for double precision: round-off in its bending swamps the "
        f"load. Support it at more places, or {cure}."
        + (' solver = "multigrid" may reach further.' if factorises(ksp) else "")
    )


def _other_cause(ksp: PETSc.KSP, system: LinearSystem, factorised: bool) -> str:
    mesh, badness = system.space.mesh, system.shapes.badness
    worst, cells = max_over_ranks(mesh.comm, badness), ""
    if worst > (_DEGENERATE if factorised else _STALLING):
        place = geometry.format_any_point(mesh, geometry.cell_centres(mesh)[badness == worst])
        cells = f"The cell at {place} is about {worst:,.0f} times as long as it is thick"
    if factorised and cells:
        return f"{cells}, which makes the matrix singular to round-off; remesh there."
    exhausted = ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
    if system.smooth_modes and (factorised or (not exhausted and _on_soft_springs(ksp, system))):
        causes = ["springs"] * bool(system.facets) + ["materials"] * (len(system.pointwise) > 1)
        return (
            f"The {' or '.join(causes) or 'supports'} that hold the body are far too soft: it "
            "moves so far that round-off swamps its strain. Make them stiffer, or add a support."
        )
    if factorised:
        return (
            "The matrix is singular to round-off. Check that the conditions determine the "
            "solution, and use the default variant and petsc_options."
        )
    if exhausted:
        cure = f"It ran out of iterations; use {spelled('a larger ksp_max_it, or ', '')}"
    else:
        cure = f"It cannot reach its tolerance; {spelled('check any petsc_options, or ', '')}use "
    cure += 'solver = "direct".'
    return cure + (f" {cells}, and remeshing there may help too." if cells else "")


def _on_soft_springs(ksp: PETSc.KSP, system: LinearSystem) -> bool:
    """Whether all springs together are softer than the body is at one node."""
    if system.facets is None:
        return False
    stiffest = max_over_ranks(system.space.mesh.comm, diagonal_of(ksp.getOperators()[0]))
    table = system.facets.rule.nodal_basis(system.space)[1]
    springs = (system.facets.matrices.trace(axis1=2, axis2=3) @ table**2).sum()
    return system.space.mesh.comm.allreduce(springs) < stiffest


def factorises(ksp: PETSc.KSP) -> bool:
    """Whether the preconditioner is a factorisation of the whole matrix."""
    return ksp.getPC().getType() in ("lu", "cholesky")


def _factor_lacks_memory(pc: PETSc.PC) -> bool:
    if pc.getType() == "python" and (bottom := getattr(pc.getPythonContext(), "bottom", None)):
        return _factor_lacks_memory(bottom.getPC())
    if pc.getType() == "fieldsplit":
        return any(_factor_lacks_memory(block.getPC()) for block in pc.getFieldSplitSubKSP())
    if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
        return pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_OUT_OF_MEMORY
    return pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY


def _is_lack_of_memory(error: BaseException | None) -> bool:
    """Whether an allocation failed, in Python, in PETSc, or in a callback that PETSc made."""
    if isinstance(error, PETSc.Error):
        return error.ierr == _PETSC_OUT_OF_MEMORY or _is_lack_of_memory(error.__cause__)
    return isinstance(error, MemoryError)


def _out_of_memory(system: LinearSystem, factorised: bool) -> FinalConvergenceError:
    """The error for a solver that could not get its memory. It does not communicate."""
    size = f" for {system.unknowns:,} unknowns"
    cure = "a coarser mesh, a lower degree, or more memory"
    if factorised and system.kind == "definite":
        cure = f'solver = "multigrid", which needs far less, or {cure}'
    solver = "factorisation" if factorised else "linear solver"
    return FinalConvergenceError(f"The {solver} ran out of memory{size}. Use {cure}.")


@contextmanager
def naming_lack_of_memory(system: LinearSystem, factorised: bool) -> Iterator[None]:
    """Turn a failed allocation into `_out_of_memory`."""
    try:
        yield
    except (MemoryError, PETSc.Error) as error:
        if not _is_lack_of_memory(error):
            raise
        raise _out_of_memory(system, factorised) from None
