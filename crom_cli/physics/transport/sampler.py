"""The species in a training sample. Where none are known around it, random values enter."""

import logging
from dataclasses import replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.cost import Cost
from crom_cli.coupling.cut_out import Outside
from crom_cli.coupling.solution import Solutions, States
from crom_cli.domain.problem import Cut, Problems
from crom_cli.errors import ComputationError
from crom_cli.physics.base import FLOW
from crom_cli.physics.coverage import Ranges
from crom_cli.physics.sampler import PATCH_SOLVER, Draw, PatchSource, Sampler
from crom_cli.physics.transport.coverage import TrainedRange
from crom_cli.physics.transport.full_order import solve_full_order
from crom_cli.physics.transport.posing import kinetics_of
from crom_cli.physics.transport.problem import Profile, TransportProblem
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.storage import SpeciesRows
from crom_cli.physics.units import Units
from crom_cli.solvers.ranks import Ranks
from crom_cli.topology import Side

log = logging.getLogger(__name__)

_WAVES = 3  # in a profile
_WAVENUMBER = 0.8  # in cycles a cell
_UNIFORM = 0.25  # the share of profiles that are uniform, like a port's
_GAINS = 0.2, 4.0  # from a gentle ripple to a front
_SOME_SPAN = 0.1  # of a species that has only one Dirichlet value
_SLOWER_RATES = (1.0, 0.1, 0.0)


class TransportSampler(Sampler):
    """The species' draws and full-order solves for training."""

    def randomised(
        self, problem: TransportProblem, earlier: Problems, sampled: Ranges, random: np.random.Generator
    ) -> TransportProblem:
        """Draw the boundary values, the diffusivities and the rates. A random case's own inlets have only zeros."""
        around = TrainedRange.of(sampled)
        count = len(around.diffusivities)
        on_obstacles, on_walls = random.random((2, count)) < [around.obstacles, around.walls]
        is_inlet = problem.is_dirichlet.copy()
        is_inlet[:-1] |= (earlier[FLOW].boundary_pressure > 0)[:, None]
        has_feeds = bool(around.feeds) and random.random() < around.feeds  # with no feeds, the stream is left as it is
        is_feed = is_inlet & has_feeds
        is_dirichlet = is_inlet & ~is_feed
        is_dirichlet[:-1] |= np.array([item.type == "wall" for item in problem.grid.segments], bool)[:, None] & on_walls
        units = Units(self.model.cell_width, around.viscosity)
        problem = replace(
            problem,
            kinetics=kinetics_of(self.model, self.model.parameters, units, np.array(around.ranges), on_obstacles),
            diffusivities=np.array(around.diffusivities),
            is_dirichlet=is_dirichlet,
            is_feed=is_feed,
            is_stated=is_dirichlet | is_feed,
            on_obstacles=on_obstacles,
        )
        ranges = _met_ranges(problem)
        problem = replace(
            problem,
            kinetics=replace(problem.kinetics, ranges=ranges),
            obstacle_values=ranges[:, 0] + np.ptp(ranges, axis=1) * random.random(count),
            profile=_random_profile(ranges, problem.grid.box.dimension, random),
        )
        return problem.varied(self.model.sampling.spread ** random.uniform(-1, 1, problem.coefficient_count))

    def known_states(self, source: PatchSource) -> dict[int, Array]:
        original = source.original
        assert source.known
        datum = original.datum if source.known.datum is None else source.known.datum
        return {
            cell: state + datum[:, None] * self.components[original.grid.component[cell]].unit
            for cell, state in source.states_by_cell().items()
        }

    def random_outside(self, whole: TransportProblem, cells: Array, random: np.random.Generator) -> Outside:
        profile = _random_profile(_met_ranges(whole), whole.grid.box.dimension, random)

        def outside(cell: int, side: Side) -> Cut:
            points = self.trace_points(whole.grid, cell, side)
            values = profile(points).T
            return Cut(np.ones(len(points), dtype=bool), values, 0 * values)

        return outside

    def solve(self, draw: Draw, earlier: Solutions) -> TransportSolution:
        """Slow down reactions that have no solution, and in the end leave them out, so that the flow is not lost."""
        kinetics = draw.problem.kinetics
        for factor in _SLOWER_RATES:
            slower = replace(draw.problem, kinetics=kinetics.scaled(np.full(len(kinetics.laws), factor)))
            try:
                alone = Ranks(together=False)
                return solve_full_order(slower, self.components, earlier[FLOW], PATCH_SOLVER, Cost(), alone)
            except ComputationError as failure:
                log.debug("at %g of the rates, %s", factor, failure)
        return TransportSolution.unsolved(draw.problem, self.components)

    def snapshots(self, solution: TransportSolution, draw: Draw) -> States:
        sizes = solution.sizes if draw.sizes is None else np.maximum(solution.sizes, draw.sizes)
        parameters = [value for _, value in sorted(draw.problem.kinetics.parameters.items())]
        return {
            index: SpeciesRows(values, np.tile(sizes, (len(values), 1)), np.tile(parameters, (len(values), 1))).joined()
            for index, values in solution.absolute().items()
        }


def _met_ranges(problem: TransportProblem) -> Array:
    """Return what a cell deep in a device may meet: (species, 2). They widen only towards 0, where rates are tame."""
    kinetics = problem.kinetics
    every = np.column_stack([kinetics.ranges, kinetics.datum])
    is_single = np.ptp(every, axis=1) == 0
    is_unused = is_single & ~every.any(axis=1) & ~kinetics.changes.any(axis=0)
    every[is_single, -1] *= 1 - _SOME_SPAN
    every[is_unused, -1] = kinetics.scales[is_unused]
    return np.column_stack([every.min(axis=1), every.max(axis=1)])


def _random_profile(ranges: Array, dimension: int, random: np.random.Generator) -> Profile:
    """Draw a smooth field of each species within its range: the tanh of a sum of plane waves."""
    count = len(ranges)
    wavenumbers = _WAVENUMBER * random.uniform(-1, 1, (count, _WAVES, dimension)) * random.random((count, _WAVES, 1))
    phases = random.random((count, _WAVES))
    levels = random.uniform(-1, 2, count)
    gains = np.exp(np.interp(random.random(count), (0, 1), np.log(_GAINS))) * (random.random(count) > _UNIFORM)

    def profile(points: Array) -> Array:
        waves = np.sin(2 * np.pi * (np.einsum("...x,swx->...sw", points, wavenumbers) + phases)).mean(axis=-1)
        return np.asarray(ranges[:, 0] + np.ptp(ranges, axis=1) * (1 + np.tanh(levels + 2 * gains * waves)) / 2)

    return profile
