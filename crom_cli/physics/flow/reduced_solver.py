"""Solve a flow with the reduced model, in either coupling."""

import logging
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from crom_cli.coupling.cost import Cost
from crom_cli.coupling.memory import ArrayShape, CellSizes, SolveSize, penalty_size
from crom_cli.coupling.solution import Solutions
from crom_cli.coupling.strategies import DIRECT, Strategy
from crom_cli.physics.base import FLOW
from crom_cli.physics.flow.backflow import with_backflow_fallback
from crom_cli.physics.flow.cell_interior import CellInterior
from crom_cli.physics.flow.condensed import CondensedSystem
from crom_cli.physics.flow.failures import POOR_BASIS
from crom_cli.physics.flow.memory import condensed_size, correction_bytes
from crom_cli.physics.flow.nonlinear_elimination import LocalSolveError, NonlinearElimination
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.physics.flow.solution import FlowSolution, Share
from crom_cli.physics.flow.solver_choice import correction_strategy, fallbacks, first_strategy
from crom_cli.physics.flow.steady import rough_flow, steady_flow
from crom_cli.physics.reduced_model import ReducedSolver, array_name
from crom_cli.reduction.levels import CONFIGURED, FIRST_GUESS
from crom_cli.solvers.newton import Inversion, NotConvergedError, StalledError

if TYPE_CHECKING:
    from crom_cli.physics.estimator import Estimator

log = logging.getLogger(__name__)

_FINEST_REFINEMENT = 1e-5  # of Newton's tolerance at a richer level: single precision resolves no less


class FlowSolver(ReducedSolver):
    """The flow's reduced solver, with its first guess and its fallbacks."""

    def method(self, level: int) -> dict[str, Any]:
        is_penalty = self.is_penalty(level)
        face_modes = None if is_penalty else self.model.face_modes(level)
        return {
            "coupling": "penalty" if is_penalty else "condensed",
            "advection": self.settings.advection if level == CONFIGURED else "tensor",
            "basis": self.model.largest(level)._asdict() | {"face_modes": face_modes},
        }

    def _size(self, problem: FlowProblem, level: int, strategy: Strategy) -> SolveSize:
        grid = problem.grid
        sizes = self.model.levels[level]
        free = max(sizes[index].unknowns.velocity_size - sizes[index].pressure + 1 for index in grid.groups)
        cell = CellSizes.of(problem.interfaces, free, self.model.face_modes(level), grid.box.dimension)
        return condensed_size(ArrayShape.of(grid), cell, strategy, self.dtype is np.float32)

    def _fits(self, problem: FlowProblem, level: int, strategy: Strategy) -> bool:
        return all(self.ranks.gather(self._size(problem, level, strategy).fits()))

    def _first_strategy(self, problem: FlowProblem, level: int) -> Strategy:
        fits = partial(self._fits, problem, level)
        return first_strategy(self.settings.linear_solver, problem.grid, level == FIRST_GUESS, fits)

    def check_memory(self, problem: FlowProblem, level: int, with_estimate: bool) -> None:
        grid = problem.grid
        if self.is_penalty(level):
            size = np.array([sizes.unknowns.size for sizes in self.model.levels[level]])[grid.component].mean()
            needed = penalty_size(ArrayShape.of(grid), int(size), self.single)
            remedy = "use --coupling condensed"
        else:
            needed = self._size(problem, level, self._first_strategy(problem, level))
            is_direct = self.settings.linear_solver == "direct"
            remedy = f"{'use --linear-solver auto' if is_direct else 'lower solver.face_modes'}, or use a smaller array"
        needed.check(array_name(f"this array of {grid.size:,} cells", level), remedy)
        if with_estimate:
            coarse = self._size(problem, level, correction_strategy(grid))
            held = max(needed.bytes, coarse.bytes) + self.ranks.size * correction_bytes(problem, self.model.spaces)
            remedy = "estimate it on a smaller array of the same kind"
            coarse._replace(bytes=held).check(f"the error estimate of {grid.size:,} cells", remedy)

    def solve(self, problem: FlowProblem, earlier: Solutions, level: int, cost: Cost) -> FlowSolution:
        assert level == CONFIGURED  # a richer one is reached by `refine`
        return self._with_fallback(problem, cost).whole()

    def solve_for_first_rank(self, problem: FlowProblem, earlier: Solutions, cost: Cost) -> FlowSolution | None:
        return self._with_fallback(problem, cost).joined(everywhere=False)

    def solve_as_posed(self, problem: FlowProblem, cost: Cost) -> FlowSolution:
        """Solve with no other outflow condition. Raises NotConvergedError."""
        return self._attempt(self._first_guess(problem, cost), cost, problem, persist=True).whole()

    def refine(
        self, coarser: FlowSolution, earlier: Solutions, level: int, cost: Cost, tolerance: float
    ) -> FlowSolution:
        accuracy = min(self.tolerance, max(tolerance / 10, _FINEST_REFINEMENT))
        guess = Share.of(coarser, self.ranks)
        return self._from(guess, coarser.problem, level, cost, accuracy, persist=True).whole()

    def estimator(self, solutions: Solutions, level: int) -> "Estimator":
        from crom_cli.physics.flow.estimator import FlowEstimator  # late, as it brings SciPy

        return FlowEstimator(solutions[FLOW], self.interiors(level), self.model.spaces)

    def interiors(self, level: int) -> list[CellInterior]:
        return self.model.interiors(level, self.settings.advection, self.dtype)

    def _with_fallback(self, problem: FlowProblem, cost: Cost) -> Share:
        attempt = partial(self._attempt, self._first_guess(problem, cost), cost)
        return with_backflow_fallback(attempt, problem, self.settings, POOR_BASIS)

    def _first_guess(self, problem: FlowProblem, cost: Cost) -> Share | None:
        """Do Newton's early steps with the small level, at a fraction of their cost.

        It has the backflow-stable outflow condition, without which so poor a model often has no solution.
        """
        if problem.inertia and self.settings.coupling == "condensed":
            problem = replace(problem, stable_backflow=True)
            with suppress(NotConvergedError):
                return self._condensed(problem, FIRST_GUESS, cost, partial(rough_flow, effort=cost.effort), True)
        return None

    def _attempt(self, guess: Share | None, cost: Cost, problem: FlowProblem, persist: bool) -> Share:
        if self.settings.coupling == "condensed":
            return self._from(guess, problem, CONFIGURED, cost, self.tolerance, persist)
        from crom_cli.physics.flow.penalty import FlowPenaltySystem  # late, as it brings SciPy

        components = self.model.components(CONFIGURED, self.settings.advection)
        steps = self.settings.max_iterations
        return cost.of(
            lambda: FlowPenaltySystem(problem, components, self.ranks, self.single),
            lambda system: steady_flow(system, self.tolerance, steps, cost.effort, persist=persist),
        )

    def _from(
        self, guess: Share | None, problem: FlowProblem, level: int, cost: Cost, tolerance: float, persist: bool
    ) -> Share:
        """Solve in the condensed coupling, from a solution at another level."""
        if guess:  # which has found the body force too, if that is an unknown
            problem = replace(problem, body_force=guess.problem.body_force)

        def solve(system: CondensedSystem) -> Share:
            start = system.state_from(guess) if guess else None
            steady = partial(steady_flow, system, tolerance, self.settings.max_iterations, cost.effort, start, persist)
            if system.inversion is not Inversion.ROUGH:
                return steady()
            with closing(NonlinearElimination(system)) as elimination:
                return steady(elimination)

        return self._condensed(problem, level, cost, solve, persist)

    def _condensed(
        self, problem: FlowProblem, level: int, cost: Cost, solve: Callable[[CondensedSystem], Share], persist: bool
    ) -> Share:
        """Solve by each strategy in turn, for as long as they stall."""
        interiors = self.interiors(level)  # the same for every case, so they count as loading and not as solving
        strategy = self._first_strategy(problem, level)
        others = fallbacks(strategy, self.settings.linear_solver, problem.grid, partial(self._fits, problem, level))
        for following in others:
            try:
                return cost.of(partial(CondensedSystem, problem, interiors, self.ranks, strategy), solve)
            except StalledError as stall:
                # Proof that a large array has no solution would take far longer than the stable outflow does.
                if isinstance(stall, LocalSolveError) and following is not DIRECT and not persist:
                    raise
                how = "the direct solver" if following is DIRECT else "damped Newton steps"
                log.debug("%s; starting again with %s", stall, how)
            strategy = following
        try:
            return cost.of(partial(CondensedSystem, problem, interiors, self.ranks, strategy), solve)
        except StalledError as stall:
            may_help = self.settings.linear_solver != "auto" and self._fits(problem, level, DIRECT)
            remedy = "try --linear-solver auto" if may_help else "the direct solver would need more memory"
            raise StalledError(f"{stall}; {remedy}") from None
