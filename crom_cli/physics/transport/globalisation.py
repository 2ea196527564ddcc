"""The ways to bring Newton's method to a block's steady state, from its datum."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from crom_cli.arrays import Array
from crom_cli.physics.transport.system import TransportSystem
from crom_cli.solvers.continuation import pseudo_transient, solve_nonlinear
from crom_cli.solvers.newton import Newton, NotConvergedError

# These were chosen by hand. They decide when an attempt is given up, and not how accurate an answer is.
_FIRST_STEPS = 8  # of Newton's method, which suffice for a square root
_HIGHEST_FLOOR = 1e4  # times the final one; it makes a steep law linear over a species' whole range
_STAGE_STEP = 10.0  # the factor between two stages
_LEAST_STAGE_STEP = 1.3
_FULL_STEPS = 15  # for each stage
_STAGE_TOLERANCE = 1e-3

Method = Callable[[TransportSystem, Newton], Array]  # returns a solved state


def by_continuation(system: TransportSystem, newton: Newton) -> Array:
    return solve_nonlinear(newton, np.zeros(len(system.weights)), persist=True)


def by_time_steps(system: TransportSystem, newton: Newton, first_step: float) -> Array:
    def step_from(state: Array, length: float | None) -> None:
        system.reactions.time_step = (length, system.states_of(state)) if length else None

    return pseudo_transient(np.zeros(len(system.weights)), newton, step_from, first_step)


def by_falling_floors(system: TransportSystem, newton: Newton) -> Array:
    """Try Newton's method, and else continuation in the floors of the steep laws.

    A reactant that runs out leaves a dead zone, whose edge is a free boundary. Continuation in the rates would have to
    drag that edge through the mesh, while here it only sharpens.
    """
    kinetics = system.reactions.kinetics

    def soften(factor: float) -> float:
        system.reactions.kinetics = kinetics.with_floors_raised(factor) if factor > 1 else kinetics
        return 1.0

    return _in_stages(newton, soften, _HIGHEST_FLOOR)


def by_rising_rates(system: TransportSystem, newton: Newton, damkoehler: float) -> Array:
    """Try Newton's method, and else geometric continuation in the rates, from a Damköhler number of 1.

    A reaction that is very fast is still so at a hundredth of its rate, where arithmetic continuation gives up.
    """
    return _in_stages(newton, lambda factor: 1 / factor, damkoehler)


def _in_stages(newton: Newton, soften: Callable[[float], float], highest: float) -> Array:
    """Solve directly, or else equations that are softened by a factor which falls from `highest` to 1.

    `soften` prepares the equations for a factor, and returns their continuation parameter.
    """
    state = np.zeros(len(newton.system.weights))
    with suppress(NotConvergedError):
        return newton.solve(state, 1.0, _FIRST_STEPS)
    step = _STAGE_STEP
    reached = highest * step
    while reached > 1:
        factor = max(reached / step, 1)
        try:
            state = newton.solve_by_full_steps(state, soften(factor), _FULL_STEPS, _STAGE_TOLERANCE)
            reached = factor
        except NotConvergedError:
            step = np.sqrt(step)
            if newton.exhausted or step < _LEAST_STAGE_STEP:
                raise
    return newton.solve_by_full_steps(state, 1.0, _FULL_STEPS)
