"""The plan: which samples a model needs, given those that it already has.

Samples come in series. The first draws from all the components that the model began with. Adding components appends
a series that favours the new ones. A series is stale when one of its components has changed, or a setting other than
the count of samples; and so is every series after it. A series from `--learn` is a lesson, and only a change of the
cells or of the reactions makes it stale.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import ClassVar

import numpy as np

from crom_cli.arrays import Array
from crom_cli.artifacts.base import Artifact, StageRecord
from crom_cli.artifacts.lessons import Homework, KnownTransport, Learned, Lesson
from crom_cli.artifacts.mesh_groups import discretisation_tree, mesh_digest, read_discretisation
from crom_cli.artifacts.provenance import fingerprint
from crom_cli.artifacts.snapshot_rows import Columns
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.config.model import ModelSettings
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.records import Record, omitted

SAMPLED_SECTIONS = (
    *("viscosity", "density", "cell_size", "depth", "equations", "components", "mesh", "sampling"),
    *("species", "parameters", "reactions", "dimensions"),
)

Key = tuple[int, int]  # a sample's series, and its number within that


class Series(Record):
    id: str
    pool: list[str]  # the components that it draws from
    new: list[str]  # those that no earlier series of its kind has
    lesson: Lesson | None = omitted()  # None for random samples
    transport: KnownTransport | None = omitted()  # what the species of random samples are drawn around


class PlanRecord(StageRecord):
    series: list[Series]

    @classmethod
    def of(cls, settings: SettingsDump, series: list[Series]) -> "PlanRecord":
        identity = fingerprint([item.plain() for item in series], settings["sampling"]["samples"])
        return cls(settings=settings, series=series, id=identity)

    def current_series(self, model: ModelFile) -> list[Series]:
        now, then = model.sections(SAMPLED_SECTIONS), self.settings
        if _of_a_lesson(now) != _of_a_lesson(then):
            return []
        same_draws = _of_every_series(now) == _of_every_series(then)
        same = {name for name, geometry in then["components"].items() if now["components"].get(name) == geometry}
        return list(takewhile(lambda item: same.issuperset(item.pool) and (same_draws or item.lesson), self.series))

    @property
    def learned(self) -> Learned | None:
        if not (lessons := [item.lesson for item in self.series if item.lesson]):
            return None
        devices = [device for lesson in lessons for device in lesson.devices]
        distinct = [device for number, device in enumerate(devices) if device not in devices[:number]]
        return Learned(
            fineness=lessons[-1].fineness,
            devices=distinct,
            samples=sum(self.counts()),
            has_random_samples=len(lessons) < len(self.series),
        )

    @property
    def sampled_transport(self) -> KnownTransport | None:
        return next((item.transport for item in self.series if item.transport), None)

    def counts(self) -> list[int]:
        """Samples in each series: enough to give its new components their share of snapshots."""
        samples = self.settings["sampling"]["samples"]
        return [
            len(item.lesson.importance)
            if item.lesson
            else math.ceil(samples * min(1, 2 * len(item.new) / len(item.pool)))
            for item in self.series
        ]


def _of_a_lesson(settings: SettingsDump) -> list[object]:
    """Its states are in viscous units and it has its own numbers, so the fluid and the parameters' values are free."""
    names = [sorted(settings.get(key, ())) for key in ("species", "parameters")]
    return [settings.get(key) for key in ("cell_size", "depth", "mesh", "reactions", "dimensions")] + [
        names * bool(names[0])
    ]


def _of_every_series(settings: SettingsDump) -> SettingsDump:
    return settings | {"components": None, "sampling": settings["sampling"] | {"samples": None}}


@dataclass(frozen=True)
class Plan:
    record: PlanRecord
    discretisations: dict[str, Discretisation]
    homework: Homework | None = None  # of the last series, if that is a lesson still to solve

    @property
    def series(self) -> list[Series]:
        return self.record.series

    @property
    def model(self) -> ModelSettings:
        return ModelSettings.of(self.record.settings, self.record.settings.get("dimensions", 2))

    def columns(self, name: str) -> Columns:
        return Columns.of(self.model, self.discretisations[name].space)

    def keys(self) -> list[Key]:
        return [(series, number) for series, count in enumerate(self.record.counts()) for number in range(count)]

    @property
    def unsampled(self) -> list[str]:
        return [name for name in self.discretisations if not any(name in item.pool for item in self.series)]

    def with_random_series(self, transport: KnownTransport | None = None) -> "Plan":
        """For the components that have none."""
        new = [
            name
            for name in self.discretisations
            if not any(name in item.pool for item in self.series if not item.lesson)
        ]
        source, transport = _of_every_series(self.record.settings), self.record.sampled_transport or transport
        return (
            self._with_series(new, [source, transport.plain()] if transport else source, transport=transport)
            if new
            else self
        )

    def with_lesson(self, lesson: Lesson, homework: Homework) -> "Plan":
        cases = [design.case for design in homework.designs]
        layouts = [design.layout.tolist() for design in homework.designs]
        return replace(self._with_series(self.unsampled, [lesson.plain(), cases, layouts], lesson), homework=homework)

    def _with_series(
        self, new: list[str], source: object, lesson: Lesson | None = None, transport: KnownTransport | None = None
    ) -> "Plan":
        meshes = {name: mesh_digest(part.space) for name, part in self.discretisations.items()}
        identity = fingerprint(source, meshes, [item.plain() for item in self.series])
        series = Series(id=identity, pool=list(self.discretisations), new=new, lesson=lesson, transport=transport)
        return Plan(PlanRecord.of(self.record.settings, [*self.series, series]), self.discretisations)

    def shares(self, series: int) -> Array:
        """The chance of each component in a cell. New components fill half of the cells, or more."""
        pool, new = self.series[series].pool, self.series[series].new
        boost = max(1.0, (len(pool) - len(new)) / len(new))
        return np.array([(name in pool) * (boost if name in new else 1.0) for name in self.discretisations])


class PlanFile(Artifact[PlanRecord]):
    """The plan of an unfinished `crom sample`, in the journal."""

    kinds: ClassVar[tuple[str, ...]] = ("plan",)
    record_type, space_group = PlanRecord, ("discretisation", "space")

    def plan(self) -> Plan:
        names = self.record.series[-1].pool
        parts = {name: read_discretisation(self.group(name, "discretisation")) for name in names}
        return Plan(self.record, parts, Homework.read(self.file.group("homework")) if "homework" in self.file else None)

    @classmethod
    def write_plan(cls, path: Path, plan: Plan) -> None:
        trees = {name: {"discretisation": discretisation_tree(part)} for name, part in plan.discretisations.items()}
        cls._write(path, plan.record, trees, homework=plan.homework and plan.homework.tree())


def kept_plan(
    model: ModelFile, earlier: Sequence[PlanFile], discretise: Callable[[list[str]], dict[str, Discretisation]]
) -> Plan:
    """What is still current of whichever earlier plan has the most to offer. It may have no series."""
    settings = model.sections(SAMPLED_SECTIONS)
    offers = [(file.record.current_series(model), file) for file in earlier]
    series, file = max(
        offers, key=lambda offer: (len(offer[0][-1].pool), len(offer[0])) if offer[0] else (0, 0), default=([], None)
    )
    parts, homework = {}, None
    if series and file:
        stored = file.plan()
        parts = {name: stored.discretisations[name] for name in series[-1].pool}
        homework = stored.homework if series == stored.series else None
    if new := [name for name in model.names if name not in parts]:
        parts |= discretise(new)
    return Plan(PlanRecord.of(settings, series), {name: parts[name] for name in model.names}, homework)
