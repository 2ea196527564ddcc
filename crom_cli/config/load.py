"""Load and validate model and case files. Each keeps its document, so that a later error can name a line."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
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
from crom_cli.runtime.warning_log import collected_warnings

# Settings as JSON, in the keys of a model or case file. Artifacts keep them, to compare and to show.
SettingsDump: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class ModelFile:
    """A model's validated settings, with the document that they came from."""

    settings: ModelSettings
    document: Document
    warnings: Sequence[str] = ()  # from reading the file

    @property
    def names(self) -> list[str]:
        return self.settings.names

    def own_case(self) -> "CaseFile":
        """Load the case in the model file's `case` section."""
        return load_case(self.document.section("case"), dimension=self.settings.dimensions)

    @property
    def has_sampling(self) -> bool:
        return "sampling" in self.settings.model_fields_set

    @cached_property
    def dump(self) -> SettingsDump:
        """All the settings that artifacts can depend on. A mesh or geometry file appears as a hash of its content."""
        components = {name: self._geometry(name) for name in self.names}
        return self.settings.model_dump(mode="json") | {"components": components}

    def sections(self, keys: Iterable[str]) -> SettingsDump:
        """Return the part of the dump under these top-level keys, skipping any that it lacks.

        The density only sets the unit of forces, so it is included only if the sampling has a body force or a pressure.
        """
        sampling = self.settings.sampling
        unused = () if sampling.body_force or sampling.pressure else ("density",)
        return {key: self.dump[key] for key in keys if key in self.dump and key not in unused}

    @cached_property
    def mesh_parts(self) -> Callable[[str], MeshParts]:
        """A function from a component's name to the parts of its mesh file, which parses each file once."""
        return cache(self._read_mesh)

    def _read_mesh(self, name: str) -> MeshParts:
        component = self.settings.components[name]
        path = self.document.path_of(component.mesh or "")
        try:
            return mesh_parts(str(path), read_bytes(path, limits.MESH_BYTES), component.fluid, component.walls)
        except (GeometryError, InputError) as error:
            raise self.document.error(("components", name, "mesh"), str(error)) from None

    def _geometry(self, name: str) -> SettingsDump:
        """Return a component's settings that are not defaults, with each file name replaced by a hash."""
        component = self.settings.components[name]
        geometry = component.model_dump(mode="json", exclude_defaults=True)
        if component.mesh:
            geometry["mesh"] = self._digest(("components", name, "mesh"), component.mesh, limits.MESH_BYTES)
            if not self._is_all_fluid(name):
                geometry["mesh"] += ", by its groups"
        for keys, obstacle in component.all_obstacles().items():
            for key in ("outline", "step"):
                if file := getattr(obstacle, key):
                    entry = geometry["obstacles"][keys[-1]] if keys else geometry
                    entry[key] = self._digest(("components", name, *keys, key), file, limits.DRAWING_BYTES)
        return geometry

    def _is_all_fluid(self, name: str) -> bool:
        """Return whether a component's mesh file has no solid and no embedded plate.

        Artifacts of format 1 took all of a mesh file for fluid, and must go stale where that was wrong.
        """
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
    """A case's validated settings, with the document that they came from."""

    settings: CaseSettings
    document: Document
    warnings: Sequence[str] = ()  # from reading the file


def load_model(source: Path | Document, overrides: Iterable[Override] = ()) -> ModelFile:
    """Read a model, apply the overrides that concern it, and validate it."""
    with collected_warnings() as warnings:
        document = read_document(source) if isinstance(source, Path) else source
        if matching_key(document.data, "layout") in document.data:
            raise document.error(("layout",), "belongs in a case; give the model file first, then the case file")
        document = overridden_model(document, overrides)
        settings = validated(ModelSettings, document, _dimension(document))
    return ModelFile(settings, document, warnings)


def _dimension(model: Document) -> int:
    """Return a model's dimension. It is read before the rest, since every vector's length depends on it."""
    given = model.data.get(matching_key(model.data, "dimensions"))
    text = str(given or 2).strip().removesuffix(".0")
    if text not in ("2", "3"):
        raise model.error(("dimensions",), f"must be 2 or 3, but is {given!r:.60}")
    return int(text)


def load_case(source: Path | Document, overrides: Iterable[Override] = (), dimension: int = 2) -> CaseFile:
    """Read a case, apply the overrides that concern it, and validate it for a model of this dimension."""
    with collected_warnings() as warnings:
        document = overridden_case(read_document(source) if isinstance(source, Path) else source, overrides)
        if not document.data:
            raise InputError(f"{document.name} has no 'case:' section; name a case file after it")
        for key in sorted(ModelSettings.model_fields.keys() - CaseSettings.model_fields.keys()):
            if matching_key(document.data, key) in document.data:
                raise document.error((key,), "unknown key in a case; it belongs at the top level of the model file")
        settings = validated(CaseSettings, document, dimension)
    return CaseFile(settings, document, warnings)
