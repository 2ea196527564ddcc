"""The obstacles of one type of cell. Where a neighbour's solid blocks a side, that flat face is an obstacle too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Matrix
from crom_cli.assembly.nitsche import nitsche
from crom_cli.assembly.passages import CellType
from crom_cli.config.species import Place
from crom_cli.fem.footprint import Opening, weights_within
from crom_cli.physics.transport.scalar_component import ScalarComponent, Sites, kept_with_component


class Surfaces(NamedTuple):
    component: ScalarComponent
    walls: Matrix  # the Nitsche term that fixes a value on all the obstacles
    sites: list[tuple[Place, Sites]]


def surfaces_of(item: CellType, components: Sequence[ScalarComponent]) -> Surfaces:
    return _surfaces(components[item.component], tuple(item.openings.values()))


@kept_with_component
def _surfaces(component: ScalarComponent, openings: tuple[Opening, ...]) -> Surfaces:
    walls, sites = component.matrices.walls, [item for item in component.sites.items() if len(item[1].weights)]
    for (side, trace), opening in zip(component.traces.items(), openings, strict=True):
        weights = weights_within(component.footprint.wet[side], trace.rule) - weights_within(opening, trace.rule)
        if len(blocked := np.flatnonzero(weights)):
            terms = trace.values, trace.slopes
            walls = walls + nitsche(terms, terms, weights, trace.penalty)
            sites.append(("obstacles", Sites(trace.values[blocked], weights[blocked])))
    return Surfaces(component, walls, sites)
