"""The solution, and how it is probed, measured, written and drawn."""

from .. import runtime  # noqa: F401  (loads MPI before DOLFINx)
