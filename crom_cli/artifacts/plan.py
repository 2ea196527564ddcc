"""The plan: which samples a model needs, given those that it already has.

Samples come in series. The first draws from all the components that the model began with. Adding components appends
a series that favours the new ones. A series is stale when one of its components has changed or is now read as another
geometry, or when a setting other than the count of samples has changed; and so is every series after it. A series from
`--learn` is an enrichment step, and only a change of the cells or of the reactions makes it stale.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import ClassVar

import numpy as np

from crom_cli.arrays import Array, consecutive_slices
from crom_cli.artifacts.base import Artifact, StageRecord
from crom_cli.artifacts.component_cache import CacheEntry
from crom_cli.artifacts.discretisations import discretisations_tree, read_discretisations
from crom_cli.artifacts.enrichment_steps import EnrichmentStep, Learned, PendingSamples
from crom_cli.artifacts.provenance import fingerprint
from crom_cli.artifacts.reading import Reading, log_faults
from crom_cli.artifacts.rereading import Readings
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.config.model import ModelSettings
from crom_cli.physics.base import FLOW
from crom_cli.physics.coverage import Ranges
from crom_cli.physics.registry import physics_of
from crom_cli.physics.space import Discretisations
from crom_cli.records import OpenRecord, stored_as

SAMPLED_SECTIONS = (
    "viscosity",
    "density",
    "cell_size",
    "depth",
    "equations",
    "components",
    "mesh",
    "sampling",
    "species",
    "parameters",
    "reactions",
    "dimensions",
)
_PENDING = "homework"  # the stored name of the pending samples

Key = tuple[int, int]  # a sample's series, and its number within that


class Series(OpenRecord):
    """A series of samples. Its further keys are the ranges that each physics draws its random samples around."""

    id: str
    pool: list[str]  # the components that it draws from
    new: list[str]  # those that no earlier series of its kind has
    step: EnrichmentStep | None = stored_as("lesson", is_optional=True)  # None for random samples


class PlanRecord(StageRecord):
    """A plan's series, with the settings that they were drawn for."""

    series: list[Series]

    @classmethod
    def of(
        cls, settings: SettingsDump, series: list[Series], readings: Mapping[str, Reading] | None = None
    ) -> "PlanRecord":
        identity = fingerprint([item.plain() for item in series], settings["sampling"]["samples"])
        return cls(settings=settings, series=series, id=identity, readings=dict(readings or {}))

    def current_series(self, model: ModelFile) -> list[Series]:
        """Return the leading series whose settings are still a model's."""
        now = model.sections(SAMPLED_SECTIONS)
        then = self.settings
        if _of_enrichment(now) != _of_enrichment(then):
            return []
        same_draws = _of_every_series(now) == _of_every_series(then)
        same = {name for name, geometry in then["components"].items() if now["components"].get(name) == geometry}
        return list(takewhile(lambda item: same.issuperset(item.pool) and (same_draws or item.step), self.series))

    @property
    def learned(self) -> Learned | None:
        """What the enrichment steps add to the settings, or None if there are none."""
        steps = [item.step for item in self.series if item.step]
        if not steps:
            return None
        devices = [device for step in steps for device in step.devices]
        return Learned(
            truncations=steps[-1].truncations,
            devices=[device for number, device in enumerate(devices) if device not in devices[:number]],
            samples=sum(self.counts()),
            has_random_samples=len(steps) < len(self.series),
        )

    @property
    def sampled(self) -> Ranges:
        """What the random samples are drawn around. Every series of them has the same."""
        return next((item.further_keys for item in self.series if item.further_keys), {})

    def counts(self) -> list[int]:
        """Count the samples of each series. A random one has enough to give its new components their share."""
        samples = self.settings["sampling"]["samples"]
        return [
            len(item.step.importance) if item.step else math.ceil(samples * min(1, 2 * len(item.new) / len(item.pool)))
            for item in self.series
        ]


def _of_enrichment(settings: SettingsDump) -> list[object]:
    """Return the settings that an enrichment step depends on.

    Its states are in viscous units and it has its own numbers, so the fluid and the parameters' values are free.
    """
    species = sorted(settings.get("species", ()))
    parameters = sorted(settings.get("parameters", ())) if species else []
    cells = [settings.get(key) for key in ("cell_size", "depth", "mesh", "reactions", "dimensions")]
    return [*cells, species, parameters]


def _of_every_series(settings: SettingsDump) -> SettingsDump:
    """Return the settings that every random series depends on."""
    return settings | {"components": None, "sampling": settings["sampling"] | {"samples": None}}


@dataclass(frozen=True)
class Plan:
    """The samples that a model needs, with the discretisations that they are solved on."""

    record: PlanRecord
    discretisations: dict[str, Discretisations]  # by the name of each component
    pending: PendingSamples | None = None  # of the last series, if that is an enrichment step still to solve

    @property
    def series(self) -> list[Series]:
        return self.record.series

    @cached_property
    def model(self) -> ModelSettings:
        return ModelSettings.of(self.record.settings, self.record.settings.get("dimensions", 2))

    def columns(self, name: str) -> dict[str, slice]:
        """Return where each physics is in a snapshot of a component."""
        parts = self.discretisations[name]
        sizes = (item.storage.snapshot_size(self.model, parts[item.name].space) for item in physics_of(self.model))
        return dict(zip(parts, consecutive_slices(sizes), strict=True))

    def snapshot_size(self, name: str) -> int:
        return int(max(columns.stop for columns in self.columns(name).values()))

    def keys(self) -> list[Key]:
        return [(series, number) for series, count in enumerate(self.record.counts()) for number in range(count)]

    @property
    def unsampled(self) -> list[str]:
        """The components that no series draws from."""
        return [name for name in self.discretisations if not any(name in item.pool for item in self.series)]

    def with_random_series(self, sampled: Ranges) -> "Plan":
        """Add a series for the components that have no random samples. Earlier ones decide what it is drawn around."""
        drawn = {name for item in self.series if not item.step for name in item.pool}
        new = [name for name in self.discretisations if name not in drawn]
        if not new:
            return self
        settings = _of_every_series(self.record.settings)
        sampled = self.record.sampled or sampled
        return self._with_series(new, [settings, *sampled.values()] if sampled else settings, **sampled)

    def with_step(self, step: EnrichmentStep, pending: PendingSamples) -> "Plan":
        """Add an enrichment step as a series."""
        cases = [design.case for design in pending.designs]
        layouts = [design.layout.tolist() for design in pending.designs]
        return replace(self._with_series(self.unsampled, [step.plain(), cases, layouts], step=step), pending=pending)

    def _with_series(self, new: list[str], source: object, **keys: object) -> "Plan":
        """Add a series whose id is a fingerprint of `source`, the meshes and the series before it."""
        meshes = {name: parts[FLOW].space.digest for name, parts in self.discretisations.items()}
        identity = fingerprint(source, meshes, [item.plain() for item in self.series])
        series = Series.model_validate({"id": identity, "pool": list(self.discretisations), "new": new} | keys)
        record = PlanRecord.of(self.record.settings, [*self.series, series], self.record.readings)
        return Plan(record, self.discretisations)

    def shares(self, series: int) -> Array:
        """Return the chance of each component in a cell. New components fill half of the cells, or more."""
        pool = self.series[series].pool
        new = self.series[series].new
        boost = max(1.0, (len(pool) - len(new)) / len(new))
        weights = {name: boost if name in new else 1.0 for name in pool}
        return np.array([weights.get(name, 0.0) for name in self.discretisations])


class PlanFile(Artifact[PlanRecord]):
    """The plan of an unfinished `crom sample`, in the journal."""

    kinds: ClassVar[tuple[str, ...]] = ("plan",)
    record_type = PlanRecord
    space_group = ("discretisation",)

    def current_series(self, readings: Readings) -> list[Series]:
        """Return the leading series that are not stale, by their settings or by today's reading of their components."""
        misread = self.misread(readings).keys()
        return list(takewhile(lambda item: misread.isdisjoint(item.pool), self.record.current_series(readings.model)))

    def misread(self, readings: Readings) -> dict[str, Reading]:
        """Return the readings with a fault, of the components in the series whose settings are current."""
        series = self.record.current_series(readings.model)
        return {name: own for name, own in readings.of(self, series[-1].pool if series else ()).items() if own.fault}

    def plan(self) -> Plan:
        names = self.record.series[-1].pool
        parts = {name: read_discretisations(self.physics, self.group(name, "discretisation")) for name in names}
        pending = PendingSamples.read(self.file.group(_PENDING), self.physics) if _PENDING in self.file else None
        return Plan(self.record, parts, pending)

    @classmethod
    def write_plan(cls, path: Path, plan: Plan) -> None:
        trees = {name: {"discretisation": discretisations_tree(parts)} for name, parts in plan.discretisations.items()}
        cls._write(path, plan.record, trees, **{_PENDING: plan.pending and plan.pending.tree(physics_of(plan.model))})


def kept_plan(
    readings: Readings, earlier: Sequence[PlanFile], discretise: Callable[[list[str]], dict[str, CacheEntry]]
) -> Plan:
    """Return what is still current of whichever earlier plan has the most to offer. It may have no series."""
    model = readings.model
    offers = [(file.current_series(readings), file) for file in earlier]
    series, file = max(
        offers, key=lambda offer: (len(offer[0][-1].pool), len(offer[0])) if offer[0] else (0, 0), default=([], None)
    )
    for other in earlier:
        if len(other.record.current_series(model)) > len(series):  # it would have offered more
            log_faults(other.misread(readings).values())
    entries = {}
    pending = None
    if series and file:
        stored = file.plan()
        kept = readings.of(file, series[-1].pool)
        entries = {name: CacheEntry(stored.discretisations[name], reading) for name, reading in kept.items()}
        pending = stored.pending if series == stored.series else None
    if new := [name for name in model.names if name not in entries]:
        entries |= discretise(new)
    used = {name: entries[name].reading for name in model.names}
    record = PlanRecord.of(model.sections(SAMPLED_SECTIONS), series, used)
    return Plan(record, {name: entries[name].parts for name in model.names}, pending)
