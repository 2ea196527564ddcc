"""One flow problem, in viscous units.

Lengths are in cell sizes L, and velocities in ν/L. The viscosity is then 1, so no operator depends
on it, a velocity is a Reynolds number, and a case gives the same equations in any system of units.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.component import Component
from crom_cli.geometry.grid import Grid, Kind

# (points (..., 2), side) -> the velocity (..., 2) prescribed there
BoundaryVelocity = Callable[[Array, int], Array]
# (component index, origins of its cells) -> ∫ f·v for each of those cells
VaryingLoad = Callable[[int, Array], Array]


@dataclass(frozen=True)
class Units:
    cell_size: float
    viscosity: float

    @property
    def velocity(self) -> float:
        return self.viscosity / self.cell_size

    @property
    def pressure(self) -> float:
        return self.velocity**2

    @property
    def acceleration(self) -> float:
        return self.pressure / self.cell_size

    @property
    def force(self) -> float:
        return self.pressure * self.cell_size

    @property
    def flow_rate(self) -> float:
        return self.viscosity

    @property
    def fields(self) -> Array:
        return np.array([self.velocity, self.velocity, self.pressure])


@dataclass(frozen=True)
class Problem:
    grid: Grid
    boundary_velocity: BoundaryVelocity
    body_force: tuple[float, float] = (0.0, 0.0)
    inertia: bool = True
    stable_backflow: bool = False
    varying_load: VaryingLoad | None = None

    def prescribed(self, side: int, along: Array) -> tuple[Array, Array]:
        """The cells whose `side` has a prescribed velocity, and that velocity: (cells, points, 2)."""
        cells = np.flatnonzero(self.grid.kind[:, side] == Kind.VELOCITY)
        points = self.grid.side_points(cells, side, along)
        return cells, self.boundary_velocity(points, side) if len(cells) else points

    def load(self, component: Component, cells: Array) -> Array:
        """∫ f·v for cells of one component: (cells or 1, velocity unknowns)."""
        load = (np.array([self.body_force]) @ component.integrals[:2])[:, : component.velocity_size]
        if self.varying_load:
            return load + self.varying_load(int(self.grid.component[cells[0]]), self.grid.origins[cells])
        return load
