"""Meshes, boundary markers, boundary conditions and the user's fields."""

from .. import runtime  # noqa: F401  (loads MPI before DOLFINx)
