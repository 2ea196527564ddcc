"""Open an artifact of any kind, and say what `crom info` says about it."""

from pathlib import Path
from typing import Any

from crom_cli.artifacts.base import Artifact
from crom_cli.artifacts.basis import BasisFile, HoldsBases
from crom_cli.artifacts.component_cache import ComponentCache
from crom_cli.artifacts.journal import Chunk
from crom_cli.artifacts.lessons import Fineness
from crom_cli.artifacts.plan import PlanFile
from crom_cli.artifacts.reference import ReferenceFile
from crom_cli.artifacts.result import ResultFile
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.snapshots import HoldsSamples, SnapshotsFile
from crom_cli.artifacts.species_groups import read_rules
from crom_cli.config.load import SettingsDump
from crom_cli.output.report import Report
from crom_cli.records import Record, omitted
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.reduction.pod import missing_energy
from crom_cli.runtime.hdf5 import TreeFile
from crom_cli.topology import SIMPLEX_NAMES

_CLASSES: tuple[type[Artifact[Any]], ...] = (
    *(ComponentCache, PlanFile, Chunk, SnapshotsFile),
    *(BasisFile, RomFile, ResultFile, ReferenceFile),
)
_BY_KIND = {kind: opener for opener in _CLASSES for kind in opener.kinds}


def open_artifact(path: Path) -> Artifact[Any]:
    file = TreeFile(path, *_BY_KIND)
    file.close()
    return _BY_KIND[file.kind](path)


class EqpFacts(Record):
    points: int
    full_points: int
    error: float
    tolerance: float


class ComponentFacts(Record):
    triangles: int | None = omitted()
    tetrahedra: int | None = omitted()
    unknowns: int | None = omitted()
    pieces: int | None = omitted()
    snapshots: int | None = omitted()
    cells: int | None = omitted()
    velocity_modes: int | None = omitted()
    pressure_modes: int | None = omitted()
    supremizers: int | None = omitted()
    missing_energy: dict[str, float] | None = omitted()
    eqp: EqpFacts | None = omitted()
    species_modes: int | None = omitted()
    rate_points: dict[str, int] | None = omitted()  # by place


class LearnedFacts(Fineness):
    devices: int
    samples: int


class Description(Record):
    file: str
    kind: str
    format_version: int
    crom_version: str
    megabytes: float
    id: str | None = omitted()
    made_from: str | None = omitted()
    samples: int | None = omitted()
    replaced_draws: int | None = omitted()
    learned: LearnedFacts | None = omitted()
    array: list[int] | None = omitted()
    components: dict[str, ComponentFacts]
    report: Report | None = omitted()
    settings: SettingsDump | None = omitted()


def describe(path: Path) -> Description:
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
            **{key: getattr(artifact.record, key, None) for key in ("id", "made_from", "report", "settings")},
        )


def _learned(artifact: Artifact[Any]) -> LearnedFacts | None:
    if not (learned := getattr(artifact.record, "learned", None)):
        return None
    devices = artifact.record.known_devices if isinstance(artifact, RomFile) else learned.devices
    return LearnedFacts(**learned.fineness.plain(), devices=len(devices), samples=learned.samples)


def _component(artifact: Artifact[Any], name: str) -> ComponentFacts:
    space = artifact.space(name) if artifact.space_group else None
    level, missing, eqp, species, rates = None, None, None, None, None
    if space and isinstance(artifact, HoldsBases):
        level, spectra = artifact.levels(name)[CONFIGURED], artifact.singular_values(name)
        missing = {
            field: float(missing_energy(spectra[field])[count])
            for field, count in level.from_pod(space.mesh.piece_count).items()
        }
        if species := artifact.species(name):
            missing["species"] = float(missing_energy(species.singular_values)[len(species.spread)])
    if isinstance(artifact, RomFile):
        if species:
            rules = read_rules(artifact.group(name, "species"), CONFIGURED)
            rates = {str(place): len(rule.weights) for place, rule in rules.items()}
        rule = artifact.eqp(name)
        eqp = EqpFacts(
            points=len(rule.weights), full_points=rule.full_points, error=rule.error, tolerance=rule.tolerance
        )
    return ComponentFacts(
        **({SIMPLEX_NAMES[space.mesh.dimension]: len(space.mesh)} if space else {}),
        unknowns=space.unknowns.size if space else None,
        pieces=space.mesh.piece_count if space else None,
        snapshots=artifact.count(name) if isinstance(artifact, HoldsSamples) else None,
        cells=artifact.cell_count(name) if isinstance(artifact, ResultFile | ReferenceFile) else None,
        velocity_modes=level.velocity if level else None,
        pressure_modes=level.pressure if level else None,
        supremizers=level.supremizers if level else None,
        missing_energy=missing,
        eqp=eqp,
        species_modes=int(species.levels[CONFIGURED]) if species else None,
        rate_points=rates,
    )
