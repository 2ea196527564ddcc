"""Solve one problem with the full-order or the reduced model."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from crom_cli.assembly.condensed import CondensedSystem
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.solution import Solution
from crom_cli.assembly.steady import ArraySystem, rough_flow, steady_flow
from crom_cli.config.model import SolverSettings
from crom_cli.errors import ComputationError
from crom_cli.fem.component import Component
from crom_cli.geometry.grid import Grid
from crom_cli.solvers.newton import Effort, NotConvergedError
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.levels import CONFIGURED, FIRST_GUESS
from crom_cli.stages.memory import check_memory, condensed_bytes, full_order_bytes, penalty_bytes
from crom_cli.stages.rom import Rom

log = logging.getLogger(__name__)

FULL_ORDER_TOLERANCE = 1e-9
REDUCED_TOLERANCE = 1e-4  # far below a reduced model's own error
_ESTIMATE_TOLERANCE = 3e-4  # the richer solve has only to be closer than the error that it measures
_SINGLE_RESIDUAL_LIMIT = 1e-5  # tighter tolerances need the advection in double precision

BACKFLOW_NOTICE = (
    "no steady flow was found with the plain outflow condition, so the backflow-stable one was used; "
    "it changes the equations only where fluid enters through an outflow side (set 'backflow' to choose)"
)


@dataclass
class Cost:
    """What all the attempts at one case took."""

    effort: Effort = field(default_factory=Effort)
    seconds: float = 0.0
    assembly_seconds: float = 0.0
    unknowns: int = 0
    flops: float = 0.0  # of the last factorisation

    def of(self, assemble: Callable[[], ArraySystem], solve: Callable[[ArraySystem], Solution]) -> Solution:
        start = time.perf_counter()
        try:
            system = assemble()
            self.assembly_seconds += time.perf_counter() - start
            solution = solve(system)
            self.unknowns, self.flops = system.unknowns, system.solver.flops
            return solution
        finally:
            self.seconds += time.perf_counter() - start


def with_backflow_fallback(solve: Callable[[Problem, bool], Solution], problem: Problem, allowed: bool) -> Solution:
    """`solve` is told whether this is the last resort. The solution's problem says which equations it solved."""
    may_retry = allowed and problem.inertia and problem.grid.has_outflow and not problem.stable_backflow
    try:
        try:
            return solve(problem, not may_retry)
        except NotConvergedError as failure:
            if not may_retry:
                raise
            log.info("with the plain outflow condition, %s", failure)
        return solve(replace(problem, stable_backflow=True), True)
    except NotConvergedError as failure:
        remedy = (
            "set 'backflow: stable', or lower"
            if problem.grid.has_outflow and not (may_retry or problem.stable_backflow)
            else "lower"
        )
        raise ComputationError(
            f"Newton's method did not converge: {failure}. The flow may have no steady state; "
            f"{remedy} the Reynolds number"
        ) from None


def check_full_order_memory(grid: Grid, sizes: Sequence[int]) -> None:
    unknowns = int(np.array(sizes)[grid.component].sum())
    check_memory(
        full_order_bytes(unknowns),
        f"the full-order model of {unknowns:,} unknowns",
        "use 'crom predict --estimate', or a smaller array",
    )


def solve_full_order(
    problem: Problem, components: Sequence[Component], settings: SolverSettings, cost: Cost, persist: bool = True
) -> Solution:
    from crom_cli.assembly.penalty import PenaltySystem

    def solve(system: ArraySystem) -> Solution:
        assert isinstance(system, PenaltySystem)
        tolerance = settings.tolerance or FULL_ORDER_TOLERANCE
        return steady_flow(system, tolerance, settings.max_iterations, cost.effort, system.uniform_flow(), persist)

    ranks = Ranks()
    return cost.of(lambda: PenaltySystem(problem, components, ranks, settings.precision == "mixed"), solve)


class ReducedSolver:
    def __init__(self, rom: Rom, settings: SolverSettings) -> None:
        self.rom, self.settings, self._ranks = rom, settings, Ranks()
        self.tolerance = settings.tolerance or REDUCED_TOLERANCE
        self._single = settings.precision == "mixed"
        self._dtype = np.float32 if self._single and self.tolerance >= _SINGLE_RESIDUAL_LIMIT else np.float64

    def check_memory(self, grid: Grid, level: int) -> None:
        width, sizes = min(grid.layout.shape), np.array(self.rom.sizes(level))[grid.component]
        if self.settings.coupling == "penalty" and level == CONFIGURED:
            needed = penalty_bytes(grid.size, width, int(sizes.sum(axis=1).mean()), self._single)
            remedy = "use --coupling condensed"
        else:
            needed = condensed_bytes(
                grid.size, width, int(sizes[:, 0].mean()), self.rom.face_modes(level), self._dtype is np.float32
            )
            remedy = "lower solver.face_modes, or spread it over machines with mpiexec"
        richer = "the richer model for " if level > CONFIGURED else ""
        check_memory(needed, f"{richer}this array of {grid.size:,} cells", remedy)

    def solve(self, problem: Problem, cost: Cost, persist: bool = True) -> Solution:
        if self.settings.coupling == "condensed":
            return self.refine(problem, CONFIGURED, self._first_guess(problem, cost), cost, persist=persist)
        from crom_cli.assembly.penalty import PenaltySystem

        components = self.rom.components(CONFIGURED, self.settings.advection)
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

        def solve(system: ArraySystem) -> Solution:
            assert isinstance(system, CondensedSystem)
            start = system.state_from(guess) if guess else None
            return steady_flow(
                system, tolerance or self.tolerance, self.settings.max_iterations, cost.effort, start, persist
            )

        return cost.of(self._condensed(problem, level), solve)

    def check(self, solution: Solution, cost: Cost) -> Solution:
        """The same flow at the next level. Its distance from `solution` estimates that solution's error."""
        return self.refine(
            solution.problem, CONFIGURED + 1, solution, cost, self.settings.tolerance or _ESTIMATE_TOLERANCE
        )

    def _first_guess(self, problem: Problem, cost: Cost) -> Solution | None:
        """The small level does Newton's early steps at a tenth of their cost."""
        if problem.inertia:
            with suppress(NotConvergedError):
                return cost.of(self._condensed(problem, FIRST_GUESS), lambda system: rough_flow(system, cost.effort))
        return None

    def _condensed(self, problem: Problem, level: int) -> Callable[[], ArraySystem]:
        operators = self.rom.eliminations(
            level, self.settings.advection, self._dtype
        )  # part of loading: the same for every case
        return lambda: CondensedSystem(problem, operators, self.rom.face_modes(level), self._ranks)
