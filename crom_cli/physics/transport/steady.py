"""Solve the species on a known flow, block after block, and say where and why if that fails."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.cost import Cost
from crom_cli.coupling.solution import gathered, with_block
from crom_cli.coupling.system import solving
from crom_cli.errors import ComputationError
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.boundary_checks import unfed_inlets, unstated_zeros
from crom_cli.physics.transport.feeds import entering_rates, fed_by
from crom_cli.physics.transport.globalisation import (
    Method,
    by_continuation,
    by_falling_floors,
    by_rising_rates,
    by_time_steps,
)
from crom_cli.physics.transport.kinetics import Kinetics
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.stiffness import check_stiffness, crossing_time, damkoehler_number, is_stiff
from crom_cli.physics.transport.system import TransportSystem
from crom_cli.solvers.newton import Newton, NotConvergedError

log = logging.getLogger(__name__)

# Times the tolerance, that a species may be off by on its own scale. Chosen by hand: the guessed size is usually within
# this of the true one, and the tolerance is further than this below any model's error.
_SLACK = 5.0
_FINEST = 1e-2  # of its distance from the datum: single precision resolves no smaller variation to the tolerance
_FURTHER_STEPS = 6
_LONGER = 4  # times solver.max_iterations, for the methods that solve a sequence of problems
_STEEP_AT = 1e2  # times its floor: a law that is smooth on this scale needs no method of its own
_MOST_REFITS = 8  # of the floors under roots; each lowers them by orders of magnitude

Assemble = Callable[[TransportSolution, FlowSolution, list[int]], TransportSystem]  # for a block, given the others


class RateNotFiniteError(NotConvergedError):
    """A solve failed where a rate or its derivative was not finite."""


@dataclass(frozen=True)
class SteadyTransport:
    """A solver for the species in one flow. `assemblers` lists the systems to try in turn, for a block.

    It takes the block's size, and whether that is so stiff as to need double precision.
    """

    flow: FlowSolution
    assemblers: Callable[[int, bool], Sequence[Assemble]]
    tolerance: float
    max_iterations: int
    cost: Cost

    def solve(self, found: TransportSolution) -> TransportSolution:
        """Solve every block of an unsolved solution, on all ranks. Raises ComputationError.

        The solution's problem has its feeds and its datum settled, so that solving it again gives comparable states.
        """
        found = replace(found, problem=fed_by(found.problem, self.flow))
        may_move_datum = found.problem.kinetics.fitted_datum is None
        for block in found.problem.kinetics.blocks:
            for refits in count():
                found = self._with_block(found, block)
                kinetics = _refitted(found, self.flow, block, may_move_datum)
                if refits == _MOST_REFITS or not kinetics:
                    break
                found = found.with_kinetics(kinetics)
        return found.with_kinetics(found.problem.kinetics.settled())

    def _with_block(self, known: TransportSolution, block: list[int]) -> TransportSolution:
        """Try Newton's method on each system in turn, and then pseudo-transient continuation on the last.

        A block with a steep law or a very fast reaction first has a method of its own.
        """
        problem = known.problem
        names = ", ".join(f"'{problem.fields[species]}'" for species in block)
        needs_double = is_stiff(problem, self.flow, block)
        assemblers = self.assemblers(len(block), needs_double)
        failures: list[NotConvergedError] = []
        attempts: list[tuple[Assemble, Method]] = [(item, by_continuation) for item in assemblers]
        attempts.append((assemblers[-1], partial(by_time_steps, first_step=crossing_time(problem, self.flow, block))))
        if needs_double:
            rising = partial(by_rising_rates, damkoehler=damkoehler_number(problem, self.flow, block))
            attempts.insert(0, (assemblers[0], rising))
        if problem.kinetics.with_floors_raised(_STEEP_AT).has_steep_law(block):
            attempts.insert(0, (assemblers[0], by_falling_floors))
        for assemble, method in attempts:
            solve = partial(self._attempt, known=known, block=block, method=method)
            try:
                found = self.cost.of(partial(assemble, known, self.flow, block), solve)
            except NotConvergedError as failure:
                log.debug("for %s, %s", names, failure)
                failures.append(failure)
            except ComputationError as failure:
                raise ComputationError(f"there is no solution for {names}: {failure}") from None
            else:
                check_stiffness(problem, self.flow, block, found.means.T)
                return found
        check_stiffness(problem, self.flow, block, None)
        if isinstance(failures[-2], RateNotFiniteError):
            remedy = "keep the law in its range, for example with max(…, 1e-9)"
            raise ComputationError(f"{failures[-2]}; {next(unstated_zeros(problem, self.flow), remedy)}")
        cause = next(_likely_causes(problem, self.flow, block))
        raise ComputationError(f"Newton's method did not converge for {names}: {failures[-2]}; {cause}")

    def _attempt(
        self, system: TransportSystem, known: TransportSolution, block: list[int], method: Method
    ) -> TransportSolution:
        """Solve one system and free it."""
        steps = self.max_iterations if method is by_continuation else _LONGER * self.max_iterations
        try:
            with solving(system):
                newton = Newton(system, self.tolerance, steps, self.cost.effort)
                return _solved(system, known, block, newton, method)
        except NotConvergedError:
            if fault := next(filter(None, system.ranks.gather(system.reactions.fault)), None):
                raise RateNotFiniteError(fault) from None
            raise


def _solved(
    system: TransportSystem, known: TransportSolution, block: list[int], newton: Newton, method: Method
) -> TransportSolution:
    """Solve with a guess at the species' sizes. If one turns out far smaller, solve further on its own scale."""
    guessed = known.problem.kinetics.scales[block]
    root_cells = np.sqrt(known.grid.size)
    system.weigh(guessed)
    state = method(system, newton)
    found = _updated(known, block, system, state)
    sizes = np.maximum(found.sizes, _FINEST * found.sizes_above(known.problem.datum))[block]
    if not ((sizes > 0) & (guessed * newton.size(state) > _SLACK * root_cells * sizes)).any():
        return found
    system.weigh(np.where(sizes > 0, sizes, guessed))
    tolerance = newton.tolerance * _SLACK * root_cells / newton.size(state)
    return _updated(known, block, system, newton.solve_again(state, 1.0, _FURTHER_STEPS, tolerance))


def _updated(known: TransportSolution, block: list[int], system: TransportSystem, state: Array) -> TransportSolution:
    """Return the known solution with a block's states and fluxes replaced by those of a system's state."""
    diffused = known.diffused.copy()
    diffused[..., block] = known.grid.by_cell(gathered(known.grid, system.diffused(state), system.ranks))
    return replace(known, states=with_block(known.states, block, system.states_of(state)), diffused=diffused)


def _refitted(found: TransportSolution, flow: FlowSolution, block: list[int], may_move_datum: bool) -> Kinetics | None:
    """Return the kinetics with what was guessed of a block's sizes corrected, or None if the guesses were good."""
    kinetics = found.problem.kinetics
    greatest = np.maximum(found.means.max(axis=0), _greatest_supplied(found.problem, flow))
    lowered = kinetics.fitted_to(greatest, block)
    if lowered or not may_move_datum:
        return lowered
    means = found.means.mean(axis=0)
    return kinetics.with_fitted_datum(means, found.sizes_above(means), block)


def _greatest_supplied(problem: TransportProblem, flow: FlowSolution) -> Array:
    """Return each species' greatest given value. The inlets count as mixed, as one may dose a mere trace."""
    entering = entering_rates(flow)
    if problem.cuts or problem.profile or not entering.any():
        return problem.kinetics.ranges[:, 1]
    on_walls = problem.values[~problem.grid.is_port]
    return np.max([entering @ problem.values / entering.sum(), *on_walls, problem.obstacle_values], axis=0)


def _likely_causes(problem: TransportProblem, flow: FlowSolution, block: list[int]) -> Iterator[str]:
    """Yield what may have kept a block from converging, the likeliest first."""
    kinetics = problem.kinetics
    yield from unfed_inlets(problem, flow)
    yield from unstated_zeros(problem, flow)
    numbers = np.flatnonzero(kinetics.changes[:, block].any(axis=1) & kinetics.uses[:, block].any(axis=1))
    if not len(numbers):
        yield "its equation is linear, so its level is too weakly fixed; see that fluid enters, or fix it on a wall"
    for number in numbers.tolist():
        if kinetics.amplifies(number, block):
            yield f"reactions[{number}] speeds itself up, and may run away with no steady state; slow it, or bound it"
    yield "the reactions may be too fast for the mesh; refine it, or write a sudden switch in a rate as a smooth one"
