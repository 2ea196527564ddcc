"""The attempts at one case: what they cost, and the second outflow condition that one may fall back on."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeVar

from crom_cli.assembly.array_system import Coupled
from crom_cli.assembly.problem import Problem
from crom_cli.errors import ComputationError
from crom_cli.solvers.failures import explained_failures
from crom_cli.solvers.newton import Effort, Inversion, NotConvergedError, StalledError

if TYPE_CHECKING:
    from crom_cli.assembly.species.species_system import SpeciesSystem

log = logging.getLogger(__name__)

BACKFLOW_NOTICE = (
    "no steady flow was found with the plain outflow condition, so the backflow-stable one was used; "
    "it changes the equations only where fluid enters through an outflow side (set 'backflow' to choose)"
)
_TURBULENT = 2000

System = TypeVar("System", bound="Coupled | SpeciesSystem")
Found = TypeVar("Found")


@dataclass
class Cost:
    effort: Effort = field(default_factory=Effort)
    seconds: float = 0.0
    assembly_seconds: float = 0.0
    unknowns: int = 0  # of the last system
    flops: float = 0.0  # of the last factorisation
    ordering: str | None = None  # likewise
    inversion: Inversion = Inversion.EXACT  # likewise

    @property
    def is_direct(self) -> bool:
        return self.inversion is Inversion.EXACT

    @property
    def linear_solver(self) -> Literal["direct", "two-level", "iterative"]:
        return "direct" if self.is_direct else "iterative" if self.inversion is Inversion.KRYLOV else "two-level"

    @cached_property
    def of_species(self) -> "Cost":
        """Kept apart: the rest is the flow's."""
        return Cost()

    def of(self, assemble: Callable[[], System], solve: Callable[[System], Found]) -> Found:
        start = time.perf_counter()
        try:
            with explained_failures():
                system = assemble()
                self.assembly_seconds += time.perf_counter() - start
                solution = solve(system)
            self.unknowns, self.flops = system.unknowns, system.solver.flops
            self.ordering, self.inversion = system.solver.ordering, system.inversion
            return solution
        finally:
            self.seconds += time.perf_counter() - start


def with_backflow_fallback(solve: Callable[[Problem, bool], Found], problem: Problem, allowed: bool) -> Found:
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
    except StalledError as failure:
        raise ComputationError(f"Newton's method did not converge: {failure}") from None
    except NotConvergedError as failure:
        remedy = (
            "set 'backflow: stable', or lower"
            if problem.grid.has_outflow and not (may_retry or problem.stable_backflow)
            else "lower"
        )
        reynolds = max((abs(velocity).max() for velocity in problem.inlet_velocities), default=0)
        hint = f", which is {reynolds:.2g} on a cell; are the velocity, viscosity and cell_size in one system of units?"
        raise ComputationError(
            f"Newton's method did not converge: {failure}. The flow may have no steady state; "
            f"{remedy} the Reynolds number{hint * bool(reynolds > _TURBULENT)}"
        ) from None
