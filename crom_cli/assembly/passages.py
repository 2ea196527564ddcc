"""Where fluid passes each side of each cell of an array.

Between two cells, the opening is the part of the face that is fluid on both hands, and the rest is a wall. On any
other side it is the cell's own wet part, on which the boundary condition holds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.footprint import Footprint, Opening, within
from crom_cli.fem.gates import Gate
from crom_cli.geometry.grid import Grid, Kind
from crom_cli.topology import Side


@dataclass(frozen=True, eq=False)
class CellType:
    """Cells of one component, with the same opening on each side."""

    component: int
    openings: dict[Side, Opening]
    cells: Array


class Passages:
    """piece: (cells, sides, most gates on a side), each gate's, or −1 where there is none."""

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

        pieces = np.full((len(numbers), max(1, *map(len, numbers))), -1, np.int32)
        for opening, number in numbers.items():
            pieces[number, : len(opening)] = [gate.piece for gate in opening]
        self.piece = pieces[self._opening]
        self._tables: dict[int, tuple[Array, Array]] = {}  # by the identity of some points: those, and `within`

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

    def alike(self) -> list[Array]:
        """The cells of each type, by which of their sides are shared, open, held or slip."""
        groups = []
        for item in self.types:
            kinds = np.where(self.grid.kind[item.cells] == Kind.VELOCITY, Kind.WALL, self.grid.kind[item.cells])
            _, pattern = np.unique(kinds, axis=0, return_inverse=True)
            groups += [item.cells[pattern.ravel() == number] for number in range(pattern.max() + 1)]
        return groups

    def gates(self, is_chosen: Array) -> Iterator[tuple[Array, Side, int, Gate]]:
        """On the sides flagged in (cells, sides): cells that have the same gate, its side, and its number there."""
        for side in self.grid.box.sides:
            cells = np.flatnonzero(is_chosen[:, side.index])
            openings = self._opening[cells, side.index]
            for opening in sorted(set(openings.tolist())):
                yield from ((cells[openings == opening], side, *item) for item in enumerate(self._openings[opening]))

    def in_gates(self, cells: Array, side: Side, along: Array) -> Array:
        """Whether the points (points, d − 1) along a side of each cell are in each gate: (cells, points, gates)."""
        if id(along) not in self._tables:
            table = np.zeros((len(self._openings), len(along), self.piece.shape[-1]), dtype=bool)
            for own, opening in zip(table, self._openings, strict=True):
                own[:, : len(opening)] = within(opening, along)
            self._tables[id(along)] = along, table
        return np.asarray(self._tables[id(along)][1][self._opening[cells, side.index]])

    def is_open(self, cells: Array, side: Side, along: Array) -> Array:
        """Whether they are in any gate: (cells, points)."""
        return np.asarray(self.in_gates(cells, side, along).any(axis=-1))
