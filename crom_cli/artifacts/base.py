"""What all kinds of artifact share: a typed record, and a group for each component."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from crom_cli.artifacts.discretisations import read_spaces
from crom_cli.artifacts.provenance import changes, fingerprint
from crom_cli.artifacts.reading import Reading
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.errors import InputError
from crom_cli.physics.base import FLOW, Physics
from crom_cli.physics.flow.space import TaylorHood
from crom_cli.physics.registry import physics_of
from crom_cli.records import Record, omitted
from crom_cli.runtime.hdf5 import Group, Tree, TreeFile, write_tree

RecordType = TypeVar("RecordType", bound=Record)


class Artifact(Generic[RecordType]):
    """An open artifact file. Use it in a `with` statement, unless it is wanted until the process ends."""

    kinds: ClassVar[tuple[str, ...]]
    record_type: type[RecordType]
    space_group: ClassVar[tuple[str, ...] | None] = None  # where a component's group holds its spaces, if it does

    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = TreeFile(path, *self.kinds)
        with self.file.reading("record"):
            self.record = self.record_type.model_validate(json.loads(self.file.record_text()))

    @classmethod
    def _write(cls, path: Path, record: RecordType, components: Tree, **others: Any) -> None:
        write_tree(path, cls.kinds[0], record.plain(), others | {"components": components})

    @property
    def names(self) -> list[str]:
        return sorted(self.file.group("components").names())

    def group(self, name: str, *inner: str) -> Group:
        return self.file.group("components", name, *inner)

    @cached_property
    def physics(self) -> tuple[Physics, ...]:
        """The physics of the model that the artifact was made for."""
        return physics_of(getattr(self.record, "settings", {}))

    def spaces(self, name: str) -> dict[str, Any]:
        """Read a component's space for each physics."""
        if self.space_group is None:
            raise InputError(f"{self.path} holds '{self.file.kind}', which has no meshes")
        return read_spaces(self.physics, self.group(name, *self.space_group))

    def space(self, name: str) -> TaylorHood:
        """Read a component's space of the flow, which has its mesh."""
        return self.spaces(name)[FLOW]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()


class StageRecord(Record):
    """The record of a training stage's output."""

    settings: SettingsDump  # the sections of the model that the artifact depends on
    id: str
    readings: dict[str, Reading] = omitted({})  # by component; formats before 7 have none


class DerivedRecord(StageRecord):
    """The record of an artifact that is made from an earlier stage's."""

    made_from: str  # the id of its source

    @classmethod
    def of(cls, source: StageRecord, settings: SettingsDump, **others: Any) -> Self:
        return cls(settings=settings, made_from=source.id, id=fingerprint(source.id, settings), **others)


StageRecordType = TypeVar("StageRecordType", bound=StageRecord)


class StageOutput(Artifact[StageRecordType]):
    """What a training stage writes. It is stale once one of its sections of the model file has changed."""

    stage: ClassVar[str]
    sections: ClassVar[tuple[str, ...]]

    def staleness(self, model: ModelFile) -> str | None:
        """Say why the artifact is stale for a model, or return None if it is up to date."""
        differences = changes(self.record.settings, model.sections(self.sections))
        return f"{self.path} is stale: {', '.join(differences[:4])}" if differences else None
