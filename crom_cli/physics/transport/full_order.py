"""Solve the species in the penalty coupling, which is the full-order model's."""

from collections.abc import Sequence
from functools import partial

from crom_cli.config.model import SolverSettings
from crom_cli.coupling.cost import Cost
from crom_cli.physics.base import FULL_ORDER_TOLERANCE
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.component import TransportComponent
from crom_cli.physics.transport.penalty import TransportPenaltySystem
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.steady import Assemble, SteadyTransport
from crom_cli.solvers.ranks import Ranks


def solve_full_order(
    problem: TransportProblem,
    components: Sequence[TransportComponent],
    flow: FlowSolution,
    settings: SolverSettings,
    cost: Cost,
    ranks: Ranks | None = None,
) -> TransportSolution:
    """Solve all species on a known flow. One system serves, as Newton's method changes precision if it must."""

    def assemblers(_: int, is_stiff: bool) -> list[Assemble]:
        single = settings.precision == "mixed" and not is_stiff
        return [partial(TransportPenaltySystem, ranks=ranks or Ranks(), single=single)]

    tolerance = settings.tolerance or FULL_ORDER_TOLERANCE
    solver = SteadyTransport(flow, assemblers, tolerance, settings.max_iterations, cost)
    return solver.solve(TransportSolution.unsolved(problem, components))
