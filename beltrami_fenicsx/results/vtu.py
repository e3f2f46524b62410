"""One VTU file with Lagrange cells of the solution's full degree.

DOLFINx's own writers mislabel symmetric tensors and pad planar ones wrongly.
"""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

import basix
import basix.ufl
import numpy as np
from dolfinx import cpp, fem

from ..domain import geometry
from ..runtime.files import replacing
from ..runtime.parallel import Array, gather_rows, together
from .quantities import quantity
from .state import StressState, in_cells

# VTK's codes for linear and for Lagrange cells.
_CELL_CODES = {
    "triangle": (5, 69),
    "quadrilateral": (9, 70),
    "tetrahedron": (10, 71),
    "hexahedron": (12, 72),
}
_LABELS = {
    "stress": [row + column for row in "XYZ" for column in "XYZ"],
    "principal_stresses": ["max", "mid", "min"],
}
_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def write_vtu(state: StressState, path: Path) -> None:
    """Gather the solution on rank 0 and write it. Collective."""
    mesh, comm = state.mesh, state.mesh.comm
    degree = max(state.degree, geometry.coordinate_element(mesh).degree)
    element = basix.ufl.element(
        "Lagrange", mesh.basix_cell(), degree, lagrange_variant=basix.LagrangeVariant.equispaced
    )
    space = fem.functionspace(mesh, element)
    index_map, cell_nodes = space.dofmap.index_map, space.dofmap.list
    stress = np.zeros((index_map.size_local + index_map.num_ghosts, 3, 3))
    stress[cell_nodes] = in_cells(state, element.basix_element.points, geometry.local_cells(mesh))
    cell_nodes = cell_nodes[geometry.owned_cells(mesh)][:, _vtk_order(space)]

    points = gather_rows(comm, geometry.node_positions(space)[: index_map.size_local])
    stress = gather_rows(comm, stress[: index_map.size_local])
    cells = gather_rows(comm, index_map.local_to_global(cell_nodes.ravel()))
    indicator = gather_rows(comm, geometry.cell_values(state.error_indicator))
    with together(comm):
        if comm.rank != 0:
            return
        invariants = ("von_mises", "mean_stress", "principal_stresses")
        code = _CELL_CODES[mesh.topology.cell_name()][degree > 1]
        sections = {
            "Points": {"points": points},
            "Cells": {
                "connectivity": cells,
                "offsets": np.arange(1, len(indicator) + 1) * element.dim,
                "types": np.full(len(indicator), code, dtype=np.uint8),
            },
            "PointData": {"stress": stress}
            | {name: quantity(name, 3)(stress) for name in invariants},
            "CellData": {"error_indicator": indicator},
        }
        with replacing(path) as scratch:
            _write_xml(scratch, len(points), len(indicator), sections)


def _vtk_order(space: fem.FunctionSpace) -> Array:
    topology, element = space.mesh.topology, space.element.basix_element
    order = np.argsort(cpp.io.perm_vtk(topology.cell_type, element.dim))
    return (
        _legacy_hexahedron(order, element.degree) if topology.cell_name() == "hexahedron" else order
    )


def _legacy_hexahedron(order: Array, degree: int) -> Array:
    """Swap the last two edges, as VTU 1.0 wants. meshio reads no later version."""
    edges = order[8 : 8 + 12 * (degree - 1)].reshape(12, degree - 1)
    edges[[10, 11]] = edges[[11, 10]]
    return order


def _write_xml(
    path: Path, points: int, cells: int, sections: Mapping[str, Mapping[str, Array]]
) -> None:
    with path.open("w", encoding="ascii") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'
        )
        for section, arrays in sections.items():
            active = ' Scalars="von_mises" Tensors="stress"' if section == "PointData" else ""
            file.write(f"<{section}{active}>\n")
            for name, array in arrays.items():
                file.write(_data_array(name, array, _LABELS.get(name, ())))
            file.write(f"</{section}>\n")
        file.write("</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _data_array(name: str, array: Array, labels: Sequence[str]) -> str:
    data = array.astype(array.dtype.newbyteorder("<")).tobytes()
    encoded = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    width = f' NumberOfComponents="{array[0].size}"' if array.ndim > 1 else ""
    names = "".join(f' ComponentName{index}="{label}"' for index, label in enumerate(labels))
    return (
        f'<DataArray type="{_TYPES[array.dtype.name]}" Name="{name}"{width}{names} '
        f'format="binary">{encoded}</DataArray>\n'
    )
