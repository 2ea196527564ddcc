"""Solve a problem with the full-order model."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from crom_cli.assembly.problem import Problem
from crom_cli.assembly.solution import Solution, States
from crom_cli.assembly.steady import steady_flow
from crom_cli.config.model import SolverSettings
from crom_cli.geometry.grid import Grid
from crom_cli.physics.flow.component import Component
from crom_cli.physics.flow.taylor_hood import TaylorHood
from crom_cli.simulation.attempts import Cost
from crom_cli.simulation.memory_estimates import full_order_size, full_order_species_size
from crom_cli.solvers.ranks import Ranks

if TYPE_CHECKING:
    from crom_cli.physics.transport.scalar_component import ScalarComponent

FULL_ORDER_TOLERANCE = 1e-9


def full_order_unknowns(grid: Grid, spaces: Sequence[TaylorHood]) -> int:
    return sum(len(cells) * spaces[index].unknowns.size for index, cells in grid.groups.items())


def check_full_order_memory(problem: Problem, spaces: Sequence[TaylorHood]) -> None:
    grid, remedy = problem.grid, "use 'crom predict --estimate', or a smaller array"
    unknowns = full_order_unknowns(grid, spaces)
    full_order_size(unknowns).check(f"the full-order model of {unknowns:,} unknowns", remedy)
    if problem.transport:
        nodes = sum(len(cells) * spaces[index].velocity.size for index, cells in grid.groups.items())
        count = max(map(len, problem.transport.kinetics.groups))
        full_order_species_size(nodes, count).check(
            f"the full-order model of {count} species on {nodes:,} nodes", remedy
        )


def solve_full_order(
    problem: Problem,
    components: Sequence[Component],
    settings: SolverSettings,
    cost: Cost,
    persist: bool = True,
    ranks: Ranks | None = None,
    guess: States | None = None,
) -> Solution:
    from crom_cli.assembly.penalty import PenaltySystem  # late, as it brings SciPy

    ranks, tolerance = ranks or Ranks(), settings.tolerance or FULL_ORDER_TOLERANCE
    return cost.of(
        lambda: PenaltySystem(problem, components, ranks, settings.precision == "mixed"),
        lambda system: steady_flow(
            system,
            tolerance,
            settings.max_iterations,
            cost.effort,
            system.state_of(guess) if guess else system.uniform_flow(),
            persist,
        ).whole(),
    )


def carry_full_order(
    flow: Solution,
    components: "Sequence[ScalarComponent]",
    settings: SolverSettings,
    cost: Cost,
    ranks: Ranks | None = None,
) -> Solution:
    """With its species, if the problem has any."""
    if not flow.problem.transport:
        return flow
    from crom_cli.simulation.carrying import carried, penalty_ways  # late, so that a flow alone does not wait for it

    ways = partial(penalty_ways, components, ranks or Ranks(), settings.precision == "mixed")
    tolerance = settings.tolerance or FULL_ORDER_TOLERANCE
    return carried(flow, components, ways, tolerance, settings.max_iterations, cost.of_species)
