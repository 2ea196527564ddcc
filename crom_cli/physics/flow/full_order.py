"""Solve a flow with the full-order model, by MUMPS or by preconditioned GMRES."""

import logging
import math
from collections.abc import Sequence
from functools import partial

from crom_cli.config.model import LinearSolver, SolverSettings
from crom_cli.coupling.cost import Cost
from crom_cli.coupling.memory import ArrayShape, SolveSize, unknowns_in
from crom_cli.coupling.solution import States
from crom_cli.physics.base import FULL_ORDER_TOLERANCE, TOO_LARGE_REMEDY
from crom_cli.physics.flow.component import FlowComponent
from crom_cli.physics.flow.memory import full_order_size
from crom_cli.physics.flow.penalty import FlowPenaltySystem
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.flow.space import TaylorHood
from crom_cli.physics.flow.steady import steady_flow
from crom_cli.solvers.newton import Inversion, StalledError
from crom_cli.solvers.ranks import Ranks

log = logging.getLogger(__name__)

# In 3-D the iterative solver is the faster beyond both: in all, and in a plane through the array's middle.
_MANY_UNKNOWNS = 50_000
_LARGE_CUT = 2300
_MUCH_MEMORY = 5e9


def first_inversion(shape: ArrayShape, unknowns: int, wanted: LinearSolver) -> Inversion:
    """Choose the linear solver that is tried first."""
    cut = math.prod(shape.lengths[:-1]) * (unknowns / shape.cells) ** (2 / 3)
    is_large = full_order_size(shape, unknowns, Inversion.EXACT).bytes > _MUCH_MEMORY
    is_expensive = shape.dimension == 3 and (is_large or (unknowns > _MANY_UNKNOWNS and cut > _LARGE_CUT))
    return Inversion.KRYLOV if wanted == "iterative" or (is_expensive and wanted != "direct") else Inversion.EXACT


def first_full_order_size(shape: ArrayShape, unknowns: int, wanted: LinearSolver = "auto") -> SolveSize:
    """Estimate the size of the solve that is tried first."""
    return full_order_size(shape, unknowns, first_inversion(shape, unknowns, wanted))


def check_memory(problem: FlowProblem, spaces: Sequence[TaylorHood], settings: SolverSettings) -> None:
    unknowns = unknowns_in(problem.grid, [space.size for space in spaces])
    size = first_full_order_size(ArrayShape.of(problem.grid), unknowns, settings.linear_solver)
    size.check(f"the full-order model of {unknowns:,} unknowns", TOO_LARGE_REMEDY)


def solve_full_order(
    problem: FlowProblem,
    components: Sequence[FlowComponent],
    settings: SolverSettings,
    cost: Cost,
    persist: bool = True,
    ranks: Ranks | None = None,
    guess: States | None = None,
) -> FlowSolution:
    """Solve the equations as they are posed, with no other outflow condition. Raises NotConvergedError."""
    ranks = ranks or Ranks()
    tolerance = settings.tolerance or FULL_ORDER_TOLERANCE

    def solve(system: FlowPenaltySystem) -> FlowSolution:
        start = system.state_of(guess) if guess else system.uniform_flow()
        return steady_flow(system, tolerance, settings.max_iterations, cost.effort, start, persist).whole()

    def by(inversion: Inversion) -> FlowSolution:
        single = settings.precision == "mixed"
        return cost.of(partial(FlowPenaltySystem, problem, components, ranks, single, inversion), solve)

    shape = ArrayShape.of(problem.grid)
    unknowns = unknowns_in(problem.grid, [component.size for component in components])
    try:
        return by(first_inversion(shape, unknowns, settings.linear_solver))
    except StalledError as stall:
        if not all(ranks.gather(full_order_size(shape, unknowns, Inversion.EXACT).fits())):
            raise StalledError(f"{stall}; the direct solver would need more memory") from None
        if settings.linear_solver == "iterative":
            raise StalledError(f"{stall}; set solver.linear_solver to auto") from None
        log.debug("%s; starting again with the direct solver", stall)
    return by(Inversion.EXACT)
