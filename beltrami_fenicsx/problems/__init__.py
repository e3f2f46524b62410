"""The driver: from a domain, a material and conditions to a solution."""

from .. import runtime  # noqa: F401  (loads MPI before DOLFINx)
