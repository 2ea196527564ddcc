"""The flow in every cell of an array, whichever coupling found it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.problem import Problem
from crom_cli.geometry.grid import Kind
from crom_cli.physics.flow.component import Component
from crom_cli.physics.flow.fields import pressure_of
from crom_cli.topology import Side

PRESSURE_WEIGHT = 1e-4  # in the size of a state: enough to give a fluid at rest a size, too little to matter otherwise

States = dict[int, Array]  # by component: (its cells, in the order of `Grid.groups`; its unknowns)


@dataclass(frozen=True)
class Solution:
    problem: Problem
    components: Sequence[Component]
    states: States
    fluxes: Array  # (cells, sides): the outward flow rate that the coupling conserves
    penalty_factor: float  # by which the coupling multiplies a side's penalty at a wall

    def per_cell(self, functionals: Callable[[Component], Array]) -> Array:
        """Apply each component's linear functionals (unknowns, k) to each of its cells: (cells, k)."""
        grid = self.problem.grid
        values = np.concatenate([self.states[index] @ functionals(self.components[index]) for index in grid.groups])
        return values[np.argsort(np.concatenate(list(grid.groups.values())))]


def side_velocities(
    problem: Problem, components: Sequence[Component], states: States, tests: Sequence[dict[Side, Array]], count: int
) -> Array:
    """testᵀ u on each side, averaged where cells meet: (cells, sides, count, d).

    `tests` has, for each type of cell and each side, a (points, at most count) array.
    """
    grid = problem.grid
    moments = np.zeros((*grid.kind.shape, count, grid.box.dimension))
    for item, by_side in zip(problem.passages.types, tests, strict=True):
        own = states[item.component][grid.rank_in_group[item.cells]]
        for side, trace in components[item.component].traces.items():
            against = trace.velocity.T @ np.kron(by_side[side], np.eye(side.dimension))
            shape = (len(own), by_side[side].shape[1], side.dimension)
            moments[item.cells, side.index, : shape[1]] = (own @ against).reshape(shape)
    return np.where((grid.kind == Kind.FLUID)[..., None, None], (moments + grid.across(moments)) / 2, moments)


def solution_of(
    problem: Problem, components: Sequence[Component], states: States, fluxes: Array, penalty_factor: float
) -> Solution:
    """`fluxes` (cells, sides) is ∫ u·n over each opening, and is read where the velocity is not prescribed."""
    grid = problem.grid
    fluxes = fluxes * ((grid.kind == Kind.FLUID) | (grid.kind == Kind.OUTFLOW))
    for side, trace in components[0].traces.items():
        cells, velocity = problem.prescribed(side, trace.rule.points)
        fluxes[cells, side.index] = velocity @ side.normal @ trace.rule.weights
    if problem.is_at_rest:
        fluxes, states = 0 * fluxes, {index: rows.copy() for index, rows in states.items()}
        for index, rows in states.items():
            rows[:, components[index].unknowns.velocity] = 0
    if not problem.regions.has_outlet.all():
        states = with_mean_pressure_zero(problem, components, states)
    return Solution(problem, components, states, fluxes, penalty_factor)


def with_mean_pressure_zero(problem: Problem, components: Sequence[Component], states: States) -> States:
    """∫ p = 0 in each region that has no outlet."""
    regions = problem.regions
    region_of = {
        index: regions.region[cells, : components[index].pieces] for index, cells in problem.grid.groups.items()
    }
    totals, volumes = np.zeros((2, regions.count))
    for index, region in region_of.items():
        np.add.at(totals, region, states[index] @ pressure_of(components[index].piece_integrals).T)
        np.add.at(volumes, region, np.broadcast_to(components[index].volumes, region.shape))
    means = np.where(regions.has_outlet, 0, totals / volumes)
    return {
        index: states[index] - means[region] @ components[index].unit_pressures for index, region in region_of.items()
    }
