"""The species in every cell of an array, whichever coupling found them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crom_cli.arrays import Array, squares
from crom_cli.coupling.solution import Solution, States
from crom_cli.physics.transport.component import TransportComponent
from crom_cli.physics.transport.kinetics import Kinetics
from crom_cli.physics.transport.problem import TransportProblem

# Of a species' distance from its datum. The reduced solver's tolerance is 1e-4 of that, so less is mostly its error.
_LEAST_VARIATION = 1e-3


@dataclass(frozen=True)
class TransportSolution(Solution):
    """The species' states in every cell, as (cells, species, unknowns) and less the datum."""

    problem: TransportProblem
    components: Sequence[TransportComponent]
    diffused: Array  # (cells, sides, species): out through the Dirichlet sides, beside what the flow advects

    @classmethod
    def unsolved(cls, problem: TransportProblem, components: Sequence[TransportComponent]) -> "TransportSolution":
        """Put every species at its datum."""
        grid = problem.grid
        count = len(problem.fields)
        states = {index: np.zeros((len(cells), count, components[index].size)) for index, cells in grid.groups.items()}
        return cls(problem, components, states, np.zeros((*grid.kind.shape, count)))

    def with_kinetics(self, kinetics: Kinetics) -> "TransportSolution":
        """Put other kinetics in the problem. The states of a species whose datum moves must be solved again."""
        return replace(self, problem=replace(self.problem, kinetics=kinetics))

    def absolute(self) -> States:
        """Return the states with the datum added."""
        datum = self.problem.datum[:, None]
        return {index: rows + datum * self.components[index].unit for index, rows in self.states.items()}

    @property
    def datum(self) -> Array:
        return self.problem.datum

    @cached_property
    def means(self) -> Array:
        """The mean over each cell's fluid: (cells, species)."""
        by_component = {index: rows @ self.components[index].means for index, rows in self.states.items()}
        return self.grid.by_cell(by_component) + self.problem.datum

    @cached_property
    def baselines(self) -> Array:
        """Among each species' given values and its means by cell, the nearest to 0: (species,)."""
        known = np.vstack([self.means, self.problem.kinetics.ranges.T])
        return np.clip(0.0, known.min(axis=0), known.max(axis=0))

    def sizes_above(self, levels: Array) -> Array:
        """Return the root mean square over the cells of each one's L2 norm of c − level: (species,)."""
        shifts = (self.problem.datum - levels)[:, None]
        total = np.zeros(len(levels))
        for index, rows in self.states.items():
            component = self.components[index]
            total += squares(component.mass, rows + shifts * component.unit).sum(axis=0)
        return np.sqrt(np.maximum(total, 0) / self.grid.size)

    @cached_property
    def least_sizes(self) -> Array:
        return _LEAST_VARIATION * self.sizes_above(self.problem.datum)

    @cached_property
    def sizes(self) -> Array:
        """Each species' size above its baseline. Against 0, any error in a temperature in kelvin would look small."""
        return np.maximum(self.sizes_above(self.baselines), self.least_sizes)

    def error_scales(self, mean_squares: Callable[[], Array]) -> Array:
        return self.sizes
