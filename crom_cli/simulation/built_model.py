"""A built model in memory. Each level is read from rom.h5 when it is first wanted, and then kept."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from crom_cli.artifacts.basis import Extent, Level
from crom_cli.artifacts.rom import RomFile
from crom_cli.assembly.cell_interior import CellInterior
from crom_cli.config.model import AdvectionMethod, ModelSettings
from crom_cli.physics.flow.component import Component, Operators
from crom_cli.physics.flow.expansion import Modes
from crom_cli.physics.flow.from_modes import truncate
from crom_cli.physics.flow.reduced_advection import EqpAdvection, ReducedAdvection, TensorAdvection
from crom_cli.physics.flow.units import plate_drag
from crom_cli.reduction.levels import CONFIGURED, face_modes_at

if TYPE_CHECKING:
    from crom_cli.physics.flow.higher_order import HigherOrder


class BuiltModel:
    """Its lists have an entry for each component."""

    def __init__(self, rom: RomFile, settings: ModelSettings, notes: Sequence[str] = ()) -> None:
        self.rom, self.settings, self.names, self.notes = rom, settings, settings.names, notes
        self.levels: list[tuple[Level, ...]] = list(zip(*map(rom.levels, self.names), strict=True))  # by level
        self.spaces = [rom.space(name) for name in self.names]
        self._operators = [
            rom.operators(name, space.footprint) for name, space in zip(self.names, self.spaces, strict=True)
        ]
        self.components = cache(self._components)
        self._truncated = cache(self._truncate)
        self.interiors = cache(self._interiors)
        self.modes = cache(self._modes)

    def largest(self, level: int) -> Level:
        """The most modes of each kind that a component has."""
        return Level(*map(max, zip(*self.levels[level], strict=True)))

    @cached_property
    def top_level(self) -> int:
        """The richest level that adds modes to every component."""
        level = CONFIGURED
        while level + 1 < len(self.levels) and all(
            richer.velocity > own.velocity for own, richer in zip(*self.levels[level : level + 2], strict=True)
        ):
            level += 1
        return level

    def face_modes(self, level: int) -> int:
        """No more than the side quadrature resolves."""
        points = max(len(trace.penalty) for trace in self._operators[0].traces.values())
        return min(face_modes_at(level, self.settings.solver.face_modes), points // 2)

    def _truncate(self, level: int) -> list[Operators]:
        return [truncate(item, sizes.unknowns) for item, sizes in zip(self._operators, self.levels[level], strict=True)]

    def _components(self, level: int, method: AdvectionMethod, dtype: type = np.float64) -> list[Component]:
        # The empirical quadrature is fitted to the configured level, and cannot serve a richer one.
        method = method if level <= CONFIGURED else "tensor"
        return [
            Component.of(operators, self._advection(name, sizes, method, dtype))
            for name, operators, sizes in zip(self.names, self._truncated(level), self.levels[level], strict=True)
        ]

    def _advection(self, name: str, sizes: Level, method: AdvectionMethod, dtype: type) -> ReducedAdvection:
        size = sizes.unknowns.velocity_size
        if method == "eqp":
            rule = self.rom.eqp(name)
            return EqpAdvection(rule.weights, rule.fields[..., :size], dtype)
        return TensorAdvection(self.rom.tensor(name, size), dtype)

    def _interiors(self, level: int, method: AdvectionMethod, dtype: type) -> list[CellInterior]:
        return [CellInterior(item, self.face_modes(level), dtype) for item in self.components(level, method, dtype)]

    def _modes(self, level: int) -> list[Modes]:
        return [self.rom.modes(name, level, space) for name, space in zip(self.names, self.spaces, strict=True)]

    @cached_property
    def full_order(self) -> list[Component]:
        from crom_cli.physics.flow.from_mesh import full_order_components  # late, as it brings SciPy

        return full_order_components([self.rom.discretisation(name) for name in self.names], plate_drag(self.settings))

    @cached_property
    def higher_orders(self) -> "list[HigherOrder]":
        from crom_cli.physics.flow.higher_order import higher_orders  # likewise

        return higher_orders(self.spaces, plate_drag(self.settings))

    @cached_property
    def training_extents(self) -> list[Extent]:
        return [self.rom.extent(name) for name in self.names]
