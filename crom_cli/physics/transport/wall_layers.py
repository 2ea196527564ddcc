"""Whether the elements at a wall are thin enough for a species' boundary layer there.

A layer's film thickness is δ = D Δc / flux. Nitsche's penalty γ is the inverse of the least length that an element
resolves, so 1 / (γ δ) is small for a resolved layer and nears 1 for one that the mesh misses. The gradient's jumps
cannot tell: they shrink again once the layer is far thinner than an element.
"""

from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.physics.transport.extremes import Extremes
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.surfaces import surfaces_of


class WallLayers(NamedTuple):
    """The layers on one kind of surface. Each member is (cells, species)."""

    fluxes: Array  # their sizes, in viscous units
    thinness: Array  # 1 / (γ δ)

    @classmethod
    def of(cls, fluxes: Array, penalties: Array, spans: Array, species: TransportSolution) -> "WallLayers":
        """`penalties` is ∫ γ over each cell's surface, and `spans` is Δc."""
        greatest = species.problem.diffusivities * penalties * np.maximum(spans, species.least_sizes)
        return cls(np.abs(fluxes), np.abs(fluxes) / np.where(greatest > 0, greatest, np.inf))

    def mean_thinness(self, species: int) -> float:
        """Return the mean over the cells, weighted by their fluxes."""
        fluxes = self.fluxes[:, species]
        return float(fluxes @ self.thinness[:, species] / (fluxes.sum() or 1))

    def worst_cell(self, species: int) -> int:
        return int((self.fluxes * self.thinness)[:, species].argmax())


def obstacle_layers(species: TransportSolution, extremes: Extremes, fluxes: Array) -> WallLayers:
    """Measure the layers on the obstacles, which take `fluxes` (cells, species)."""
    problem = species.problem
    penalties = np.zeros((species.grid.size, 1))
    for item in problem.interfaces.types:
        component, walls, _ = surfaces_of(item, species.components)
        penalties[item.cells] = component.unit @ (walls @ component.unit)
    values = np.where(problem.on_obstacles, problem.obstacle_values, np.nan)
    return WallLayers.of(fluxes, penalties, _spans(extremes, values), species)


def wall_layers(species: TransportSolution, extremes: Extremes) -> WallLayers:
    """Measure the layers on the outer walls that have Dirichlet values, on each cell's side with the greatest flux."""
    problem = species.problem
    grid = problem.grid
    fluxes = np.abs(species.diffused) * problem.on_sides(problem.is_dirichlet & ~grid.is_port[:, None])
    penalties = np.zeros(grid.kind.shape)
    for index, group in grid.groups.items():
        for side, trace in species.components[index].traces.items():
            cells = group[fluxes[group, side.index].any(axis=-1)]
            is_open = problem.interfaces.is_open(cells, side, trace.rule.points)
            penalties[cells, side.index] = is_open @ (trace.rule.weights * trace.penalty)
    sides = fluxes.argmax(axis=1)
    values = np.take_along_axis(problem.values, np.take_along_axis(grid.segment, sides, axis=1), axis=0)
    return WallLayers.of(fluxes.max(axis=1), np.take_along_axis(penalties, sides, 1), _spans(extremes, values), species)


def _spans(extremes: Extremes, values: Array) -> Array:
    """Return the range of each cell's values, with those of its surface unless they are NaN."""
    return np.asarray(np.fmax(extremes.greatest, values) - np.fmin(extremes.least, values))
