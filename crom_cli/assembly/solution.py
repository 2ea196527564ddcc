"""The flow in every cell of an array, whichever coupling found it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.problem import Problem
from crom_cli.fem.component import Component
from crom_cli.geometry.grid import NORMALS, Kind

PRESSURE_WEIGHT = 1e-4  # in the size of a state: enough to give a fluid at rest a size, too little to matter otherwise


@dataclass(frozen=True)
class Solution:
    problem: Problem
    components: Sequence[Component]
    states: dict[int, Array]  # by component: a row for each cell of problem.grid.groups
    fluxes: Array  # (cells, 4): the outward flow rate that the coupling conserves
    penalty_factor: float  # by which the coupling multiplies a side's penalty at a wall


def side_velocities(problem: Problem, components: Sequence[Component], states: dict[int, Array], test: Array) -> Array:
    """Each side's velocity against the columns of `test` (points, k), averaged where cells meet: (cells, 4, k, 2)."""
    grid = problem.grid
    moments = np.zeros((grid.size, 4, test.shape[1], 2))
    against = np.kron(test, np.eye(2))
    for index, cells in grid.groups.items():
        for number, side in enumerate(components[index].sides):
            moments[cells, number] = (states[index] @ (side.velocity.T @ against)).reshape(len(cells), -1, 2)
    across = moments[grid.neighbour, np.arange(4) ^ 1]
    return np.where((grid.kind == Kind.FLUID)[..., None, None], (moments + across) / 2, moments)


def solution_of(
    problem: Problem,
    components: Sequence[Component],
    states: dict[int, Array],
    mean_velocities: Array,
    penalty_factor: float,
) -> Solution:
    """`mean_velocities` (cells, 4, 2) is read at the sides where the velocity is not prescribed."""
    grid, rule = problem.grid, components[0].rule
    fluxes = np.einsum("csx,sx->cs", mean_velocities, NORMALS) * (
        (grid.kind == Kind.FLUID) | (grid.kind == Kind.OUTFLOW)
    )
    for side in range(4):
        cells, velocity = problem.prescribed(side, rule.points)
        fluxes[cells, side] = velocity @ NORMALS[side] @ rule.weights
    if not grid.has_outflow:
        total = sum((state @ components[index].integrals[2]).sum() for index, state in states.items())
        mean = total / sum(len(state) * components[index].area for index, state in states.items())
        states = {index: state - mean * components[index].unit_pressure for index, state in states.items()}
    return Solution(problem, components, states, fluxes, penalty_factor)
