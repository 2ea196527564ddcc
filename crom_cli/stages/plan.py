"""Which samples a model needs, given those that it already has.

Samples come in series. The first draws from all the components that the model began with. Adding
components appends a series that favours the new ones, and leaves the earlier series as they are.
"""

import math
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.model import ModelSettings
from crom_cli.fem.discretisation import Discretisation
from crom_cli.stages.components import discretisations, mesh_digest, read_discretisation
from crom_cli.stages.project import Project
from crom_cli.store.artifact import Artifact
from crom_cli.store.provenance import fingerprint

Key = tuple[int, int]  # series, and number within it


@dataclass(frozen=True)
class Plan:
    settings: dict[str, Any]
    series: list[dict[str, Any]]  # each: its "id", its "pool" of components, and those "new" in it
    discretisations: dict[str, Discretisation]

    @classmethod
    def read(cls, artifact: Artifact) -> "Plan":
        names = artifact.record["series"][-1]["pool"]
        parts = {name: read_discretisation(artifact.group("components", name, "discretisation")) for name in names}
        return cls(artifact.record["settings"], artifact.record["series"], parts)

    @property
    def record(self) -> dict[str, Any]:
        identity = fingerprint(self.series, self.settings["sampling"]["samples"])
        return {"settings": self.settings, "series": self.series, "id": identity}

    @property
    def model(self) -> ModelSettings:
        return ModelSettings.model_validate(self.settings)

    def counts(self) -> list[int]:
        """Samples in each series: enough to give its new components their share of snapshots."""
        samples = self.settings["sampling"]["samples"]
        return [math.ceil(samples * min(1, 2 * len(item["new"]) / len(item["pool"]))) for item in self.series]

    def keys(self) -> list[Key]:
        return [(series, number) for series, count in enumerate(self.counts()) for number in range(count)]

    def shares(self, series: int) -> Array:
        """The chance of each component in a cell. New components fill half of the cells, or more."""
        pool, new = self.series[series]["pool"], self.series[series]["new"]
        boost = max(1.0, (len(pool) - len(new)) / len(new))
        return np.array([(name in pool) * (boost if name in new else 1.0) for name in self.discretisations])


def _physics(settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {"components": None, "sampling": settings["sampling"] | {"samples": None}}


def reusable_series(project: Project, earlier: dict[str, Any]) -> list[dict[str, Any]]:
    """The leading series of an earlier plan's record that are still what this model would compute."""
    now, then = project.settings_for("snapshots"), earlier["settings"]
    if _physics(now) != _physics(then):
        return []
    same = {name for name, geometry in then["components"].items() if now["components"].get(name) == geometry}
    return list(takewhile(lambda item: same.issuperset(item["pool"]), earlier["series"]))


def plan_for(project: Project, earlier: list[Artifact]) -> Plan:
    """Build on whichever of the earlier plans has the most to offer."""
    series: list[dict[str, Any]] = []
    parts: dict[str, Discretisation] = {}
    for artifact in earlier:
        reusable = reusable_series(project, artifact.record)
        if reusable and len(reusable[-1]["pool"]) > len(parts):
            stored = Plan.read(artifact).discretisations
            series, parts = reusable, {name: stored[name] for name in reusable[-1]["pool"]}
    settings = project.settings_for("snapshots")
    if new := [name for name in project.names if name not in parts]:
        parts |= discretisations(project, new)
        meshes = {name: mesh_digest(part.space) for name, part in parts.items()}
        series = [*series, {"id": fingerprint(_physics(settings), meshes, series), "pool": project.names, "new": new}]
    return Plan(settings, series, {name: parts[name] for name in project.names})
