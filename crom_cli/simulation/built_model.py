"""A built model in memory."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from crom_cli.artifacts.discretisations import read_discretisations
from crom_cli.artifacts.rom import RomFile
from crom_cli.config.model import ModelSettings
from crom_cli.physics.base import FLOW
from crom_cli.physics.basis import Basis
from crom_cli.physics.reduced_model import StoredModel
from crom_cli.physics.registry import physics_of
from crom_cli.simulation.full_order import FullOrderModel


class BuiltModel:
    """Its mappings are by the name of each physics, and their lists have an entry for each component."""

    def __init__(self, rom: RomFile, settings: ModelSettings, warnings: Sequence[str] = ()) -> None:
        """`warnings` are about the model and its components, and go into every report."""
        self.rom = rom
        self.settings = settings
        self.names = settings.names
        self.warnings = warnings
        self.physics = physics_of(settings)
        self._spaces = list(map(rom.spaces, self.names))
        self.spaces = {item.name: [own[item.name] for own in self._spaces] for item in self.physics}
        groups = list(map(rom.group, self.names))
        self.reduced: dict[str, Any] = {}  # each one's `ReducedModel`
        for item in self.physics:
            full_order = partial(self._full_order_components, item.name)
            stored = StoredModel(settings, groups, self.spaces[item.name], full_order, bool(rom.record.learned))
            self.reduced[item.name] = item.reduced_model(stored, self.reduced)

    @property
    def top_level(self) -> int:
        """The richest level that is worth solving at."""
        return int(min(model.top_level for model in self.reduced.values()))

    def mode_counts(self, level: int) -> dict[str, int]:
        return {name: model.mode_count(level) for name, model in self.reduced.items()}

    def velocity_modes(self, level: int) -> int:
        """Return the count by which messages name a level."""
        return self.mode_counts(level)[FLOW]

    def bases(self, level: int) -> dict[str, Sequence[Basis]]:
        return {name: model.bases(level) for name, model in self.reduced.items()}

    @cached_property
    def full_order(self) -> FullOrderModel:
        parts = [
            read_discretisations(self.physics, self.rom.group(name, "discretisation"), spaces)
            for name, spaces in zip(self.names, self._spaces, strict=True)
        ]
        return FullOrderModel(self.settings, parts)

    def _full_order_components(self, physics: str) -> Sequence[Any]:
        return self.full_order.components[physics]
