"""The velocity that advects the species."""

from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array, applied, squares
from crom_cli.coupling.solution import Field
from crom_cli.domain.grid import Kind
from crom_cli.physics.flow.component import Operators
from crom_cli.topology import Side


class AdvectingFlow(NamedTuple):
    """The flow in some cells of one component."""

    component: Operators
    states: Array  # (cells, unknowns), with no pressure

    @classmethod
    def of(cls, flow: Field, cells: Array) -> "AdvectingFlow":
        component = flow.components[flow.problem.grid.component[cells[0]]]
        return cls(component, flow.rows(cells) * component.unknowns.state(velocity=1, pressure=0))

    @property
    def velocities(self) -> Array:
        return self.states[:, self.component.unknowns.velocity]

    @property
    def speeds(self) -> Array:
        """The root mean square speed of each cell."""
        return np.sqrt(np.maximum(squares(self.component.mass, self.states), 0) / self.component.volumes.sum())

    def outward(self, side: Side) -> Array:
        """Return u·n on a side: (cells, points)."""
        velocity = applied(self.component.traces[side].velocity, self.states)
        return np.asarray(velocity.reshape(len(velocity), -1, side.dimension) @ side.normal)


def boundary_outflow(flow: Field, cells: Array, side: Side) -> Array:
    """Return u·n on the outer boundary: (cells, points).

    The flow conserves a velocity that is prescribed, and not its own trace there.
    """
    is_free = flow.problem.grid.kind[cells, side.index, None] == Kind.OUTFLOW
    outward = AdvectingFlow.of(flow, cells).outward(side) * is_free
    inlets, velocity = flow.problem.prescribed(side, flow.components[0].traces[side].rule.points, cells)
    outward[np.isin(cells, inlets)] = velocity @ side.normal
    return np.asarray(outward)
