"""A solved array in physical units. It holds coefficients, and rebuilds fields only where they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.problem import Units
from crom_cli.fem.fields import FieldBasis
from crom_cli.fem.space import Space
from crom_cli.geometry.grid import Grid

Window = tuple[slice, slice]  # columns and rows of the layout, from the bottom left
_ON_BORDER = 1e-9
_POINTS_AT_ONCE = 2000


@dataclass(frozen=True)
class Flow:
    grid: Grid
    units: Units
    names: Sequence[str]
    bases: dict[int, FieldBasis]
    states: dict[int, Array]

    def at(self, points: Array) -> Array:
        """(u, v, p) at each point; NaN outside the fluid."""
        values = np.full((len(points), 3), np.nan)
        cells, local = cells_of(self.grid, points / self.units.cell_size)
        for index, basis in self.bases.items():
            mine = np.flatnonzero((cells >= 0) & (self.grid.component[cells] == index))
            for start in range(0, len(mine), _POINTS_AT_ONCE):
                part = mine[start : start + _POINTS_AT_ONCE]
                at = basis.space.locate(local[part])
                ranks, column = np.unique(self.grid.rank_in_group[cells[part]], return_inverse=True)
                found = basis.sample(at, self.states[index][ranks])[column, np.arange(len(part))]
                values[part[at.in_fluid]] = found[at.in_fluid]
        return values * self.units.fields

    def whole(self) -> Window:
        rows, columns = self.grid.layout.shape
        return slice(0, columns), slice(0, rows)

    def cells_in(self, window: Window, index: int) -> Array:
        cells = self.grid.number[window[::-1]].ravel()
        return cells[(cells >= 0) & (self.grid.component[cells] == index)]

    def raster(self, window: Window, longest_side: int) -> Array:
        """(u, v, p) at pixel centres, as (rows from the bottom, columns, 3); NaN outside the fluid."""
        rows, columns = self.grid.layout[window[::-1]].shape
        pixels = int(np.clip(longest_side // max(rows, columns), 1, 320))
        centres = (np.arange(pixels) + 0.5) / pixels
        points = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
        image = np.full((rows, pixels, columns, pixels, 3), np.nan, dtype=np.float32)
        for index, basis in self.bases.items():
            if len(cells := self.cells_in(window, index)):
                at = basis.space.locate(points)
                values = basis.sample(at, self.states[index][self.grid.rank_in_group[cells]]) * self.units.fields
                values[:, ~at.in_fluid] = np.nan
                column, row = (self.grid.origins[cells] - [window[0].start, window[1].start]).T
                image[row, :, column] = values.reshape(len(cells), pixels, pixels, 3)
        return image.reshape(rows * pixels, columns * pixels, 3)

    def extent(self, window: Window) -> tuple[float, float, float, float]:
        size, (columns, rows) = self.units.cell_size, window
        return size * columns.start, size * columns.stop, size * rows.start, size * rows.stop


def cells_of(grid: Grid, points: Array) -> tuple[Array, Array]:
    """The fluid cell that holds each point (-1 if none), and the point within it. A cell includes its border."""
    cells = np.full(len(points), -1)
    shape = np.array(grid.layout.shape[::-1])
    for nudge in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
        place = np.floor(np.clip(points + _ON_BORDER * np.array(nudge), -1, shape)).astype(int)
        open_points = (cells < 0) & ((place >= 0) & (place < shape)).all(axis=1)
        cells[open_points] = grid.number[place[open_points, 1], place[open_points, 0]]
    return cells, np.clip(points - grid.origins[cells], 0, 1)


def first_dry_point(grid: Grid, spaces: Sequence[Space], points: Array) -> tuple[int, str] | None:
    """The first point that is not in the fluid, and where it is instead."""
    cells, local = cells_of(grid, points)
    wet = cells >= 0
    for index in grid.groups:
        if (mine := (cells >= 0) & (grid.component[cells] == index)).any():
            wet[mine] = spaces[index].locate(local[mine]).in_fluid
    if wet.all():
        return None
    point = int(wet.argmin())
    if cells[point] >= 0:
        return point, f"inside an obstacle, in {grid.describe(int(cells[point]))}"
    within = (points[point] >= 0).all() and (points[point] <= grid.layout.shape[::-1]).all()
    return point, "in a solid cell" if within else "outside the array"
