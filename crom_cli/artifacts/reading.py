"""What an artifact records of how each component was read and meshed: by which version, and with which warnings."""

import logging
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from crom_cli.artifacts.provenance import fingerprint
from crom_cli.config.components import ComponentSettings
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.physics.registry import physics_of
from crom_cli.records import Record, omitted
from crom_cli.runtime.warning_log import collected_warnings

if TYPE_CHECKING:
    from crom_cli.geometry.cell_mesh import CellMesh

log = logging.getLogger(__name__)

# Raise it when a reader or a mesher may give another geometry, a better mesh or other warnings for the same input.
# Cached meshes are then made again, and the meshes of samples are compared with the new ones.
READER_VERSION = 1
_FIRST_VERSION = 1  # the first that artifacts recorded


class Reading(Record):
    """The outcome of reading and meshing a component, as it concerns one stored mesh."""

    key: str  # the `reading_key`; under any other, the component has to be read again
    files: tuple[str, ...] = omitted(())  # as the model named them, and as the texts below do
    warnings: tuple[str, ...] = omitted(())
    fault: str | None = omitted()  # why the mesh is not of the geometry in those files

    def naming(self, files: tuple[str, ...]) -> "Reading":
        """Return the reading for the same files under other names."""
        names = dict(zip(self.files, files, strict=True))
        return Reading(
            key=self.key,
            files=files,
            warnings=tuple(_replaced(warning, names) for warning in self.warnings),
            fault=self.fault and _replaced(self.fault, names),
        )


def warnings_of(readings: Iterable[Reading]) -> list[str]:
    return [warning for reading in readings for warning in reading.warnings]


def log_faults(misread: Iterable[Reading]) -> None:
    """Warn that samples are stale by these readings. The user has changed nothing, and so does not expect it."""
    for reading in misread:
        log.warning("the earlier samples are stale: %s", reading.fault)


def files_of(component: ComponentSettings) -> tuple[str, ...]:
    """Return the names of a component's mesh, outline and STEP files."""
    return tuple(filter(None, (component.mesh, *(item.file for item in component.all_obstacles().values()))))


def reading_key(model: ModelFile, name: str, geometry: SettingsDump, version: int | None = None) -> str:
    """Return a fingerprint of all that a component's mesh and warnings depend on. `geometry` is its dump.

    Only a file has a unit of length, so other components depend on the cell's shape and not on its size. Some
    warnings concern one physics alone.
    """
    settings = model.settings
    lengths = settings.cell_lengths if files_of(settings.components[name]) else settings.box.size
    physics = [item.name for item in physics_of(settings)]
    sizes = settings.mesh.model_dump(mode="json")
    return fingerprint(version or READER_VERSION, name, geometry, sizes, lengths, physics)


def recorded_reading(model: ModelFile, name: str, geometry: SettingsDump, reading: Reading | None) -> Reading | None:
    """Return the reading that an artifact holds for a component, provided that today's would be the same.

    Artifacts before format 7 hold none. But their 2-D cells with at most one built-in shape had no warnings, and the
    same meshes as the first recorded version gives.
    """
    component = model.settings.components[name]
    is_simple = model.settings.dimensions == 2 and len(component.all_obstacles()) <= 1 and not files_of(component)
    if reading is None and is_simple:
        reading = Reading(key=reading_key(model, name, geometry, _FIRST_VERSION))
    return reading if reading and reading.key == reading_key(model, name, geometry) else None


def read_component(model: ModelFile, name: str, geometry: SettingsDump) -> "tuple[CellMesh, Reading]":
    """Mesh a component, and collect its warnings in words that hold wherever the model is. Raises InputError."""
    from crom_cli.geometry.meshing import mesh_of  # late, as it brings gmsh and shapely

    component = model.settings.components[name]
    with collected_warnings(are_logged=False) as warnings:
        mesh = mesh_of(model, name)
    if component.mesh:
        warnings += model.mesh_parts(name).notes
    texts = tuple(about_component(model, name, warning) for warning in warnings)
    return mesh, Reading(key=reading_key(model, name, geometry), files=files_of(component), warnings=texts)


def about_component(model: ModelFile, name: str, message: str) -> str:
    """Return a message that starts with the component's key, and has no folder or line number of the model file."""
    key = f"components.{name}"
    paths = {str(model.document.path_of(file)): file for file in files_of(model.settings.components[name])}
    for place in {model.document.name, *model.document.places.values()}:
        if message.startswith(f"{place}: {key}"):
            return _replaced(message.removeprefix(f"{place}: "), paths)
    return f"{key}: {_replaced(message, paths)}"


def _replaced(text: str, names: Mapping[str, str]) -> str:
    """Replace file names in a text, wherever one stands as a word of its own."""
    if not names:
        return text
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.sub(rf"(?<![\w./-])(?:{longest_first})(?!\w)", lambda found: names[found[0]], text)
