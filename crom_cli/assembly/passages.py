"""Where fluid passes each side of each cell of an array.

Between two cells, the opening is the part of the face that is fluid on both hands, and the rest is a wall. On any
other side it is the cell's own wet part, on which the boundary condition holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.footprint import Footprint, Opening
from crom_cli.geometry.grid import Grid
from crom_cli.topology import Side


@dataclass(frozen=True, eq=False)
class CellType:
    """Cells of one component, with the same opening on each side."""

    component: int
    openings: dict[Side, Opening]
    cells: Array


class Passages:
    """low, high, piece: (cells, sides, most gates on a side), each gate's; the piece is −1 where there is none."""

    def __init__(self, grid: Grid, footprints: Sequence[Footprint]) -> None:
        self.grid, self.footprints = grid, footprints
        numbers: dict[Opening, int] = {}
        self._opening = np.empty(grid.kind.shape, dtype=int)
        for side in grid.box.sides:
            across = np.where(grid.neighbour[:, side.index] < 0, 0, 1 + grid.component[grid.neighbour[:, side.index]])
            pairs, of_cell = np.unique(across * len(footprints) + grid.component, return_inverse=True)
            openings = (
                footprints[own].facing(side, footprints[other - 1]) if other else footprints[own].wet[side]
                for other, own in zip(*np.divmod(pairs, len(footprints)), strict=True)
            )
            self._opening[:, side.index] = np.array([numbers.setdefault(item, len(numbers)) for item in openings])[
                of_cell
            ]
        self._openings = list(numbers)

        table = np.tile([0.0, 0.0, -1.0], (len(numbers), max(1, *map(len, numbers)), 1))
        for opening, number in numbers.items():
            table[number, : len(opening)] = np.reshape(opening, (-1, 3))
        self.low, self.high = table[self._opening, :, 0], table[self._opening, :, 1]
        self.piece = table[..., 2].astype(np.int32)[self._opening]

        keys = np.column_stack([grid.component, self._opening])
        order = np.lexsort(keys.T[::-1])
        self.types = [
            CellType(
                int(grid.component[cells[0]]), {side: self.opening(cells[0], side) for side in grid.box.sides}, cells
            )
            for cells in np.split(order, 1 + np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)))
        ]

    def opening(self, cell: int, side: Side) -> Opening:
        return self._openings[int(self._opening[cell, side.index])]

    def in_gates(self, cells: Array, side: Side, along: Array) -> Array:
        """Whether the points (points, 1) along a side of each cell are in each gate: (cells, points, gates)."""
        low, high = self.low[cells, side.index, None], self.high[cells, side.index, None]
        return np.asarray((along > low) & (along < high))

    def is_open(self, cells: Array, side: Side, along: Array) -> Array:
        """Whether they are in any gate: (cells, points)."""
        return np.asarray(self.in_gates(cells, side, along).any(axis=-1))
