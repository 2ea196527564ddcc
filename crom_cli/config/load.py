"""Model and case files, validated. Each keeps its document, so that a later error can name a file and a line."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeAlias

from crom_cli.config import limits
from crom_cli.config.case import CaseSettings
from crom_cli.config.document import Document, KeyPath, matching_key, read_document
from crom_cli.config.model import ModelSettings
from crom_cli.config.overrides import Override, overridden_case, overridden_model
from crom_cli.config.schema import validated
from crom_cli.config.text import read_bytes
from crom_cli.errors import GeometryError, InputError
from crom_cli.msh.physical_groups import MeshParts, mesh_parts

# Settings as JSON, in the keys of a model or case file. Artifacts keep them, to compare and to show.
SettingsDump: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class ModelFile:
    settings: ModelSettings
    document: Document

    @property
    def names(self) -> list[str]:
        return self.settings.names

    def own_case(self) -> "CaseFile":
        return load_case(self.document.section("case"), dimension=self.settings.dimensions)

    @property
    def has_sampling(self) -> bool:
        return "sampling" in self.settings.model_fields_set

    @cached_property
    def dump(self) -> SettingsDump:
        """All that the artifacts can depend on. A mesh or a shape's file counts by its file's content."""
        components = {name: self._geometry(name) for name in self.names}
        return self.settings.model_dump(mode="json") | {"components": components}

    def sections(self, keys: Iterable[str]) -> SettingsDump:
        """Those that are set. The density only gives forces their unit, so it counts only if the sampling has any."""
        sampling = self.settings.sampling
        unused = () if sampling.body_force or sampling.pressure else ("density",)
        return {key: self.dump[key] for key in keys if key in self.dump and key not in unused}

    @cached_property
    def mesh_parts(self) -> Callable[[str], MeshParts]:
        """Of a component that is a mesh file. Each is read once."""
        return cache(self._read_mesh)

    def _read_mesh(self, name: str) -> MeshParts:
        component = self.settings.components[name]
        path = self.document.path_of(component.mesh or "")
        try:
            return mesh_parts(str(path), read_bytes(path, limits.MESH_BYTES), component.fluid, component.walls)
        except (GeometryError, InputError) as error:
            raise self.document.error(("components", name, "mesh"), str(error)) from None

    @property
    def mesh_notes(self) -> list[str]:
        """What was guessed in reading the mesh files."""
        files = (name for name in self.names if self.settings.components[name].mesh)
        return [note for name in files for note in self.mesh_parts(name).notes]

    def _geometry(self, name: str) -> SettingsDump:
        component = self.settings.components[name]
        geometry = component.model_dump(mode="json", exclude_defaults=True)
        if component.mesh:
            geometry["mesh"] = self._digest(("components", name, "mesh"), component.mesh, limits.MESH_BYTES)
            geometry["mesh"] += "" if self._is_all_fluid(name) else ", by its groups"
        for keys, obstacle in component.all_obstacles().items():
            for key in (key for key in ("outline", "step") if getattr(obstacle, key)):
                digest = self._digest(("components", name, *keys, key), getattr(obstacle, key), limits.DRAWING_BYTES)
                (geometry["obstacles"][keys[-1]] if keys else geometry)[key] = digest
        return geometry

    def _is_all_fluid(self, name: str) -> bool:
        """Format 1's artifacts took all of a mesh file for fluid. They must go stale where that was wrong."""
        try:
            return not (self.mesh_parts(name).solid or self.mesh_parts(name).has_embedded_plates)
        except InputError:  # it is reported when the mesh is used
            return False

    def _digest(self, keys: KeyPath, name: str, limit: int) -> str:
        try:
            return "sha256:" + hashlib.sha256(read_bytes(self.document.path_of(name), limit)).hexdigest()[:16]
        except InputError as error:
            raise self.document.error(keys, str(error)) from None


@dataclass(frozen=True)
class CaseFile:
    settings: CaseSettings
    document: Document


def load_model(source: Path | Document, overrides: Iterable[Override] = ()) -> ModelFile:
    document = read_document(source) if isinstance(source, Path) else source
    if matching_key(document.data, "layout") in document.data:
        raise document.error(("layout",), "belongs in a case; give the model file first, then the case file")
    document = overridden_model(document, overrides)
    return ModelFile(validated(ModelSettings, document, _dimension(document)), document)


def _dimension(model: Document) -> int:
    """Every vector's length depends on it, so it is read first."""
    given = model.data.get(matching_key(model.data, "dimensions"))
    if (text := str(given or 2).strip().removesuffix(".0")) not in ("2", "3"):
        raise model.error(("dimensions",), f"must be 2 or 3, but is {given!r:.60}")
    return int(text)


def load_case(source: Path | Document, overrides: Iterable[Override] = (), dimension: int = 2) -> CaseFile:
    document = overridden_case(read_document(source) if isinstance(source, Path) else source, overrides)
    if not document.data:
        raise InputError(f"{document.name} has no 'case:' section; name a case file after it")
    for key in sorted(ModelSettings.model_fields.keys() - CaseSettings.model_fields.keys()):
        if matching_key(document.data, key) in document.data:
            raise document.error((key,), "unknown key in a case; it belongs at the top level of the model file")
    return CaseFile(validated(CaseSettings, document, dimension), document)
