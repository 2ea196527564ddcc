"""How the fluid cells of a layout meet each other and the outer boundary."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cached_property

import numpy as np

from crom_cli.arrays import Array
from crom_cli.domain.layout import SOLID_CELL
from crom_cli.domain.segments import Segment
from crom_cli.topology import Box, Side


class Kind(IntEnum):
    """What lies across a cell's side."""

    FLUID = 0
    VELOCITY = 1
    WALL = 2
    SLIP = 3
    OUTFLOW = 4  # with any pressure


_KINDS = {kind.name.lower(): kind for kind in Kind} | {"periodic": Kind.FLUID, "pressure": Kind.OUTFLOW}


class Grid:
    """The fluid cells, numbered row by row from the bottom left, and layer by layer from the back.

    layout: [row, column] or [layer, row, column], the component in each place, or SOLID_CELL.
    number: of the same shape, the cell in each place, or −1.
    places: (cells, d), each cell's column, row and layer.
    component: (cells,), each cell's component.
    neighbour: (cells, sides), the cell across each side, or −1.
    kind: (cells, sides), the `Kind` of each side.
    on_boundary: (cells, sides), whether the side lies on the outside of the array.
    is_bounded: (cells, sides), whether it does and is not periodic.
    segment: (cells, sides), the index of its boundary segment, or −1.
    """

    def __init__(self, layout: Array, segments: Sequence[Segment], box: Box, is_cut: Array | None = None) -> None:
        """`is_cut` (cells, sides) flags where the array goes on beyond these cells. Those sides are open."""
        self.layout = layout
        self.segments = segments
        self.box = box
        filled = np.nonzero(layout != SOLID_CELL)
        self.places = np.column_stack(filled[::-1])
        self.size = len(self.places)
        self.component = layout[filled]
        self.number = np.full(layout.shape, -1, dtype=np.int32)
        self.number[filled] = np.arange(self.size)

        across = self.places[:, None, :] + self.box.normals
        wrapped = across % self.shape
        self.on_boundary = (across != wrapped).any(axis=-1)
        self.segment = np.full(self.on_boundary.shape, -1)
        for number, segment in enumerate(segments):
            outer = np.flatnonzero(self.on_boundary[:, segment.side.index])
            self.segment[outer[segment.contains(self.places[outer])], segment.side.index] = number
        outside = np.array([*(_KINDS[segment.type] for segment in segments), Kind.WALL])[self.segment]
        self.is_bounded = self.on_boundary & (outside != Kind.FLUID)
        self.neighbour = np.where(self.is_bounded, -1, self.cell_at(wrapped))
        self.kind = np.where(self.is_bounded, outside, np.where(self.neighbour < 0, Kind.WALL, Kind.FLUID))
        if is_cut is not None:
            self.kind[is_cut] = Kind.OUTFLOW

    @cached_property
    def side_types(self) -> dict[Side, str]:
        """The type of each side of the array: that of its boundary segment, or "ports" if it is divided."""
        whole = {
            item.side: item.type
            for item in self.segments
            if (np.subtract(item.stop, item.first) == self.shape[item.side.tangents]).all()
        }
        return {side: whole.get(side, "ports") for side in self.box.sides}

    @property
    def origins(self) -> Array:
        """Each cell's lowest corner, in cell widths: (cells, d)."""
        return self.places * self.box.size

    @property
    def extent(self) -> Array:
        """The size of the array, in cell widths: (d,)."""
        return self.shape * self.box.size

    @property
    def shape(self) -> Array:
        """The count of places along each axis: (d,)."""
        return np.array(self.layout.shape[::-1])

    def cell_at(self, places: Array) -> Array:
        """Return the cell in each of these places (..., d), or −1."""
        return self.number[tuple(np.moveaxis(places, -1, 0)[::-1])]

    @cached_property
    def groups(self) -> dict[int, Array]:
        """The cells of each component in use."""
        return {int(index): np.flatnonzero(self.component == index) for index in sorted(set(self.component.tolist()))}

    @cached_property
    def rank_in_group(self) -> Array:
        """Each cell's index among the cells of its component: (cells,)."""
        ranks = np.empty(self.size, dtype=int)
        for cells in self.groups.values():
            ranks[cells] = np.arange(len(cells))
        return ranks

    def rows(self, by_component: Mapping[int, Array], cells: Array) -> Array:
        """Return a copy of the rows of some cells, which all have one component."""
        return np.asarray(by_component[int(self.component[cells[0]])][self.rank_in_group[cells]])

    def by_cell(self, by_component: Mapping[int, Array]) -> Array:
        """Merge all components' rows into one array, in the order of the cells."""
        rows = np.concatenate([by_component[index] for index in self.groups])
        return np.asarray(rows[np.argsort(np.concatenate(list(self.groups.values())))])

    @cached_property
    def is_port(self) -> Array:
        """Whether each boundary segment is a port, and last False for the sides that have none: (segments + 1,)."""
        return np.array([*(segment.name is not None for segment in self.segments), False])

    def by_segment(self, values: Array) -> Array:
        """Sum values (cells, sides) over each boundary segment that is not periodic, and last over what has none."""
        count = len(self.segments) + 1
        return np.bincount(self.segment[self.is_bounded] % count, values[self.is_bounded], count)

    def across(self, values: Array) -> Array:
        """Return the values (cells, sides, ...) of the side that each side meets. Meaningless where it meets none."""
        return values[self.neighbour, self.box.opposites]

    @cached_property
    def faces(self) -> Array:
        """The face of each side: (cells, sides). Two cells that meet share one."""
        owned = (self.neighbour < 0) | np.array([side.upper for side in self.box.sides])
        faces = np.cumsum(owned).reshape(owned.shape) - 1
        return np.where(owned, faces, self.across(faces))

    @property
    def has_outflow(self) -> bool:
        return bool((self.kind == Kind.OUTFLOW).any())

    def describe(self, cell: int) -> str:
        """Return a cell's place in words, counted from 1 as in a layout file."""
        column, row, *layer = self.places[cell]
        text = f"column {column + 1}, row {self.shape[1] - row} from the top"
        return f"{text}, layer {layer[0] + 1}" if layer else text

    def side_points(self, cells: Array, side: Side, along: Array) -> Array:
        """Return the coordinates (cells, points, d) of the points `along` a side of each cell."""
        return (self.places[cells] * self.box.size)[:, None] + self.box.points_on(side, along)
