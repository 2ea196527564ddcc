"""A model file with its work folder, and the settings that each artifact depends on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from crom_cli.config.load import ModelFile, Override, load_model
from crom_cli.config.model import ModelSettings
from crom_cli.errors import InputError
from crom_cli.store.artifact import Artifact, is_hdf5
from crom_cli.store.provenance import changes

MADE_BY = {"snapshots": "sample", "basis": "train", "rom": "build"}
_SECTIONS = {
    "snapshots": ("viscosity", "cell_size", "equations", "components", "mesh", "sampling"),
    "basis": ("viscosity", "cell_size", "equations", "components", "mesh", "sampling", "basis"),
    "rom": ("viscosity", "cell_size", "equations", "components", "mesh", "sampling", "basis", "eqp"),
}


class StaleError(InputError):
    """An artifact is missing, or was made from other settings."""

    def __init__(self, fault: str, stage: str) -> None:
        super().__init__(f"{fault}; run 'crom {stage}', or 'crom run' to redo every stage that needs it")
        self.fault, self.stage = fault, stage


@dataclass(frozen=True)
class Project:
    model: ModelFile
    workdir: Path
    borrowed_snapshots: Path | None = None  # a study's variants train on their parent's

    @classmethod
    def open(cls, path: Path, overrides: Sequence[Override] = (), workdir: Path | None = None) -> "Project":
        if is_hdf5(path):
            raise InputError(f"{path} is an HDF5 artifact; this command takes the model's YAML file")
        return cls(load_model(path, overrides), workdir or Path("runs") / path.stem)

    @property
    def settings(self) -> ModelSettings:
        return self.model.settings

    @property
    def names(self) -> list[str]:
        """Components are numbered in this order, so their order in the file changes nothing."""
        return sorted(self.settings.components)

    def path(self, kind: str) -> Path:
        return (kind == "snapshots" and self.borrowed_snapshots) or self.workdir / f"{kind}.h5"

    @cached_property
    def record(self) -> dict[str, Any]:
        geometry = {name: self.model.geometry_record(name) for name in self.names}
        return self.settings.model_dump(mode="json") | {"components": geometry}

    def settings_for(self, kind: str) -> dict[str, Any]:
        return {key: self.record[key] for key in _SECTIONS[kind]}

    def current(self, kind: str) -> Artifact:
        """Open an artifact, provided that today's settings would make the same one."""
        if self.path(kind).exists():
            artifact = Artifact(self.path(kind), kind)
            if not (differences := changes(artifact.record["settings"], self.settings_for(kind))):
                return artifact
            artifact.close()
            fault = f"{self.path(kind)} is stale: {', '.join(differences[:4])}"
        else:
            fault = f"{self.path(kind)} does not exist"
        stage, kinds = MADE_BY[kind], list(MADE_BY)
        try:
            if kind != kinds[0]:
                self.current(kinds[kinds.index(kind) - 1]).close()
        except StaleError as earlier:
            stage = earlier.stage
        raise StaleError(fault, stage)
