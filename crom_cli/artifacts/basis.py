"""basis.h5: each component's spaces, and each physics' basis of it."""

from collections.abc import Mapping
from pathlib import Path

from crom_cli.artifacts.base import DerivedRecord, StageOutput
from crom_cli.artifacts.rereading import Readings
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.config.load import ModelFile
from crom_cli.runtime.hdf5 import Tree


class BasisFile(StageOutput[DerivedRecord]):
    """An open basis.h5."""

    kinds = ("basis",)
    record_type = DerivedRecord
    space_group = ()
    stage = "train"
    sections = (*SnapshotsFile.sections, "basis")

    def staleness(self, model: ModelFile, snapshots: SnapshotsFile | None = None) -> str | None:
        """Say why it is stale. Given the snapshots, it must also have come from those."""
        fault = super().staleness(model)
        if not fault and snapshots and self.record.made_from != snapshots.record.id:
            return f"{self.path} was trained on other snapshots than {snapshots.path}"
        return fault

    @classmethod
    def write(cls, path: Path, readings: Readings, snapshots: SnapshotsFile, components: Mapping[str, Tree]) -> None:
        sections = readings.model.sections(cls.sections)
        cls._write(path, DerivedRecord.of(snapshots.record, sections, readings=readings.of(snapshots)), components)
