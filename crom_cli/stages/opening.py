"""Open what a command was given: a built model, by its model file or its rom.h5, and a case."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from crom_cli.config.document import Document
from crom_cli.config.load import CaseFile, ModelFile, Override, load_case, load_model
from crom_cli.errors import InputError
from crom_cli.stages.project import Project, StaleError
from crom_cli.stages.rom import Rom
from crom_cli.store.artifact import Artifact, is_hdf5

_SHARED_KEYS = ("viscosity", "equations")  # a model has them, and a case may override them


@dataclass(frozen=True)
class OpenModel:
    rom: Rom
    model: ModelFile
    workdir: Path


def open_built(path: Path, overrides: Sequence[Override] = (), workdir: Path | None = None) -> OpenModel:
    case_only = [override for override in overrides if override.keys[0] not in _SHARED_KEYS]
    if is_hdf5(path):
        artifact = Artifact(path, "rom")
        model = load_model(Document(artifact.record["model"], str(path), Path()), case_only)
        for override in case_only:
            if override.for_model and override.keys[0] != "solver":
                raise InputError(
                    f"{override.place}: a rom.h5 is already built; only solver and case settings can change"
                )
        return OpenModel(Rom(artifact, model.settings), model, workdir or path.parent)
    try:
        project = Project.open(path, case_only, workdir)
        artifact = project.current("rom")
    except StaleError:  # then the training may have had the same --set viscosity
        project = Project.open(path, overrides, workdir)
        artifact = project.current("rom")
    return OpenModel(Rom(artifact, project.settings), project.model, project.workdir)


def open_case(model: ModelFile, path: Path | None, overrides: Sequence[Override]) -> CaseFile:
    return load_case(path or model.document.section("case"), overrides)
