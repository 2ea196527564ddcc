"""Write a VTK unstructured grid (.vtu) of curved, high-order triangles.

Mesh libraries want the whole grid in memory, which a large array's is far too big for. This writes
VTK's appended raw encoding a few cells at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.space import Located, Space
from crom_cli.output.flow import Flow, Window
from crom_cli.store.atomic import atomic_file

_QUADRATIC_TRIANGLE, _LAGRANGE_TRIANGLE = 22, 69
_CELLS_AT_ONCE = 64
_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}


@dataclass(frozen=True)
class _Piece:
    """Some cells of one component."""

    index: int
    cells: Array
    nodes: Array
    at_nodes: Located
    triangles: Array  # in VTK's node order
    first_node: int
    first_triangle: int

    @property
    def triangle_count(self) -> int:
        return len(self.cells) * len(self.triangles)


def _vtk_lattice(order: int, inset: int = 0) -> list[tuple[int, int]]:
    """VTK's order of a triangle's nodes: corners, edges, and then the inner triangle likewise."""
    if order <= 0:
        return [(inset, inset)] if order == 0 else []
    steps = range(1, order)
    rim = [
        (0, 0),
        (order, 0),
        (0, order),
        *((i, 0) for i in steps),
        *((order - i, i) for i in steps),
        *((0, order - i) for i in steps),
    ]
    return [(i + inset, j + inset) for i, j in rim] + _vtk_lattice(order - 3, inset + 1)


def _anticlockwise_triangles(space: Space) -> Array:
    local = {
        tuple(node): number
        for number, node in enumerate((space.velocity_reference * space.order).round().astype(int).tolist())
    }
    lattice = _vtk_lattice(space.order)
    kept, mirrored = ([local[node[::step]] for node in lattice] for step in (1, -1))
    clockwise = np.linalg.det(space.corners[:, 1:] - space.corners[:, :1]) < 0
    return np.where(clockwise[:, None], space.velocity_triangles[:, mirrored], space.velocity_triangles[:, kept])


def _pieces(flow: Flow, window: Window) -> tuple[list[_Piece], int, int]:
    pieces, node_count, triangle_count = [], 0, 0
    for index, basis in flow.bases.items():
        space, cells = basis.space, flow.cells_in(window, index)
        triangle, local = np.divmod(
            np.unique(space.velocity_triangles, return_index=True)[1], len(space.velocity_reference)
        )
        at_nodes, triangles = (
            Located(triangle, space.velocity_reference[local], 0.0 * local),
            _anticlockwise_triangles(space),
        )
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            pieces.append(
                _Piece(
                    index,
                    cells[start : start + _CELLS_AT_ONCE],
                    space.nodes,
                    at_nodes,
                    triangles,
                    node_count,
                    triangle_count,
                )
            )
            node_count += len(pieces[-1].cells) * len(space.nodes)
            triangle_count += pieces[-1].triangle_count
    return pieces, node_count, triangle_count


def write_vtu(path: Path, flow: Flow, window: Window, cell_maps: dict[str, Array]) -> None:
    """`cell_maps` holds named values per cell of the array; each of its triangles gets that value."""
    pieces, nodes, triangles = _pieces(flow, window)
    width = pieces[0].triangles.shape[1]

    def fields(piece: _Piece) -> Array:
        states = flow.states[piece.index][flow.grid.rank_in_group[piece.cells]]
        return flow.bases[piece.index].sample(piece.at_nodes, states) * flow.units.fields

    def positions(piece: _Piece) -> Array:
        return np.pad(
            (flow.grid.origins[piece.cells, None] + piece.nodes) * flow.units.cell_size, ((0, 0), (0, 0), (0, 1))
        )

    def connectivity(piece: _Piece) -> Array:
        return piece.first_node + len(piece.nodes) * np.arange(len(piece.cells))[:, None, None] + piece.triangles

    def spread(values: Array) -> Callable[[_Piece], Array]:
        return lambda piece: np.repeat(values[piece.cells], len(piece.triangles))

    kind = _QUADRATIC_TRIANGLE if width == 6 else _LAGRANGE_TRIANGLE
    # name, type, components, values in all, and how to make a piece's
    sections: dict[str, list[tuple[str, str, int, int, Callable[[_Piece], Array]]]] = {
        "PointData": [
            ("velocity", "Float64", 3, 3 * nodes, lambda piece: fields(piece) * [1, 1, 0]),
            ("pressure", "Float64", 1, nodes, lambda piece: fields(piece)[..., 2]),
        ],
        "CellData": [
            ("component", "Int32", 1, triangles, spread(flow.grid.component)),
            *((name, "Float64", 1, triangles, spread(values)) for name, values in cell_maps.items()),
        ],
        "Points": [("points", "Float64", 3, 3 * nodes, positions)],
        "Cells": [
            ("connectivity", "Int64", 1, width * triangles, connectivity),
            (
                "offsets",
                "Int64",
                1,
                triangles,
                lambda piece: width * (piece.first_triangle + 1 + np.arange(piece.triangle_count)),
            ),
            ("types", "UInt8", 1, triangles, lambda piece: np.full(piece.triangle_count, kind)),
        ],
    }
    header = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{nodes}" NumberOfCells="{triangles}">',
    ]
    offset, blocks = 0, []
    for section, arrays in sections.items():
        header.append(f"<{section}>")
        for name, type_name, components, count, make in arrays:
            shape = f'type="{type_name}" NumberOfComponents="{components}"'
            header.append(f'<DataArray Name="{name}" {shape} format="appended" offset="{offset}"/>')
            size = count * np.dtype(_TYPES[type_name]).itemsize
            blocks.append((size, _TYPES[type_name], make))
            offset += 8 + size
        header.append(f"</{section}>")
    with atomic_file(path) as file:
        file.write("\n".join([*header, '</Piece></UnstructuredGrid><AppendedData encoding="raw">', "_"]).encode())
        for size, dtype, make in blocks:
            file.write(size.to_bytes(8, "little"))
            for piece in pieces:
                file.write(make(piece).astype(dtype).tobytes())
        file.write(b"\n</AppendedData></VTKFile>\n")
