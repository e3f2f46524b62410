"""Essential conditions, as a projector P onto the directions that stay free at each node."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from dolfinx import fem

from ..arrays import Array

_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Constraints:
    """The unknown at each of ``nodes`` is its row of ``values`` plus any vector in range(P).

    Attributes:
        space: A blocked Lagrange space.
        nodes: Owned nodes that are constrained in some direction.
        free: For each of them the orthogonal projector P, (nodes, components, components).
        values: The prescribed part, (nodes, components).
    """

    space: fem.FunctionSpace
    nodes: Array
    free: Array
    values: Array

    @classmethod
    def fixing(cls, space: fem.FunctionSpace, nodes: Array, values: Array) -> "Constraints":
        """Prescribe all components at ``nodes``; ghosts among them are left to their owners."""
        owned, width = nodes < space.dofmap.index_map.size_local, space.dofmap.index_map_bs
        return cls(space, nodes[owned], np.zeros((owned.sum(), width, width)), values[owned])

    @classmethod
    def none(cls, space: fem.FunctionSpace) -> "Constraints":
        """Leave everything free."""
        return cls.fixing(space, np.zeros(0, dtype=int), np.zeros((0, space.dofmap.index_map_bs)))

    @property
    def width(self) -> int:
        """Components at each node."""
        return self.space.dofmap.index_map_bs

    @property
    def size(self) -> int:
        """Unknowns that this rank owns."""
        return self.space.dofmap.index_map.size_local * self.width

    @cached_property
    def _is_oblique(self) -> Array:
        off_diagonal = self.free * (1 - np.eye(self.width))
        return (np.abs(off_diagonal) > _ROUND_OFF).any(axis=(1, 2))

    @cached_property
    def fixed(self) -> Array:
        """Owned unknowns that are prescribed outright."""
        # Along the axes a projector's diagonal is 0 or 1.
        held = np.diagonal(self.free, axis1=1, axis2=2) < 0.5
        held[self._is_oblique] = False
        rows, components = np.nonzero(held)
        return self.nodes[rows] * np.intp(self.width) + components

    @cached_property
    def oblique(self) -> tuple[Array, Array]:
        """The nodes that are held in a direction other than an axis, and their projectors."""
        return self.nodes[self._is_oblique], self.free[self._is_oblique]

    def prescribed(self) -> Array:
        """The owned unknowns with the prescribed values, and zero in all free directions."""
        vector = np.zeros(self.size)
        vector.reshape(-1, self.width)[self.nodes] = self.values
        return vector

    def projectors(self) -> Array:
        """P at all owned nodes."""
        blocks = np.tile(np.eye(self.width), (self.size // self.width, 1, 1))
        blocks[self.nodes] = self.free
        return blocks

    def completed(self, free_part: Array, function: fem.Function) -> fem.Function:
        """Fill ``function`` from the solution of the constrained system. Collective."""
        function.x.array[: self.size] = self.project(free_part) + self.prescribed()
        function.x.scatter_forward()
        return function

    def project(self, vector: Array) -> Array:
        """Apply P to the owned unknowns, in place."""
        vector[self.fixed] = 0
        nodes, free = self.oblique
        if len(nodes):
            blocks = vector.reshape(-1, self.width)
            blocks[nodes] = np.einsum("nij,nj->ni", free, blocks[nodes])
        return vector

    def isotropic(self, diagonal: Array) -> Array:
        """``diagonal``, averaged within each oblique node so that it commutes with P."""
        blocks, nodes = diagonal.reshape(-1, self.width).copy(), self.oblique[0]
        blocks[nodes] = blocks[nodes].mean(axis=1, keepdims=True)
        return blocks.ravel()

    def on(self, coarse: fem.FunctionSpace) -> "Constraints":
        """The same directions, held at zero, on a space of lower degree."""
        row_of_node = np.full(self.space.dofmap.index_map.size_local, -1)
        row_of_node[self.nodes] = np.arange(len(self.nodes))
        rows = row_of_node[_nodes_on_same_entity(coarse, self.space)]
        nodes = np.flatnonzero(rows >= 0)
        values = np.zeros((len(nodes), self.width))
        return Constraints(coarse, nodes, self.free[rows[nodes]], values)


def _nodes_on_same_entity(coarse: fem.FunctionSpace, fine: fem.FunctionSpace) -> Array:
    """For each owned ``coarse`` node, a ``fine`` one on the same vertex, edge, face or cell.

    Nodes on one mesh entity share their owner and their constraints.
    """
    coarse_slots, fine_slots = (
        chain.from_iterable(space.element.basix_element.entity_dofs) for space in (coarse, fine)
    )
    index_map = coarse.dofmap.index_map
    partner = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=int)
    for slots, candidates in zip(coarse_slots, fine_slots, strict=True):
        if slots:
            partner[coarse.dofmap.list[:, slots]] = fine.dofmap.list[:, candidates[:1]]
    return partner[: index_map.size_local]
