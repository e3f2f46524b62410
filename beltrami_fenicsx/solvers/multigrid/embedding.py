"""Moving between two degrees on one mesh."""

from functools import partial
from pathlib import Path

import numpy as np
from dolfinx import fem, la

from ...arrays import Array
from ...fem.constraints import Constraints
from ...runtime.compiler import Compiler
from ..algebra import owned_entries, summed
from ..matrix_free.kernel import REALS


class Embedding:
    """Interpolation from what some constraints leave ``free`` into a ``fine`` space. Collective."""

    def __init__(
        self, compiler: Compiler, free: Constraints, fine: fem.FunctionSpace, rough: bool
    ) -> None:
        coarse, self._project = free.space, free.project
        table = coarse.element.basix_element.tabulate(0, fine.element.interpolation_points)
        table, nodes = table[0, :, :, 0], fine.dofmap.list
        seen = np.zeros(nodes.max(initial=0) + 1, dtype=np.int32)
        seen[nodes.ravel()] = np.arange(nodes.size)
        cell, slot = np.divmod(seen[: fine.dofmap.index_map.size_local], len(table))
        row, column = np.nonzero((np.abs(table) > 1e-12)[slot])
        width, real = fine.dofmap.index_map_bs, REALS[rough]
        self._pairs = row.astype(np.int32), coarse.dofmap.list[cell[row], column]
        entries = table[slot[row], column].astype(real[0])
        self._coarse = la.vector(coarse.dofmap.index_map, width, dtype=entries.dtype)
        library = compiler.library(Path(__file__).with_suffix(".c"), WIDTH=width, REAL=real)
        self._add = partial(library, "apply", len(entries), entries)

    def add_prolonged(self, coarse: Array, fine: Array) -> None:
        """Add a function to a ``fine`` one. Fine vectors are contiguous and of its precision."""
        owned_entries(self._coarse)[:] = coarse
        self._project(owned_entries(self._coarse))
        self._coarse.scatter_forward()
        self._add(*self._pairs, self._coarse.array, fine)

    def restricted(self, load: Array) -> Array:
        """A fine load, tested with the coarse space, as a view that the next call overwrites."""
        self._coarse.array.fill(0)
        self._add(*self._pairs[::-1], load, self._coarse.array)
        return self._project(summed(self._coarse))
