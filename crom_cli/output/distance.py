"""The relative L2 distance between two solutions of one case."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.solution import Solution

FIELDS = ("velocity", "pressure")


@dataclass(frozen=True)
class Distance:
    total: dict[str, float]
    # A cell's distance over the root mean square cell's size, so the map's root mean square is the total.
    by_cell: dict[str, Array]


def distance(reference: Solution, lifted: Callable[[int], Array]) -> Distance:
    """`lifted` gives the other solution's states for a component, in the reference's basis."""
    grid = reference.problem.grid
    gaps, sizes = np.zeros((2, grid.size)), np.zeros((2, grid.size))
    for index, cells in grid.groups.items():
        component, states = reference.components[index], reference.states[index]
        for squares, rows in ((gaps, lifted(index) - states), (sizes, states)):
            squares[:, cells] = np.add.reduceat(rows.T * (component.mass @ rows.T), [0, component.velocity_size])
    by_cell = np.sqrt(np.maximum(gaps, 0) / np.maximum(sizes.mean(axis=1, keepdims=True), 1e-300))
    totals = np.sqrt((by_cell**2).mean(axis=1)).tolist()
    return Distance(dict(zip(FIELDS, totals, strict=True)), dict(zip(FIELDS, by_cell, strict=True)))


def nested_distance(richer: Solution, poorer: Solution) -> Distance:
    def padded(index: int) -> Array:
        small, large = poorer.components[index], richer.components[index]
        states = np.zeros_like(richer.states[index])
        states[:, np.r_[: small.velocity_size, large.velocity_size + np.arange(small.size - small.velocity_size)]] = (
            poorer.states[index]
        )
        return states

    return distance(richer, padded)
