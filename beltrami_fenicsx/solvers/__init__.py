"""Linear solvers on PETSc. They take UFL forms and know no physics."""

from .. import runtime  # noqa: F401  (loads MPI before DOLFINx)
