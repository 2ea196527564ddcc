"""The flow as the species see it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.solution import Solution
from crom_cli.physics.flow.component import Operators
from crom_cli.physics.transport.scalar_component import applied, squares
from crom_cli.topology import Side


class Motion(NamedTuple):
    """Of some cells of one component."""

    component: Operators
    states: Array  # (cells, unknowns), with no pressure

    @property
    def velocities(self) -> Array:
        return self.states[:, self.component.unknowns.velocity]

    @property
    def speeds(self) -> Array:
        """The root mean square of each cell."""
        return np.sqrt(np.maximum(squares(self.component.mass, self.states), 0) / self.component.volumes.sum())

    def outward(self, side: Side) -> Array:
        """u·n: (cells, points)."""
        velocity = applied(self.component.traces[side].velocity, self.states)
        return np.asarray(velocity.reshape(len(velocity), -1, side.dimension) @ side.normal)


class Carrier(NamedTuple):
    problem: Problem
    components: Sequence[Operators]
    states: Callable[[Array], Array]  # of some cells of one component

    @classmethod
    def of(cls, flow: Solution) -> "Carrier":
        grid = flow.problem.grid
        return cls(flow.problem, flow.components, lambda cells: grid.rows(flow.states, cells))

    def motion(self, cells: Array) -> Motion:
        component = self.components[self.problem.grid.component[cells[0]]]
        return Motion(component, self.states(cells) * component.unknowns.state(velocity=1, pressure=0))
