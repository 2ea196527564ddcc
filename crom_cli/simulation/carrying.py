"""Solve the species on a solved flow, with either model."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crom_cli.assembly.solution import Solution
from crom_cli.assembly.species.carrier import Carrier
from crom_cli.assembly.species.species_solution import SpeciesStates
from crom_cli.assembly.species.species_system import SpeciesSystem
from crom_cli.assembly.species.steady_species import RateNotFiniteError, steady_group, unsolved
from crom_cli.errors import ComputationError, SpeciesError
from crom_cli.physics.transport.scalar_component import ScalarComponent
from crom_cli.simulation.attempts import Cost
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.solvers.ranks import Ranks

log = logging.getLogger(__name__)

_NOTABLE_INFLOW = 0.01  # of all that passes the housing

Assemble = Callable[[Sequence[int], SpeciesStates], SpeciesSystem]  # for a group, given those before it


def carried(
    flow: Solution,
    components: Sequence[ScalarComponent],
    ways: Callable[[int], Sequence[Assemble]],
    tolerance: float,
    max_iterations: int,
    cost: Cost,
) -> Solution:
    """`ways` gives the systems to try in turn, for a group of so many species."""
    found = unsolved(flow.problem, components)
    for group in found.transport.kinetics.groups:
        solve = partial(
            steady_group,
            known=found,
            group=group,
            tolerance=tolerance,
            max_iterations=max_iterations,
            effort=cost.effort,
        )
        names = ", ".join(f"'{found.transport.names[species]}'" for species in group)
        *others, last = ways(len(group))
        for assemble in (*others, last):
            try:
                found = cost.of(partial(assemble, group, found.states), solve)
                break
            except RateNotFiniteError as fault:
                raise SpeciesError(f"{fault}; keep the law in its range, for example with max(…, 1e-9)") from None
            except NotConvergedError as failure:
                log.debug("for %s, %s", names, failure)
                if assemble is last:
                    cause = next(iter(unfed_inlets(flow)), "the reactions may run away, or be too fast for the mesh")
                    raise SpeciesError(f"Newton's method did not converge for {names}: {failure}; {cause}") from None
            except ComputationError as failure:
                raise SpeciesError(f"there is no solution for {names}: {failure}") from None
    return replace(flow, species=found)


def penalty_ways(
    flow: Solution, components: Sequence[ScalarComponent], ranks: Ranks, single: bool, _: int
) -> list[Assemble]:
    from crom_cli.assembly.species.penalty_species import PenaltySpecies  # late, as it brings SciPy

    precisions = (True, False) if single else (False,)
    return [partial(PenaltySpecies, Carrier.of(flow), components, ranks, single=item) for item in precisions]


def unfed_inlets(flow: Solution) -> list[str]:
    """A sentence for each port through which fluid enters with no values of its own."""
    grid, transport = flow.problem.grid, flow.problem.transport
    assert transport
    least = _NOTABLE_INFLOW * np.abs(flow.fluxes[grid.is_bounded]).sum() / 2
    return [
        f"fluid enters through {stretch.title}, which has no 'species', so nothing says what it brings; add that key"
        for number, stretch in enumerate(grid.stretches)
        if stretch.name and not transport.is_fixed[number].any() and -flow.fluxes[grid.stretch == number].sum() > least
    ]
