"""A mesh with named groups of cells, facets, edges and points; and patches of its cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, create_submesh

from ..arrays import Array, by_value
from ..mesh_data import Declared, Label, NodeSet, tag_priority
from ..runtime.parallel import raising_on_all_ranks
from . import connectivity
from .lifetime import free_safely
from .quality import tangle_in
from .surface import faces_by_angle

Group: TypeAlias = Mapping[int, Array]
"""Indices of this rank's mesh entities, by dimension."""

CELL_TYPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
NO_ENTITIES = np.zeros(0, dtype=np.int32)


class Domain:
    """A DOLFINx mesh and its named parts. Creating one is collective.

    Args:
        mesh: A 2D or 3D mesh of one cell type.
        groups: For each name or integer tag, the local entity indices by dimension, as in
            ``{"left": {1: facets}}``. Groups may overlap, and a rank may leave out what it has
            none of. If none is of facets, edges or points, the faces between sharp edges are added
            as "face 1", "face 2" and so on.

    Example:
        >>> square = bf.rectangle((0, 0), (1, 1), (2, 2))
        >>> bf.Domain(square.mesh, {"wall": square.groups["xmin"]})
        <Domain: 4 quadrilateral cells, ['wall']>
    """

    def __init__(self, mesh: Mesh, groups: Mapping[Label, Group] | None = None) -> None:
        free_safely(mesh)
        if mesh.topology.cell_name() not in CELL_TYPES:
            raise ValueError(
                f"Cells of type {mesh.topology.cell_name()} are not supported; "
                f"use one of {', '.join(CELL_TYPES)}."
            )
        if mesh.geometry.dim != mesh.topology.dim:
            raise ValueError(
                "The mesh is a surface in 3D. Create a planar mesh with gdim=2, or open its file "
                "with read_mesh, which drops the third coordinate of a flat mesh."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise ValueError("The mesh is in single precision; create it with dtype=np.float64.")
        if fault := tangle_in(mesh):
            raise ValueError(f"The mesh is tangled: {fault}.")
        self._adopt(mesh, groups)

    @classmethod
    def _unchecked(cls, mesh: Mesh, groups: Mapping[Label, Group]) -> "Domain":
        """A domain whose cells may be tangled, to describe it or because it was solved before."""
        free_safely(mesh)
        domain = cls.__new__(cls)
        domain._adopt(mesh, groups)
        return domain

    def _adopt(self, mesh: Mesh, groups: Mapping[Label, Group] | None) -> None:
        self.mesh = mesh
        self.groups: dict[Label, Group] = _alike_on_all_ranks(mesh, groups or {})
        self._node_sets: dict[Label, NodeSet] = {}
        # The local cells of the labels under which `groups` holds a boundary.
        self._shadowed_cells: dict[Label, Array] = {}
        self._declared = Declared()
        # Where the faces come from, if the mesh names none.
        self._faces_from = ""
        # For each local facet, the number of the file's surface that it is on, or 0.
        self._surfaces: Array | None = None
        if not self.boundary_names:
            found: dict[Label, Group] = {
                name: {self.dim - 1: facets} for name, facets in faces_by_angle(mesh).items()
            }
            self.groups = {**found, **self.groups}
            self._faces_from = "the faces between sharp edges"

    def _on(self, mesh: Mesh) -> "Domain":
        """The same on a mesh with the same topology."""
        other = Domain(mesh, self.groups)
        vars(other).update(vars(self), mesh=mesh, groups=dict(self.groups))
        return other

    @classmethod
    def from_tags(
        cls, mesh: Mesh, *tags: MeshTags, names: Mapping[str, tuple[int, int]] | None = None
    ) -> "Domain":
        """A domain from DOLFINx mesh tags. ``names`` maps a name to (dimension, tag)."""
        own = {(t.dim, tag): t.indices[rows] for t in tags for tag, rows in by_value(t.values)}
        keys = sorted(set().union(*mesh.comm.allgather(list(own))))
        tagged = {key: own.get(key, NO_ENTITIES) for key in keys}
        groups: dict[Label, Group] = {
            tag: {dim: tagged[dim, tag]}
            for dim, tag in sorted(tagged, key=lambda key: tag_priority(key[0], mesh.topology.dim))
        }
        for name, (dim, tag) in (names or {}).items():
            groups[name] = {dim: tagged.get((dim, tag), NO_ENTITIES)}
        domain = cls(mesh, groups)
        domain._shadowed_cells = {
            tag: cells
            for (dim, tag), cells in tagged.items()
            if dim == domain.dim and dim not in groups[tag]
        }
        return domain

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.mesh.topology.dim

    @property
    def boundary_names(self) -> list[Label]:
        """The names, then the integer tags, of the groups of facets, edges or points."""
        labels = [label for label, group in self.groups.items() if set(group) != {self.dim}]
        return labels if self._faces_from else sorted(labels, key=_names_first)

    def cell_groups(self) -> dict[Label, Array]:
        """This rank's cells in each group that has cells: the names, then the integer tags.

        Tags are often counted by dimension. If cells share a label with a boundary, ``groups``
        may hold only the boundary, and the cells are found here.
        """
        found = {
            label: group[self.dim] for label, group in self.groups.items() if self.dim in group
        } | self._shadowed_cells
        return {label: found[label] for label in sorted(found, key=_names_first)}

    def __repr__(self) -> str:
        cells = self.mesh.topology.index_map(self.dim).size_global
        return f"<Domain: {cells} {self.mesh.topology.cell_name()} cells, {self.boundary_names}>"


def _alike_on_all_ranks(mesh: Mesh, groups: Mapping[Label, Group]) -> dict[Label, Group]:
    """All ranks' labels and dimensions in one order, since collective calls loop over them."""
    with raising_on_all_ranks(mesh.comm):
        own = {
            label: {dim: np.asarray(entities, dtype=np.int32) for dim, entities in group.items()}
            for label, group in groups.items()
        }
    dims: dict[Label, set[int]] = {}
    for of_rank in mesh.comm.allgather({label: set(group) for label, group in own.items()}):
        for label, given in of_rank.items():
            dims.setdefault(label, set()).update(given)
    return {
        label: {dim: own.get(label, {}).get(dim, NO_ENTITIES) for dim in sorted(dims[label])}
        for label in dims
    }


def _names_first(label: Label) -> tuple[bool, str, int]:
    """With "face 2" before "face 10"."""
    if not isinstance(label, str):
        return True, "", label
    numbered = re.fullmatch(r"(face |solid )(\d+)", label)
    return (False, numbered[1], int(numbered[2])) if numbered else (False, label, 0)


def as_domain(source: object) -> Domain:
    """A `Domain` from itself, a DOLFINx mesh, or the ``MeshData`` of DOLFINx's Gmsh reader."""
    if isinstance(source, Domain):
        return source
    if isinstance(source, Mesh):
        return Domain(source)
    mesh, names = getattr(source, "mesh", None), getattr(source, "physical_groups", None)
    if not isinstance(mesh, Mesh) or names is None:
        raise TypeError(
            f"The domain must come from box, rectangle, mapped or read_mesh, or be a DOLFINx Mesh "
            f"or MeshData, not {type(source).__name__}. Open a file with read_mesh(path)."
        )
    tags = [getattr(source, f"{kind}_tags") for kind in ("cell", "facet", "ridge", "peak")]
    return Domain.from_tags(mesh, *(t for t in tags if t is not None), names=names)


@dataclass(frozen=True)
class Patch:
    """The ``mesh`` of some owned cells of a ``whole`` one. Each keeps its rank and its node order.

    ``parents`` is the cell of the whole that each of its cells is.
    """

    whole: Mesh
    mesh: Mesh
    parents: Array

    @classmethod
    def of(cls, whole: Mesh, cells: Array) -> "Patch":
        """Cut it out."""
        mesh, cell_map, *_ = create_submesh(whole, whole.topology.dim, cells.astype(np.int32))
        free_safely(mesh)
        parents = cell_map.sub_topology_to_topology(connectivity.local_cells(mesh), False)
        return cls(whole, mesh, parents)

    def group(self, group: Group) -> Group:
        """The patch's owned entities among some of the whole."""
        return {dim: self.entities(dim, group[dim]) for dim in sorted(group)}

    def entities(self, dim: int, entities: Array) -> Array:
        """The same for those of one dimension."""
        theirs = connectivity.adjacent(self.whole, self.whole.topology.dim, dim)[self.parents]
        ours = connectivity.adjacent(self.mesh, self.mesh.topology.dim, dim)
        found = np.unique(ours[connectivity.flagged(self.whole, dim, entities)[theirs]])
        return found[found < self.mesh.topology.index_map(dim).size_local]

    @property
    def cut(self) -> Array:
        """Its owned boundary facets that lie inside the whole."""
        outer = self.entities(self.mesh.topology.dim - 1, connectivity.boundary_facets(self.whole))
        return np.setdiff1d(connectivity.boundary_facets(self.mesh), outer)


def surrounded(mesh: Mesh, cells: Array) -> Array:
    """Some owned cells with those that touch them."""
    return np.flatnonzero(connectivity.cells_touching(mesh, mesh.topology.dim, cells))
