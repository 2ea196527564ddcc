"""Finished samples wait in small whole files until they are merged into snapshots.h5.

A chunk has the same layout as snapshots.h5, and both name the series of their samples by id. So any
number of processes can add chunks, and a chunk made from other settings is never taken by mistake.
"""

import logging
import secrets
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import InputError
from crom_cli.stages.plan import Key, Plan
from crom_cli.store.artifact import Artifact, write_artifact

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sample:
    key: Key
    replaced: int  # draws that did not converge
    states: dict[str, Array]  # by component: a row for each of its cells


class Journal:
    def __init__(self, workdir: Path) -> None:
        self.folder, self.snapshots = workdir / "journal", workdir / "snapshots.h5"

    def plans(self) -> list[Artifact]:
        """The merged plan first. A damaged snapshots.h5 is an error, so that it is never overwritten unasked."""
        merged = [Artifact(self.snapshots, "snapshots")] if self.snapshots.exists() else []
        return merged + list(self._readable(sorted(self.folder.glob("plan-*.h5")), "plan"))

    def save_plan(self, plan: Plan) -> Path:
        path = self.folder / f"plan-{plan.record['id']}.h5"
        tree = {name: {"discretisation": part} for name, part in plan.discretisations.items()}
        write_artifact(path, "plan", plan.record, {"components": tree})
        return path

    def add(self, plan: Plan, samples: list[Sample]) -> None:
        """`samples` are of one series."""
        tree = {}
        for name in plan.discretisations:
            if found := [sample for sample in samples if name in sample.states]:
                keys = [sample.key for sample in found for _ in sample.states[name]]
                tree[name] = {
                    "states": np.concatenate([sample.states[name] for sample in found]),
                    "keys": np.array(keys),
                }
        path = self.folder / f"chunk-{plan.series[samples[0].key[0]]['id']}-{secrets.token_hex(8)}-{len(samples)}.h5"
        table = np.array([(*sample.key, sample.replaced) for sample in samples])
        write_artifact(path, "chunk", {"series": plan.series}, {"samples": table, "components": tree})

    def _chunks(self, plan: Plan) -> list[Path]:
        return [path for item in plan.series for path in sorted(self.folder.glob(f"chunk-{item['id']}-*.h5"))]

    def waiting(self, plan: Plan) -> int:
        """How many samples the chunks hold, by their names alone."""
        return sum(int(path.stem.rpartition("-")[2]) for path in self._chunks(plan))

    def _readable(self, paths: list[Path], kind: str) -> Iterator[Artifact]:
        for path in paths:
            try:
                yield Artifact(path, kind)
            except InputError as error:
                log.warning("left aside: %s", error)

    def stored(self, plan: Plan) -> dict[Key, tuple[Path, int]]:
        """For each of the plan's samples on disk: its file, and its count of replaced draws. Hold the lock."""
        found: dict[Key, tuple[Path, int]] = {}
        merged = [self.snapshots] if self.snapshots.exists() else []
        for paths, kind in ((merged, "snapshots"), (self._chunks(plan), "chunk")):
            for artifact in self._readable(paths, kind):
                with artifact:
                    shared = sum(a == b for a, b in zip(artifact.record["series"], plan.series, strict=False))
                    for series, number, replaced in artifact.array("samples").tolist():
                        if series < shared:
                            found.setdefault((series, number), (artifact.path, replaced))
        return found

    def merge(self, plan: Plan) -> dict[Key, tuple[Path, int]]:
        """Write snapshots.h5 if every sample is there, and only then drop the chunks. Hold the lock."""
        chunks, stored = self._chunks(plan), self.stored(plan)
        if not stored.keys() >= set(plan.keys()):
            return stored
        by_file = defaultdict(set)
        for key, (path, _) in stored.items():
            by_file[path].add(key)
        tree = {name: partial(_gathered, plan, name, by_file) for name in plan.discretisations}
        table = np.array([(*key, stored[key][1]) for key in sorted(stored)])
        write_artifact(self.snapshots, "snapshots", plan.record, {"samples": table, "components": tree})
        for artifact in self._readable(list(self.folder.glob("plan-*.h5")), "plan"):
            with artifact:
                chunks += [artifact.path] if artifact.record["series"][-1] in plan.series else []
        for path in chunks:
            with suppress(FileNotFoundError):
                path.unlink()
        return stored


def _gathered(plan: Plan, name: str, by_file: dict[Path, set[Key]]) -> dict[str, Any]:
    """One component's snapshots, in the order of their samples, however the work was divided."""
    part = plan.discretisations[name]
    keys, rows = [], []
    for path, wanted in by_file.items():
        with Artifact(path) as artifact:
            if name in artifact.group("components"):
                group = artifact.group("components", name)
                for key, state in zip(group.array("keys").tolist(), group.array("states"), strict=True):
                    if tuple(key) in wanted:
                        keys.append(key)
                        rows.append(state)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return {
        "discretisation": part,
        "keys": np.array(keys, dtype=np.int64).reshape(-1, 2)[order],
        "states": np.array([rows[index] for index in order]).reshape(-1, part.space.size),
    }
