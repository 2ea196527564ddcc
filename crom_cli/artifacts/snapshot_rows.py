"""What one snapshot holds: a cell's flow, and then, if the model has any, its species."""

from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.model import ModelSettings
from crom_cli.physics.flow.taylor_hood import TaylorHood


class SpeciesRows(NamedTuple):
    values: Array  # (snapshots, species, nodes)
    sizes: Array  # (snapshots, species): of each in the device that the sample is from, or else in the sample
    parameters: Array  # (snapshots, parameters), in the order of their names

    def after(self, flows: Array) -> Array:
        """Whole rows."""
        return np.hstack([flows, self.values.reshape(len(flows), -1), self.sizes, self.parameters])


class Columns(NamedTuple):
    flow: int
    nodes: int
    species: int
    parameters: int

    @classmethod
    def of(cls, model: ModelSettings, space: TaylorHood) -> "Columns":
        return cls(
            space.unknowns.size, space.velocity.size, len(model.species), len(model.parameters) * bool(model.species)
        )

    @property
    def size(self) -> int:
        return self.flow + self.species * (self.nodes + 1) + self.parameters

    @property
    def of_species(self) -> slice:
        return slice(self.flow, self.size)

    def split(self, block: Array) -> SpeciesRows:
        """Rows of the columns `of_species`."""
        values, sizes, parameters = np.split(block, np.cumsum([self.species * self.nodes, self.species]), axis=1)
        return SpeciesRows(values.reshape(len(block), self.species, self.nodes), sizes, parameters)
