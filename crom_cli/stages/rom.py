"""A built model, read from rom.h5 one level at a time."""

from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.cell_elimination import CellElimination
from crom_cli.config.document import matching_key
from crom_cli.config.load import load_case
from crom_cli.config.model import ModelSettings
from crom_cli.errors import InputError
from crom_cli.fem.component import Component, Side, SideRule
from crom_cli.fem.fields import FieldBasis
from crom_cli.fem.reduced_advection import EqpAdvection, ReducedAdvection, TensorAdvection
from crom_cli.geometry.layout import layout_of, layout_rows
from crom_cli.stages.components import read_discretisation, read_space
from crom_cli.stages.levels import CONFIGURED, face_modes_at
from crom_cli.stages.project import Project
from crom_cli.store.artifact import Artifact


def portable_model(project: Project) -> dict[str, Any]:
    """The model's settings, with its case's layout file written out, so that they need no other file."""
    document = project.model.document.section("case")
    case = dict(document.data)
    with suppress(InputError):  # a faulty case is reported when it is used
        if (source := load_case(document)).settings.layout.file:
            case[matching_key(case, "layout")] = {"rows": layout_rows(layout_of(source, project.names), project.names)}
    return project.record | {"case": case or None}


class Rom:
    def __init__(self, artifact: Artifact, settings: ModelSettings) -> None:
        self.artifact, self.settings = artifact, settings
        self.names = sorted(artifact.record["settings"]["components"])
        self.groups = [artifact.group("components", name) for name in self.names]
        self.levels = np.stack([group.array("levels") for group in self.groups], axis=1)  # (level, component, 3)
        self._operators = [group.group("operators") for group in self.groups]
        self.rule = SideRule(
            self._operators[0].group("rule").array("points"), self._operators[0].group("rule").array("weights")
        )
        self.forces = [group.array("force") for group in self._operators]
        self.components = cache(self._components)
        self.eliminations = cache(self._eliminations)
        self.field_bases = cache(self._field_bases)

    @property
    def path(self) -> Path:
        return self.artifact.path

    @cached_property
    def top_level(self) -> int:
        """The richest level that adds modes to every component."""
        level = CONFIGURED
        while level + 1 < len(self.levels) and (self.levels[level + 1, :, 0] > self.levels[level, :, 0]).all():
            level += 1
        return level

    def require_reserve(self) -> None:
        if self.top_level == CONFIGURED:
            raise InputError(
                f"{self.path} has no richer basis to estimate the error with; "
                "raise basis.reserve or sampling.samples, and run 'crom run'"
            )

    def face_modes(self, level: int) -> int:
        """No more than the side quadrature resolves."""
        return min(face_modes_at(level, self.settings.solver.face_modes), len(self.rule.points) // 2)

    def sizes(self, level: int) -> list[tuple[int, int]]:
        """Each component's velocity and pressure unknowns."""
        return [(velocity + extra, pressure) for velocity, pressure, extra in self.levels[level].tolist()]

    def _components(self, level: int, advection: str) -> list[Component]:
        return [self._component(index, level, advection) for index in range(len(self.names))]

    @cached_property
    def _stored(self) -> list[dict[str, Any]]:
        return [
            {
                name: group.array(name)
                for name in ("velocity_size", "linear", "mass", "integrals", "force", "unit_pressure")
            }
            | {"sides": [group.group("sides", str(side)).arrays() for side in range(4)]}
            for group in self._operators
        ]

    def _component(self, index: int, level: int, advection: str) -> Component:
        stored, (velocity, pressure) = self._stored[index], self.sizes(level)[index]
        kept = np.r_[:velocity, stored["velocity_size"] + np.arange(pressure)]
        return Component(
            velocity_size=velocity,
            linear=stored["linear"][np.ix_(kept, kept)],
            mass=stored["mass"][np.ix_(kept, kept)],
            integrals=stored["integrals"][:, kept],
            force=stored["force"][:, kept],
            unit_pressure=stored["unit_pressure"][kept],
            sides=tuple(
                Side(
                    side["velocity"][:, kept],
                    side["traction"][:, kept],
                    side["pressure"][:, kept],
                    float(side["penalty"]),
                )
                for side in stored["sides"]
            ),
            rule=self.rule,
            advection=self._advection(index, velocity, advection if level <= CONFIGURED else "tensor"),
        )

    def _advection(self, index: int, size: int, method: str) -> ReducedAdvection:
        """The empirical quadrature is fitted to the configured level, and cannot serve a richer one."""
        group = self.groups[index]
        if method == "eqp":
            return EqpAdvection(group.group("eqp").array("weights"), group.group("eqp").array("fields")[..., :size])
        return TensorAdvection(np.ascontiguousarray(group.array("tensor", slice(size * (size + 1) // 2))[:, :size]))

    def _eliminations(self, level: int, advection: str, dtype: type) -> list[CellElimination]:
        return [
            CellElimination(component, self.face_modes(level), dtype) for component in self.components(level, advection)
        ]

    def _field_bases(self, level: int) -> list[FieldBasis]:
        return [
            FieldBasis(
                read_space(group.group("discretisation", "space")),
                group.array("velocity_modes", slice(velocity)),
                group.array("pressure_modes", slice(pressure)),
            )
            for group, (velocity, pressure) in zip(self.groups, self.sizes(level), strict=True)
        ]

    @cached_property
    def full_order(self) -> list[Component]:
        from crom_cli.fem.full_order import full_order_components

        return full_order_components([read_discretisation(group.group("discretisation")) for group in self.groups])

    @cached_property
    def training_extent(self) -> list[tuple[Array, float]]:
        """Each component's spread and reach."""
        return [(group.array("spread"), float(group.array("reach"))) for group in self.groups]
