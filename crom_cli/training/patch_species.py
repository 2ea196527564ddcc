"""The species beyond the sides where a patch was cut from its array."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crom_cli.artifacts.lessons import Patch
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.species.conditions import CutValues
from crom_cli.physics.transport.scalar_component import ScalarComponent, applied
from crom_cli.training.random_species import met_ranges, random_profile


def with_known_cuts(problem: Problem, original: Problem, patch: Patch, scalars: Sequence[ScalarComponent]) -> Problem:
    """`original` is the array that the patch's species are from, before any swap."""
    assert problem.transport and original.transport
    components, cuts = original.grid.component[patch.cells], {}
    for number, side in problem.cuts:
        index = int(components[number])
        states, trace = patch.species[index][(components[:number] == index).sum()], scalars[index].traces[side]
        values = applied(trace.values, states) + original.transport.datum[:, None]
        cuts[number, side] = CutValues(values, applied(trace.slopes, states))
    return replace(problem, transport=replace(problem.transport, cuts=cuts))


def with_random_cuts(problem: Problem, scalars: Sequence[ScalarComponent], random: np.random.Generator) -> Problem:
    """Before there is any prediction of them."""
    if not problem.transport:
        return problem
    profile, cuts = random_profile(met_ranges(problem.transport), problem.grid.box.dimension, random), {}
    for number, side in problem.cuts:
        values = profile(problem.grid.side_points(np.array([number]), side, scalars[0].traces[side].rule.points)[0]).T
        cuts[number, side] = CutValues(values, 0 * values)
    return replace(problem, transport=replace(problem.transport, cuts=cuts))
