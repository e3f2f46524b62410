"""A mesh and its groups, in words and as a picture. Everything here is collective."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..fem.quadrature import FacetRule
from ..mesh import connectivity, geometry
from ..mesh.domain import Domain, Group
from ..mesh.pieces import pieces_of_cells
from ..runtime.files import replacing_on_success
from ..runtime.parallel import raising_on_all_ranks, sum_over_ranks
from ..runtime.streams import rows_on_root
from ..runtime.values import format_point
from .picture import subdivided
from .plots import picture_path

# Of the quadrature; enough for six digits on curved facets.
_DEGREE = 6
# A coordinate below this share of the body's size is the round-off of zero.
_ROUND_OFF = 1e-9
# The pieces into which the edge of a curved cell is cut.
_CURVED_DIVISIONS = 4


def describe_domain(domain: Domain) -> list[str]:
    """Lines on the cells, the extent and each group."""
    mesh, dim, declared = domain.mesh, domain.dim, domain._declared
    order, pieces = geometry.coordinate_element(mesh).degree, pieces_of_cells(mesh)[0]
    lower, upper = map(format_point, geometry.bounding_box(mesh))
    cells, facets = mesh.topology.index_map(dim), connectivity.boundary_facets(mesh)
    lines = [
        f"{cells.size_global} {mesh.topology.cell_name()} cells of order {order}"
        + f", in {pieces} separate bodies" * (pieces > 1),
        f"{dim}D, from {lower} to {upper}",
        *["Its elements are axisymmetric: x is the radius and y the axis"] * declared.revolved,
    ]
    lines += declared.remarks
    if declared.thickness:
        lines.append(f"Its sections have the thickness {declared.thickness:g}")
    lines.append(f"{mesh.comm.allreduce(len(facets))} boundary facets")
    origin = f" ({domain._faces_from}, as the file names none)" * bool(domain._faces_from)
    lines.append(f"Boundaries{origin}:")

    # Measured once for any number of groups: 1, the area and the first moments of outer facets.
    rule = FacetRule.on(mesh, facets, _DEGREE)
    places, areas = rule.positions, np.nan_to_num(rule.areas)
    moments = np.zeros((mesh.topology.index_map(dim - 1).size_local, 2 + dim))
    moments[facets, 0], moments[facets, 1] = 1, areas.sum(axis=1)
    moments[facets, 2:] = np.vecdot(places.mT, areas[:, None])
    nodes = connectivity.vertex_nodes(mesh)
    for label in domain.boundary_names:
        lines.append(f"  {label}: {_size_and_place(domain, domain.groups[label], moments, nodes)}")

    groups = domain.cell_groups()
    lines += ["Groups of cells:"] * bool(groups)
    for label, members in groups.items():
        count = mesh.comm.allreduce(int(np.count_nonzero(members < cells.size_local)))
        lines.append(f"  {label}: {_counted(count, 'cell')}")
    return lines + ([declared.materials] if declared.materials else [])


def _size_and_place(domain: Domain, group: Group, moments: Array, vertex_nodes: Array) -> str:
    mesh = domain.mesh
    for dim in sorted(set(group) - {domain.dim}, reverse=True):
        owned = group[dim][group[dim] < mesh.topology.index_map(dim).size_local]
        if count := mesh.comm.allreduce(len(owned)):
            break
    else:
        return "empty"
    if dim == domain.dim - 1:
        noun, sums = "facet", moments[owned].sum(axis=0)
    else:
        points = mesh.geometry.x[vertex_nodes[connectivity.adjacent(mesh, dim, 0)[owned]]]
        # Edges count by their length, and points all alike.
        weights = np.linalg.norm(points[:, -1] - points[:, 0], axis=1) + (dim == 0)
        noun = "edge" if dim else "point"
        sums = [len(owned), weights.sum(), *weights @ points.mean(axis=1)[:, : domain.dim]]
    measured, size, *first = sum_over_ranks(mesh.comm, sums)
    text, inner = _counted(count, noun), count - int(measured)
    if measured:
        centre = np.array(first) / size
        centre[np.abs(centre) < _ROUND_OFF * geometry.diameter(mesh)] = 0
        text += f", {'area' if dim == 2 else 'length'} {size:.6g}" * (dim > 0)
        text += f", centre {format_point(centre)}"
    return text + f"; {inner} inside the body, where no condition can act" * bool(inner)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def draw_boundaries(domain: Domain, path: Path, title: str) -> None:
    """Write the picture from rank 0."""
    path, mesh, dim = picture_path(path), domain.mesh, domain.dim
    facets = connectivity.boundary_facets(mesh)
    divisions = _CURVED_DIVISIONS if geometry.coordinate_element(mesh).degree > 1 else 1
    lattice, pieces = subdivided(connectivity.facet_shape(mesh.basix_cell()), divisions)
    skin = rows_on_root(mesh.comm, geometry.facet_frames(mesh, facets, lattice)[0][:, pieces])
    cells = None
    if dim == 2:
        lattice, pieces = subdivided(mesh.basix_cell(), divisions)
        points = geometry.positions(mesh, lattice, connectivity.owned_cells(mesh))
        cells = rows_on_root(mesh.comm, points[:, pieces, :2]).reshape(-1, 3, 2)

    # A name and its tag are one group, and share a label.
    groups: dict[bytes, tuple[list[str], Array, Array]] = {}
    x = mesh.geometry.x[connectivity.vertex_nodes(mesh), :dim]
    for label in domain.boundary_names:
        group = domain.groups[label]
        chosen = np.concatenate(mesh.comm.allgather(np.isin(facets, group.get(dim - 1, ()))))
        lower = [k for k in sorted(group) if k < dim - 1 and not chosen.any()]
        own = [x[connectivity.adjacent(mesh, k, 0)[group[k]].ravel()] for k in lower]
        dots = np.unique(np.concatenate(mesh.comm.allgather(np.vstack([x[:0], *own]))), axis=0)
        key = np.packbits(chosen).tobytes() + dots.tobytes()
        groups.setdefault(key, ([], np.flatnonzero(chosen), dots))[0].append(str(label))

    with raising_on_all_ranks(mesh.comm):
        if mesh.comm.rank == 0:
            from .pictures import labelled  # Matplotlib is slow to import.

            named = [labelled.Named(" = ".join(names), *rest) for names, *rest in groups.values()]
            with replacing_on_success(path) as scratch:
                labelled.draw(skin, cells, named, title, scratch)
