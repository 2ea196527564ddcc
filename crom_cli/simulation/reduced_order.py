"""Solve a problem with the reduced model."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from crom_cli.assembly.condensed import CondensedSystem
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.reduced_response import ReducedResponse
from crom_cli.assembly.solution import Solution
from crom_cli.assembly.steady import rough_flow, steady_flow
from crom_cli.config.model import SolverSettings
from crom_cli.geometry.grid import Grid
from crom_cli.output.report import BasisReport, Method
from crom_cli.reduction.levels import CONFIGURED, FIRST_GUESS
from crom_cli.simulation.attempts import Cost
from crom_cli.simulation.built_model import BuiltModel
from crom_cli.simulation.full_order import full_order_unknowns
from crom_cli.simulation.memory_estimates import condensed_size, correction_bytes, penalty_size
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.solvers.ranks import Ranks

REDUCED_TOLERANCE = 1e-4  # far below a reduced model's own error
_SINGLE_RESIDUAL_LIMIT = 1e-5  # tighter tolerances need the advection in double precision


class ReducedSolver:
    def __init__(self, model: BuiltModel, settings: SolverSettings) -> None:
        self.model, self.settings, self._ranks = model, settings, Ranks()
        self.tolerance = settings.tolerance or REDUCED_TOLERANCE
        self._single = settings.precision == "mixed"
        self._dtype = np.float32 if self._single and self.tolerance >= _SINGLE_RESIDUAL_LIMIT else np.float64

    def method(self, level: int) -> Method:
        """How it solves at a level: the settings hold for the configured one alone."""
        settings = self.settings if level == CONFIGURED else SolverSettings(coupling="condensed", advection="tensor")
        face_modes = self.model.face_modes(level) if settings.coupling == "condensed" else None
        basis = BasisReport(**self.model.largest(level)._asdict(), face_modes=face_modes)
        return Method(settings.coupling, settings.advection, basis)

    def check_memory(self, grid: Grid, level: int, corrected: bool = False) -> None:
        """`corrected` allows for an estimate of the error too."""
        width, unknowns = min(grid.layout.shape), [sizes.unknowns for sizes in self.model.levels[level]]
        if self.method(level).coupling == "penalty":
            size = np.array([item.size for item in unknowns])[grid.component].mean()
            needed, remedy = penalty_size(grid.size, width, int(size), self._single), "use --coupling condensed"
        else:
            size = np.array([item.velocity_size for item in unknowns])[grid.component].mean()
            modes = math.ceil(self.model.face_modes(level) * math.sqrt(max(grid.box.size)))
            needed = condensed_size(grid.size, width, int(size), modes, self._dtype is np.float32)
            remedy = "lower solver.face_modes, or use a smaller array"
        richer = "the richer model for " if level > CONFIGURED else ""
        needed.check(f"{richer}this array of {grid.size:,} cells", remedy)
        if corrected:
            sweeps = correction_bytes(full_order_unknowns(grid, self.model.spaces), grid.size)
            held = needed.bytes + self._ranks.size * sweeps
            remedy = "estimate it on a smaller array of the same kind"
            needed._replace(bytes=held).check(f"the error estimate of {grid.size:,} cells", remedy)

    def solve(self, problem: Problem, cost: Cost, persist: bool = True) -> Solution:
        if self.settings.coupling == "condensed":
            return self.refine(problem, CONFIGURED, self._first_guess(problem, cost), cost, persist=persist)
        from crom_cli.assembly.penalty import PenaltySystem  # late, as it brings SciPy

        components = self.model.components(CONFIGURED, self.settings.advection)
        return cost.of(
            lambda: PenaltySystem(problem, components, self._ranks, self._single),
            lambda system: steady_flow(
                system, self.tolerance, self.settings.max_iterations, cost.effort, persist=persist
            ),
        )

    def refine(
        self,
        problem: Problem,
        level: int,
        guess: Solution | None,
        cost: Cost,
        tolerance: float | None = None,
        persist: bool = True,
    ) -> Solution:
        """Solve at one level with the condensed coupling, starting from a solution at another."""
        if guess:  # which has found the body force too, if that is an unknown
            problem = replace(problem, body_force=guess.problem.body_force)

        def solve(system: CondensedSystem) -> Solution:
            start = system.state_from(guess) if guess else None
            return steady_flow(
                system, tolerance or self.tolerance, self.settings.max_iterations, cost.effort, start, persist
            )

        return cost.of(self._condensed(problem, level), solve)

    def response(self, solution: Solution, level: int) -> ReducedResponse:
        return ReducedResponse(self._condensed(solution.problem, level)(), solution)

    def _first_guess(self, problem: Problem, cost: Cost) -> Solution | None:
        """The small level does Newton's early steps at a tenth of their cost."""
        if problem.inertia:
            with suppress(NotConvergedError):
                return cost.of(self._condensed(problem, FIRST_GUESS), lambda system: rough_flow(system, cost.effort))
        return None

    def _condensed(self, problem: Problem, level: int) -> Callable[[], CondensedSystem]:
        # These are the same for every case, so they count as loading and not as solving.
        interiors = self.model.interiors(level, self.settings.advection, self._dtype)
        return lambda: CondensedSystem(problem, interiors, self._ranks)
