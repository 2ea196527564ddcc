"""The group `species` of a component in basis.h5 and rom.h5. One basis serves all species."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.species import PLACES, Place
from crom_cli.physics.transport.scalars_from_modes import ScalarOperators
from crom_cli.physics.transport.transport_matrices import TransportMatrices
from crom_cli.runtime.hdf5 import Group, Tree


class SpeciesBasis(NamedTuple):
    modes: Array  # (modes, nodes): each piece's constant, then the POD modes of the fields less those
    levels: Array  # the count of modes in each
    singular_values: Array
    spread: Array  # as the flow's `Extent`, for the POD modes of the configured level
    reach: Array

    @classmethod
    def read(cls, group: Group) -> "SpeciesBasis":
        return cls._make(map(group.array, cls._fields))


class RateRule(NamedTuple):
    """An empirical quadrature for the rates in one place."""

    weights: Array  # (points,)
    values: Array  # (points, modes)
    positions: Array  # (points, d)
    error: Array


@dataclass(frozen=True)
class ReducedSpecies:
    operators: ScalarOperators  # of the richest level
    tensor: Array  # of the configured one, as `TensorCarrying` takes it
    rules: dict[int, dict[Place, RateRule]]  # by level, from the configured one

    def tree(self, basis: SpeciesBasis) -> Tree:
        rules = {level: {place: rule._asdict() for place, rule in own.items()} for level, own in self.rules.items()}
        return basis._asdict() | {
            "modes": basis.modes.astype(np.float32),
            "operators": self.operators._asdict() | {"matrices": self.operators.matrices._asdict()},
            "tensor": self.tensor.astype(np.float32),
            "rules": rules,
        }


def read_operators(species: Group) -> ScalarOperators:
    group = species.group("operators")
    by_side = (
        [own.array(str(index)) for index in range(len(own.names()))] for own in map(group.group, ("values", "slopes"))
    )
    return ScalarOperators(
        TransportMatrices._make(map(group.group("matrices").array, TransportMatrices._fields)), *by_side
    )


def read_rules(species: Group, level: int) -> dict[Place, RateRule]:
    group = species.group("rules", str(level))
    return {
        place: RateRule._make(map(group.group(place).array, RateRule._fields)) for place in PLACES if place in group
    }
