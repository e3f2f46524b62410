"""What a mesh file says of the body, beyond its shape and groups."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Declared:
    """Not used to solve, but to warn of a model that disagrees.

    Attributes:
        revolved: Whether the elements are axisymmetric.
        materials: A sentence about several materials, without its full stop.
        thickness: That of all plane cells, if they have the same.
    """

    revolved: bool = False
    materials: str | None = None
    thickness: float | None = None
