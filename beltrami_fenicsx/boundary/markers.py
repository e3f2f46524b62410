"""From the keys of ``boundaries`` to mesh entities. Everything here is collective."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import combinations
from numbers import Integral
from typing import TypeAlias

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh, meshtags

from ..arrays import Array
from ..errors import named, spelled
from ..mesh import connectivity, geometry
from ..mesh.domain import NO_ENTITIES, Domain, Group, Label
from ..mesh_data import NodeSet
from ..runtime.parallel import on_any_rank
from . import predicates
from .predicates import USE_A_SELECTOR, Criterion, entities_where
from .selectors import Selector

Marker: TypeAlias = Label | Selector | Callable[[Array], Array]
Key: TypeAlias = Marker | tuple["Key", ...]

# A part from CAD has hundreds of faces, which would bury the message.
_MOST_LISTED = 40


@dataclass(frozen=True)
class Selection:
    """What a key selects.

    Attributes:
        label: The key as it appears in messages.
        dim: That of the mesh.
        markers: For each marker in the key, its label and its owned entities.
        inner: What its node sets cover besides, if it is for a support.
    """

    label: str
    dim: int
    markers: list[tuple[str, Group]]
    inner: Sequence[Group] = ()

    @classmethod
    def unnamed(cls, dim: int, facets: Array) -> "Selection":
        """Some owned facets that no key selects."""
        return cls("", dim, [("", {dim - 1: facets})])

    @cached_property
    def entities(self) -> Group:
        """The owned entities of all the markers, by dimension."""
        groups = [*(group for _, group in self.markers), *self.inner]
        return {dim: _joined(groups, dim) for dim in sorted({self.dim - 1}.union(*groups))}

    @cached_property
    def facets(self) -> Array:
        """The owned boundary facets."""
        return _joined((group for _, group in self.markers), self.dim - 1)


def _joined(groups: Iterable[Group], dim: int) -> Array:
    return np.unique(np.concatenate([NO_ENTITIES, *(g.get(dim, NO_ENTITIES) for g in groups)]))


def nodes_on(space: fem.FunctionSpace, group: Group) -> Array:
    """The nodes of ``space`` on some mesh entities, ghosts included."""
    topology = space.mesh.topology
    marks = la.vector(space.dofmap.index_map)
    for dim, entities in group.items():
        topology.create_connectivity(dim, topology.dim)
        topology.create_connectivity(topology.dim, dim)
        marks.array[fem.locate_dofs_topological(space, dim, entities, remote=False)] = 1
    return np.flatnonzero(connectivity.marked_on_any_rank(marks)).astype(np.int32)


def find_selection(
    domain: Domain, key: Key, *, pointwise: bool = False, whole: bool = False
) -> Selection:
    """The owned boundary facets of a key and, if ``pointwise``, its edges and vertices.

    With ``whole`` it also has what a node set covers inside the body. It is for a condition, so it
    warns or raises if that would act on another place than is meant.
    """
    mesh, selection, inner = domain.mesh, _selection(domain, key, pointwise), []
    for marker, (label, group) in zip(flattened(key), selection.markers, strict=True):
        facets = group.get(domain.dim - 1, NO_ENTITIES)
        if not callable(marker):
            name = _known_label(domain, marker)
            node_set = domain._node_sets.get(name, NodeSet())
            if whole:
                # With their vertices, by which they are found to be singular.
                for dim, entities in _owned(mesh, node_set.inner).items():
                    corners = connectivity.adjacent(mesh, dim, 0)[entities]
                    inner.append({dim: entities, **_owned(mesh, {0: corners})})
            predicates.check_lone_nodes(mesh, label, domain.groups[name], node_set, group, whole)
            # A support holds the vertices of a node set in any case.
            if node_set.by_vertices and not pointwise:
                predicates.check_node_set(mesh, label, facets)
        else:
            criterion = Criterion(mesh, marker, label)
            predicates.check_cut_facets(criterion, facets, selection.facets, support=pointwise)
    return replace(selection, inner=inner)


def _selection(domain: Domain, key: Key, pointwise: bool) -> Selection:
    markers = [(label_of(one), _select_marker(domain, one, pointwise)) for one in flattened(key)]
    return Selection(label_of(key), domain.dim, markers)


def select(domain: Domain, key: Key) -> Group:
    """The owned boundary facets of a key."""
    return _selection(domain, key, pointwise=False).entities


def find_group(domain: Domain, key: Key | None) -> Group | None:
    """The owned cells of groups of cells, or else the owned boundary facets of a key.

    None stands for the whole body, as the key and as the result.
    """
    if key is None:
        return None
    of_cells = []
    for marker in flattened(key):
        group = {} if callable(marker) else domain.groups[_known_label(domain, marker)]
        if domain.dim in group and domain.dim - 1 not in group:
            of_cells.append(group[domain.dim])
    if not of_cells:
        return select(domain, key)
    if len(of_cells) < len(flattened(key)):
        raise ValueError(f"{label_of(key)} mixes cells and boundaries; ask for one kind at a time.")
    if not (cells := _owned(domain.mesh, {domain.dim: np.concatenate(of_cells)})):
        raise ValueError(f"The group {label_of(key)} holds no cells.")
    return cells


def require_disjoint(mesh: Mesh, selections: Sequence[Selection]) -> None:
    """Raise if a facet belongs to two of ``selections``."""
    for first, second in combinations(selections, 2):
        both = np.intersect1d(first.facets, second.facets)
        if place := geometry.format_any_entity(mesh, first.dim - 1, both):
            raise ValueError(
                f"Boundaries {first.label} and {second.label} overlap, so the facet near "
                f"{place} has two conditions. Give each facet one."
            )


def unmarked_facets(mesh: Mesh, selections: Sequence[Selection]) -> Array:
    """The owned boundary facets in none of ``selections``."""
    marked = np.concatenate([NO_ENTITIES, *(selection.facets for selection in selections)])
    return np.setdiff1d(connectivity.boundary_facets(mesh), marked)


def require_covered(domain: Domain, selections: Sequence[Selection]) -> None:
    """Raise if a boundary facet has no condition."""
    mesh, dim, bare = domain.mesh, domain.dim - 1, unmarked_facets(domain.mesh, selections)
    if place := geometry.format_any_entity(mesh, dim, bare):
        groups = {name: domain.groups[name].get(dim, NO_ENTITIES) for name in domain.boundary_names}
        raise ValueError(
            f"{mesh.comm.allreduce(len(bare))} boundary facets have no condition, such as the one "
            f"near {place}{in_groups(mesh, groups, bare)}. Give every facet Dirichlet or Neumann "
            f"data; for free surfaces use {named('LoadProblem')}."
        )


def in_groups(mesh: Mesh, groups: Mapping[Label, Array], entities: Array) -> str:
    """The ``groups`` that hold any of some ``entities``, as a remark in a message."""
    names = [repr(k) for k in groups if on_any_rank(mesh.comm, np.isin(groups[k], entities).any())]
    return f" (in {', '.join(names)})" if names else ""


def facet_measure(mesh: Mesh, facet_sets: Sequence[Array]) -> ufl.Measure:
    """A measure ds in which ds(k) covers the k-th of some disjoint sets of facets."""
    facets = np.concatenate([NO_ENTITIES, *facet_sets])
    tags = np.repeat(np.arange(len(facet_sets), dtype=np.int32), list(map(len, facet_sets)))
    order = np.argsort(facets)
    marked = meshtags(mesh, mesh.topology.dim - 1, facets[order], tags[order])
    return ufl.Measure("ds", domain=mesh, subdomain_data=marked)


def flattened(key: Key) -> list[Marker]:
    """The single markers in a key."""
    if not isinstance(key, tuple):
        return [key]
    if not key:
        raise ValueError("An empty tuple matches no boundary; name at least one.")
    return [marker for part in key for marker in flattened(part)]


def label_of(key: Key) -> str:
    """A key as it appears in messages."""
    names = [getattr(marker, "__name__", None) or repr(marker) for marker in flattened(key)]
    return names[0] if len(names) == 1 else f"({', '.join(names)})"


def _owned(mesh: Mesh, group: Group) -> Group:
    """This rank's share of all ranks' entities, in the dimensions that have any."""
    found = {}
    for dim in sorted(group):
        entities = np.flatnonzero(connectivity.flagged(mesh, dim, group[dim])).astype(np.int32)
        if on_any_rank(mesh.comm, len(entities)):
            found[dim] = entities[entities < mesh.topology.index_map(dim).size_local]
    return found


def _select_marker(domain: Domain, marker: Marker, pointwise: bool) -> Group:
    mesh, facet_dim = domain.mesh, domain.dim - 1
    if callable(marker):
        given = entities_where(Criterion(mesh, marker, label_of(marker)), pointwise)
    else:
        given = domain.groups[_known_label(domain, marker)]
    found = _owned(mesh, given)
    lowest = 0 if pointwise else facet_dim
    usable = {dim: found[dim] for dim in found if lowest <= dim <= facet_dim}
    if not usable:
        if found:
            kind = "cells" if domain.dim in found else "edges or points, where only supports act"
            names = [n for n in domain.boundary_names if facet_dim in domain.groups[n]]
            reason = f"It holds {kind}. The groups of facets are {names}."
        elif callable(marker):
            reason = "Check its coordinates; all vertices of a facet must satisfy it."
        elif domain._node_sets.get(_known_label(domain, marker), NodeSet()).lone_mid_sides:
            reason = f"It holds only mid-side nodes. {predicates.ADVICE_ON_MID_SIDES}"
        else:
            reason = "Its nodes or elements are on no face of the cells; check the mesh file."
        raise ValueError(f"The marker {label_of(marker)} matches no boundary facet. {reason}")
    inside = np.setdiff1d(usable.get(facet_dim, NO_ENTITIES), connectivity.boundary_facets(mesh))
    if place := geometry.format_any_entity(mesh, facet_dim, inside):
        raise ValueError(
            f"The marker {label_of(marker)} holds facets inside the body, near {place}. "
            "Conditions act on the boundary only; use a group without interior facets."
        )
    return usable


def alike_labels(label: object, known: Collection[Label]) -> list[Label]:
    """A label itself if it is ``known``, or else those that differ only in letter case."""
    if isinstance(label, bool) or not isinstance(label, str | Integral):
        raise TypeError(
            f"A boundary key is a name, an integer tag, a selector, a predicate on x or a tuple of "
            f"these, and so is a key for cells; not {label!r}."
        )
    label = label if isinstance(label, str) else int(label)
    return [label] if label in known else [one for one in known if _folded(one) == _folded(label)]


def _known_label(domain: Domain, label: object) -> Label:
    alike = alike_labels(label, domain.groups)
    if len(alike) == 1:
        return alike[0]
    names = [name for name in domain.boundary_names if isinstance(name, str)]
    close = alike or get_close_matches(str(label), names, n=1)
    suggestion = f" Did you mean {close[0]!r}?" if close else ""
    listed = f"{domain.boundary_names[:_MOST_LISTED]}"
    if len(domain.boundary_names) > _MOST_LISTED:
        listed += f" and {len(domain.boundary_names) - _MOST_LISTED} more"
    if domain._faces_from:
        listed += ", which beltrami info shows; or use "
        listed += spelled(USE_A_SELECTOR, 'where = "x == 0"')
    raise ValueError(f"Unknown boundary marker {label!r}.{suggestion} Known markers: {listed}.")


def _folded(label: Label) -> str:
    return unicodedata.normalize("NFKC", str(label)).strip().casefold()
