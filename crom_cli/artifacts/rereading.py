"""Check the meshes in an artifact against today's reading of their components, and remember the outcome.

An artifact that another version of the readers made is never changed. What its check found goes in a small file of
`readings/`, named by the component's reading key and the stored mesh, so that it can serve no other.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crom_cli.artifacts.base import Artifact
from crom_cli.artifacts.provenance import fingerprint
from crom_cli.artifacts.reading import (
    Reading,
    about_component,
    files_of,
    read_component,
    reading_key,
    recorded_reading,
)
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.errors import CromError, InputError
from crom_cli.runtime.atomic_files import atomic_file
from crom_cli.runtime.caches import user_caches
from crom_cli.runtime.mpi_launch import is_first_rank

if TYPE_CHECKING:
    from crom_cli.geometry.cell_mesh import CellMesh

log = logging.getLogger(__name__)


class Readings:
    """Today's readings of a model's components. Each is meshed at most once, and only if no record says enough."""

    def __init__(self, model: ModelFile, folder: Path, has_files: bool = True) -> None:
        """A model that is taken from a rom.h5 does not have the files that its components name."""
        self.model = model
        self._folder = folder
        self._has_files = has_files
        self._meshed: dict[str, tuple[CellMesh, Reading]] = {}
        self._checked: dict[str, Reading] = {}

    def meshed(self, name: str, geometry: SettingsDump) -> "tuple[CellMesh, Reading]":
        """Return what `read_component` does."""
        if name not in self._meshed:
            self._meshed[name] = read_component(self.model, name, geometry)
        return self._meshed[name]

    def of(self, artifact: Artifact[Any], names: Iterable[str] | None = None) -> dict[str, Reading]:
        """Return the reading for each of an artifact's meshes. Their components must have the model's settings."""
        readings = {name: self._of_mesh(artifact, name) for name in (self.model.names if names is None else names)}
        if not self._has_files:
            return readings
        return {name: own.naming(files_of(self.model.settings.components[name])) for name, own in readings.items()}

    def _of_mesh(self, artifact: Artifact[Any], name: str) -> Reading:
        geometry = artifact.record.settings["components"][name]
        if recorded := recorded_reading(self.model, name, geometry, artifact.record.readings.get(name)):
            return recorded
        key = reading_key(self.model, name, geometry)
        file = f"{fingerprint(key, artifact.space(name).digest)}.json"
        if file not in self._checked:
            self._checked[file] = self._remembered(file) or self._check(artifact, name, key, file)
        return self._checked[file]

    def _check(self, artifact: Artifact[Any], name: str, key: str, file: str) -> Reading:
        """Read a component again, and compare its geometry with the artifact's mesh.

        A difference is a fault if the component has files. Built-in shapes have always meant what they do, so there
        it is the mesher's, and only a warning.
        """
        files = files_of(self.model.settings.components[name])
        if files and not self._has_files:
            remedy = f"to check, run 'crom info' on the model file, with --workdir {artifact.path.parent}"
            return self._unchecked(artifact, name, key, f"it does not hold the file; {remedy}")
        log.info("comparing '%s' with its mesh in %s, which another version of crom made", name, artifact.path)
        try:
            mesh, reading = self.meshed(name, artifact.record.settings["components"][name])
        except (ImportError, OSError) as error:  # a machine that only predicts may lack the system's libraries for gmsh
            return self._unchecked(artifact, name, key, f"the component cannot be read here: {error}")
        except InputError as error:
            refusal = about_component(self.model, name, str(error))
            if files:  # it is not remembered, as it may be the machine's, such as a limit of time
                return Reading(key=key, files=files, fault=f"a file that was read before is now refused: {refusal}")
            reading = Reading(key=key, warnings=(f"{refusal} (the samples are on an earlier version's mesh)",))
        else:
            if place := _place_of_difference(artifact, name, mesh):
                reading = _with_difference(reading, name, place)
        if is_first_rank():
            self._remember(file, reading)
        return reading

    def _unchecked(self, artifact: Artifact[Any], name: str, key: str, hindrance: str) -> Reading:
        """Return the reading of a component that cannot be read again. Only outlines and STEP files are in doubt."""
        component = self.model.settings.components[name]
        earlier = artifact.record.readings.get(name)
        warnings = earlier.warnings if earlier else ()
        if any(item.file for item in component.all_obstacles().values()):
            doubt = f"{artifact.path} is from another version of crom, which may have read the geometry otherwise"
            warnings = (*warnings, f"components.{name}: {doubt}, and {hindrance}")
        return Reading(key=key, files=files_of(component), warnings=warnings)

    def _folders(self) -> Iterator[Path]:
        """Yield the folders in which a check may be remembered. The user's own serves a read-only work folder."""
        yield self._folder / "readings"
        yield from (cache / "crom/readings" for cache in user_caches())

    def _remembered(self, file: str) -> Reading | None:
        for folder in self._folders():
            with suppress(OSError, ValueError):  # if it is missing or damaged, the check is made again
                return Reading.model_validate_json((folder / file).read_bytes())
        return None

    def _remember(self, file: str, reading: Reading) -> None:
        for folder in self._folders():
            with suppress(CromError, OSError):
                with atomic_file(folder / file) as opened:
                    opened.write(reading.model_dump_json().encode())
                return


def _place_of_difference(artifact: Artifact[Any], name: str, mesh: "CellMesh") -> str | None:
    """Say where a component's stored mesh is of another geometry than a new one, if it is anywhere."""
    from crom_cli.fem.order_raising import cell_mesh_of  # late, as both bring SciPy
    from crom_cli.geometry.boundary_comparison import farthest_difference

    point = farthest_difference(cell_mesh_of(artifact.space(name).mesh), mesh)
    return None if point is None else f"({', '.join(f'{value:.3f}' for value in point)})"


def _with_difference(reading: Reading, name: str, place: str) -> Reading:
    if reading.files:
        fault = (
            f"components.{name}: crom now reads {' and '.join(dict.fromkeys(reading.files))} as another geometry "
            f"than the samples have, such as near {place}"
        )
        return reading.model_copy(update={"fault": fault})
    warning = (
        f"components.{name}: the samples are on an earlier version's mesh, whose walls differ from those that "
        f"'crom solve' now has, such as near {place}; to have the new ones, train in an empty work folder"
    )
    return reading.model_copy(update={"warnings": (*reading.warnings, warning)})
