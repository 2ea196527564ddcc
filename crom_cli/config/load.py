"""Model and case files, with `--set` overrides applied."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crom_cli.config import limits
from crom_cli.config.case import CaseSettings
from crom_cli.config.document import Document, matching_key, parse_document, read_document
from crom_cli.config.model import ModelSettings
from crom_cli.config.schema import validated
from crom_cli.config.text import folded, read_bytes
from crom_cli.errors import InputError

# Setting one of these replaces its alternatives, so that `--set layout.file=...` works on any case.
_ALTERNATIVES = (((), ("inflow", "boundaries")), (("layout",), ("rows", "file", "random")))


@dataclass(frozen=True)
class Override:
    keys: tuple[str, ...]
    value: Any
    place: str

    @classmethod
    def parse(cls, text: str) -> "Override":
        key, equals, value = text.partition("=")
        place = f"--set {text}"
        if not equals or not all(key.split(".")):
            raise InputError(f"{place}: write key=value, for example --set basis.velocity=60")
        first, *rest = key.strip().split(".")
        return cls((folded(first), *rest), parse_document(value, place, Path()).data, place)

    @property
    def for_model(self) -> bool:
        key = self.keys[0]
        return key != "case" and (key in ModelSettings.model_fields or key not in CaseSettings.model_fields)

    @property
    def for_case(self) -> bool:
        return self.keys[0] == "case" or self.keys[0] in CaseSettings.model_fields


@dataclass(frozen=True)
class ModelFile:
    settings: ModelSettings
    document: Document

    def mesh_path(self, component: str) -> Path | None:
        name = self.settings.components[component].mesh
        return None if name is None else resolve(self.document, name)

    def geometry_record(self, component: str) -> dict[str, Any]:
        """All that a component's discretisation depends on. A mesh file counts by its content."""
        record = self.settings.components[component].model_dump(mode="json", exclude_defaults=True)
        if path := self.mesh_path(component):
            try:
                record["mesh"] = "sha256:" + hashlib.sha256(read_bytes(path, limits.MESH_BYTES)).hexdigest()[:16]
            except InputError as error:
                raise self.document.error(("components", component, "mesh"), str(error)) from None
        return record


@dataclass(frozen=True)
class CaseFile:
    settings: CaseSettings
    document: Document


def resolve(document: Document, name: str) -> Path:
    """A path written in a file is relative to that file, and may have Windows separators."""
    path = document.folder / name
    return path if "\\" not in name or path.exists() else document.folder / name.replace("\\", "/")


def load_model(source: Path | Document, overrides: Sequence[Override] = ()) -> ModelFile:
    document = read_document(source) if isinstance(source, Path) else source
    if matching_key(document.data, "layout") in document.data:
        raise document.error(("layout",), "belongs in a case; give the model file first, then the case file")
    for override in overrides:
        if override.for_model:
            document = document.with_value(override.keys, override.value, override.place)
    return ModelFile(validated(ModelSettings, document), document)


def load_case(source: Path | Document, overrides: Sequence[Override] = ()) -> CaseFile:
    document = read_document(source) if isinstance(source, Path) else source
    for override in overrides:
        if override.for_case:
            keys = override.keys[1:] if override.keys[0] == "case" else override.keys
            if not keys:
                raise InputError(f"{override.place}: name a key of the case, for example case.viscosity")
            document = _without_alternatives(document, keys, override.place).with_value(
                keys, override.value, override.place
            )
    if not document.data:
        raise InputError(f"{document.name} has no 'case:' section; name a case file after it")
    return CaseFile(validated(CaseSettings, document), document)


def _without_alternatives(document: Document, keys: tuple[str, ...], place: str) -> Document:
    for parent, choices in _ALTERNATIVES:
        depth = len(parent)
        if keys[:depth] == parent and len(keys) > depth and keys[depth] in choices:
            for other in set(choices) - {keys[depth]}:
                document = document.with_value((*parent, other), None, place)
    return document
