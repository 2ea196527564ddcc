"""How the fluid cells of a layout meet each other and the housing."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.layout import SOLID_CELL

NORMALS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])  # outward, in the order of SIDES


class Kind(IntEnum):
    """What lies across a cell's side."""

    FLUID = 0
    VELOCITY = 1
    WALL = 2
    SLIP = 3
    OUTFLOW = 4


class Grid:
    """Fluid cells, numbered row by row from the bottom left. Per-side arrays are (cells, 4)."""

    def __init__(self, layout: Array, housing: Sequence[str]) -> None:
        """`housing` names the boundary type of each side of the array."""
        self.layout = layout
        self.housing = tuple(housing)
        rows, columns = np.nonzero(layout != SOLID_CELL)
        self.size = len(rows)
        self.origins = np.column_stack([columns, rows])
        self.component = layout[rows, columns]
        self.number = np.full(layout.shape, -1, dtype=np.int32)
        self.number[rows, columns] = np.arange(self.size)

        across = self.origins[:, None, :] + NORMALS
        wrapped = across % layout.shape[::-1]
        self.on_housing = (across != wrapped).any(axis=-1)
        self.neighbour = self.number[wrapped[..., 1], wrapped[..., 0]]
        self.kind = np.where(self.neighbour < 0, Kind.WALL, Kind.FLUID)
        for side, boundary in enumerate(housing):
            if boundary != "periodic":
                self.neighbour[self.on_housing[:, side], side] = -1
                self.kind[self.on_housing[:, side], side] = Kind[boundary.upper()]

    @cached_property
    def groups(self) -> dict[int, Array]:
        """The cells of each component in use."""
        return {int(index): np.flatnonzero(self.component == index) for index in sorted(set(self.component.tolist()))}

    @cached_property
    def rank_in_group(self) -> Array:
        ranks = np.empty(self.size, dtype=int)
        for cells in self.groups.values():
            ranks[cells] = np.arange(len(cells))
        return ranks

    @cached_property
    def faces(self) -> Array:
        """The face of each side. Two cells that meet share one."""
        owned = (self.neighbour < 0) | (np.arange(4) % 2 == 1)
        faces = np.cumsum(owned).reshape(-1, 4) - 1
        return np.where(owned, faces, faces[self.neighbour, np.arange(4) ^ 1])

    @property
    def has_outflow(self) -> bool:
        return bool((self.kind == Kind.OUTFLOW).any())

    def search(self, roots: Array) -> Array:
        """Breadth-first from `roots`: each cell's side towards its parent; 4 for a root, -1 if unreached."""
        towards = np.full(self.size, -1)
        towards[roots] = 4
        front = roots
        while front.size:
            reached = []
            for side in range(4):
                cells = self.neighbour[front, side]
                cells = cells[(cells >= 0) & (towards[cells] < 0)]
                towards[cells] = side ^ 1
                reached.append(cells)
            front = np.concatenate(reached)
        return towards

    def describe(self, cell: int) -> str:
        column, row = self.origins[cell]
        return f"column {column + 1}, row {self.layout.shape[0] - row} from the top"

    def side_points(self, cells: Array, side: int, along: Array) -> Array:
        """Coordinates (cells, points, 2) of the points `along` a side of each cell."""
        return self.origins[cells, None, :] + side_points(side, along)


def side_points(side: int, along: Array) -> Array:
    points = np.full((len(along), 2), float(side % 2))
    points[:, 1 - side // 2] = along
    return points
