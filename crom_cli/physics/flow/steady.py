"""Solve the assembled equations of a flow by Newton's method. Each function frees the system's factorisation."""

from contextlib import suppress

from crom_cli.arrays import Array
from crom_cli.coupling.system import solving
from crom_cli.physics.flow.failures import StokesError
from crom_cli.physics.flow.mean_flow import MeanFlowSystem
from crom_cli.physics.flow.solution import Share
from crom_cli.physics.flow.system import FlowSystem, SolvableFlow
from crom_cli.solvers.continuation import solve_nonlinear
from crom_cli.solvers.newton import Effort, LocalSolver, Newton, NotConvergedError, StalledError

# These were chosen by hand, and decide only how good a first guess is.
_ROUGH_TOLERANCE = 0.05  # half the error of so small a model
_MANY_CELLS = 8000  # among more, a few may be far off unseen, so it takes another Newton step
_ROUGH_STEPS = 40


class _FlowNewton(Newton):
    """Newton's method, with a failure at s = 0 told apart, as inertia has no part in it."""

    def linear_solution(self, tolerance: float | None = None, start: Array | None = None) -> Array:
        try:
            return super().linear_solution(tolerance, start)
        except NotConvergedError as failure:
            if isinstance(failure, StalledError) or self.exhausted:
                raise
            raise StokesError(str(failure), failure.correction) from None


def steady_flow(
    coupled: FlowSystem,
    tolerance: float,
    max_iterations: int,
    effort: Effort,
    guess: Array | None = None,
    persist: bool = True,
    local: LocalSolver | None = None,
) -> Share:
    """Find the steady flow. With `persist`, continuation follows if Newton's method fails."""
    system = _with_mean_flow(coupled)
    with solving(system):
        newton = _FlowNewton(system, tolerance, max_iterations, effort, local)
        if not system.problem.inertia:
            return system.solution(newton.linear_solution(tolerance))
        if guess is not None and isinstance(system, MeanFlowSystem):
            guess = system.state_from(guess)
        return system.solution(solve_nonlinear(newton, guess, persist))


def rough_flow(coupled: FlowSystem, effort: Effort) -> Share:
    """Find a flow that is good enough to start a richer model from."""
    system = _with_mean_flow(coupled)
    with solving(system):
        newton = Newton(system, _ROUGH_TOLERANCE, _ROUGH_STEPS, effort, stall_tolerance=_ROUGH_TOLERANCE)
        state = solve_nonlinear(newton, None, persist=True)
        cells = system.problem.grid.size
        if cells > _MANY_CELLS:
            with suppress(NotConvergedError):
                state = newton.solve(state, 1.0, 1, _ROUGH_TOLERANCE * (_MANY_CELLS / cells / 4) ** 0.5)
        return system.solution(state)


def _with_mean_flow(coupled: FlowSystem) -> SolvableFlow:
    return coupled if coupled.problem.mean_velocity is None else MeanFlowSystem(coupled)
