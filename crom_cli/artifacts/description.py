"""Open an artifact of any kind, and say what `crom info` says about it."""

from pathlib import Path
from typing import Any

from crom_cli.artifacts.base import Artifact
from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.component_cache import ComponentCache
from crom_cli.artifacts.journal import Chunk
from crom_cli.artifacts.plan import PlanFile
from crom_cli.artifacts.reading import warnings_of
from crom_cli.artifacts.reference import ReferenceFile
from crom_cli.artifacts.result import ResultFile
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.snapshots import HoldsSamples, SnapshotsFile
from crom_cli.config.load import SettingsDump
from crom_cli.output.report import Report
from crom_cli.records import Record, merged, omitted
from crom_cli.runtime.hdf5 import TreeFile

_CLASSES: tuple[type[Artifact[Any]], ...] = (
    ComponentCache,
    PlanFile,
    Chunk,
    SnapshotsFile,
    BasisFile,
    RomFile,
    ResultFile,
    ReferenceFile,
)
_BY_KIND = {kind: opener for opener in _CLASSES for kind in opener.kinds}


def open_artifact(path: Path) -> Artifact[Any]:
    file = TreeFile(path, *_BY_KIND)
    file.close()
    return _BY_KIND[file.kind](path)


class Description(Record):
    """What `crom info` prints about an artifact."""

    file: str
    kind: str
    format_version: int
    crom_version: str
    megabytes: float
    id: str | None = omitted()
    made_from: str | None = omitted()
    samples: int | None = omitted()
    replaced_draws: int | None = omitted()
    learned: dict[str, Any] | None = omitted()
    array: list[int] | None = omitted()
    components: dict[str, dict[str, Any]]
    report: Report | None = omitted()
    settings: SettingsDump | None = omitted()
    warnings: list[str] = omitted([])  # from reading its components; a result has them in its report


def describe(path: Path) -> Description:
    """Verify an artifact's checksums, and describe it."""
    with open_artifact(path) as artifact:
        artifact.file.verify()
        draws = artifact.replaced_draws() if isinstance(artifact, HoldsSamples) else None
        return Description(
            file=str(path).encode(errors="replace").decode(),
            kind=artifact.file.kind,
            format_version=artifact.file.format_version,
            crom_version=artifact.file.crom_version,
            megabytes=round(path.stat().st_size / 1e6, 2),
            samples=None if draws is None else len(draws),
            replaced_draws=None if draws is None else sum(draws.values()),
            learned=_learned(artifact),
            array=artifact.grid().shape.tolist() if isinstance(artifact, ResultFile) else None,
            components={name: _component(artifact, name) for name in artifact.names},
            warnings=warnings_of(getattr(artifact.record, "readings", {}).values()),
            **{key: getattr(artifact.record, key, None) for key in ("id", "made_from", "report", "settings")},
        )


def _learned(artifact: Artifact[Any]) -> dict[str, Any] | None:
    learned = getattr(artifact.record, "learned", None)
    if not learned:
        return None
    devices = artifact.record.known_devices if isinstance(artifact, RomFile) else learned.devices
    return learned.truncations.plain() | {"devices": len(devices), "samples": learned.samples}


def _component(artifact: Artifact[Any], name: str) -> dict[str, Any]:
    """Return what each physics says of a component's space and basis, and the count of its snapshots or cells."""
    storages = {item.name: item.storage for item in artifact.physics}
    spaces = {} if artifact.space_group is None else artifact.spaces(name)
    parts = [storages[physics].space_facts(space) for physics, space in spaces.items()]
    if isinstance(artifact, HoldsSamples):
        parts.append({"snapshots": artifact.count(name)})
    if isinstance(artifact, ResultFile | ReferenceFile):
        parts.append({"cells": artifact.cell_count(name)})
    if isinstance(artifact, BasisFile | RomFile):
        is_built = isinstance(artifact, RomFile)
        parts += [storages[physics].basis_facts(artifact.group(name), own, is_built) for physics, own in spaces.items()]
    return merged(parts)
