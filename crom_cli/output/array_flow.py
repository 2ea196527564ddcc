"""A solved array in physical units. It holds coefficients, and rebuilds fields only where they are asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.solution import States
from crom_cli.fem.space import Located
from crom_cli.geometry.grid import Grid
from crom_cli.output.points import ArrayPoints, find_points
from crom_cli.physics.flow.expansion import NodalBasis
from crom_cli.physics.flow.units import Units

_POINTS_AT_ONCE = 2000


@dataclass(frozen=True)
class Flow:
    grid: Grid
    units: Units
    names: Sequence[str]  # of all the model's components
    bases: Mapping[int, NodalBasis]  # of those in the array
    states: States

    def at(self, points: Array) -> Array:
        """The values (points, d + 1) at physical points (points, d); NaN outside the fluid."""
        meshes = {index: basis.space.mesh for index, basis in self.bases.items()}
        return self.values(find_points(self.grid, meshes, points / self.units.cell_size))

    def values(self, points: ArrayPoints) -> Array:
        values = np.full((len(points.cells), self.grid.box.dimension + 1), np.nan)
        for index, which, located in points.groups:
            for start in range(0, len(which), _POINTS_AT_ONCE):
                part, at = which[start : start + _POINTS_AT_ONCE], located.part(slice(start, start + _POINTS_AT_ONCE))
                ranks, row = np.unique(self.grid.rank_in_group[points.cells[part]], return_inverse=True)
                values[part] = self.bases[index].sample(at, self.states[index][ranks])[row, np.arange(len(part))]
        return self.units.physical(values, lambda: points.places)

    def in_cells(self, cells: Array, at: Located, dtype: type = float) -> Array:
        """The values at the same points in cells of one component: (cells, points, d + 1)."""
        index = int(self.grid.component[cells[0]])
        return self.units.physical(
            self.bases[index].sample(at, self.states[index][self.grid.rank_in_group[cells]].astype(dtype, copy=False)),
            lambda: self.grid.origins[cells, None] + self.bases[index].space.mesh.positions(at),
        )

    def full_order(self, states: States) -> "Flow":
        """Another flow through the same array, from finite element states."""
        return replace(
            self, bases={index: NodalBasis(basis.space) for index, basis in self.bases.items()}, states=states
        )
