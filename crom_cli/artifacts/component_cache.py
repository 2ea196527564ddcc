"""components.h5: each component's discretisation, so that it is meshed and assembled only once.

An entry is stale when its component, the `mesh` section, the cell's shape or the list of physics has changed, or when
its reading is otherwise out of date. Whatever is stale or damaged is made again.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from crom_cli.artifacts.base import Artifact
from crom_cli.artifacts.discretisations import discretisations_tree, read_discretisations
from crom_cli.artifacts.reading import Reading, files_of, recorded_reading, warnings_of
from crom_cli.artifacts.rereading import Readings
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.errors import InputError
from crom_cli.physics.base import FLOW
from crom_cli.physics.registry import physics_of
from crom_cli.physics.space import Discretisations
from crom_cli.records import Record, omitted
from crom_cli.runtime.mpi_launch import is_first_rank, launched_ranks
from crom_cli.runtime.warning_log import log_warnings
from crom_cli.solvers.ranks import Ranks
from crom_cli.topology import SQUARE

log = logging.getLogger(__name__)

_MESHER = 2  # its version; the first, which left no number, did not resolve narrow gaps
_COMPARED_SEPARATELY = {"components": None, "mesher": None}


class CacheEntry(NamedTuple):
    """A component's discretisations, with the reading that gave their mesh."""

    parts: Discretisations
    reading: Reading


class CacheRecord(Record):
    """The settings that the cached discretisations depend on, and the reading of each component."""

    settings: SettingsDump
    readings: dict[str, Reading] = omitted({})  # formats before 7 have none


def _settings(model: ModelFile, names: Sequence[str]) -> SettingsDump:
    components = {name: model.dump["components"][name] for name in names}
    shape = {} if model.settings.box == SQUARE else {"cell_shape": list(model.settings.box.size)}
    return model.sections(("mesh",)) | shape | {"mesher": _MESHER} | {"components": components}


class ComponentCache(Artifact[CacheRecord]):
    """An open components.h5."""

    kinds = ("components",)
    record_type = CacheRecord
    space_group = ()

    def readings(self, model: ModelFile) -> dict[str, Reading]:
        """Return the readings that are today's, of the components whose settings have not changed."""
        stored = self.record.settings
        wanted = _settings(model, model.names)
        if stored | _COMPARED_SEPARATELY != wanted | _COMPARED_SEPARATELY:
            return {}
        found = {
            name: recorded_reading(model, name, geometry, self.record.readings.get(name))
            for name, geometry in wanted["components"].items()
            if geometry == stored["components"].get(name)
        }
        return {name: own.naming(files_of(model.settings.components[name])) for name, own in found.items() if own}

    def current(self, model: ModelFile) -> dict[str, CacheEntry]:
        """Read the entries that are not stale for a model."""
        physics = physics_of(model.settings)
        entries = {
            name: CacheEntry(read_discretisations(physics, self.group(name)), reading)
            for name, reading in self.readings(model).items()
        }
        resolves_gaps = "mesher" in self.record.settings
        return {
            name: entry
            for name, entry in entries.items()
            if len(entry.parts) == len(physics) and (resolves_gaps or not entry.parts[FLOW].space.coarsest_gap)
        }

    @classmethod
    def write(cls, path: Path, model: ModelFile, entries: dict[str, CacheEntry]) -> None:
        readings = {name: entry.reading for name, entry in entries.items()}
        trees = {name: discretisations_tree(entry.parts) for name, entry in entries.items()}
        cls._write(path, CacheRecord(settings=_settings(model, list(entries)), readings=readings), trees)


def cached_components(path: Path, readings: Readings, names: Sequence[str]) -> dict[str, CacheEntry]:
    """Return some components' entries, and add those that were missing to the cache. Their warnings are logged."""
    known: dict[str, CacheEntry] = {}
    with suppress(InputError), ComponentCache(path) as cache:
        known = cache.current(readings.model)
    if launched_ranks()[1] > 1:  # importing Firedrake is collective, so all ranks must agree on what is missing
        Ranks().barrier()
    log_warnings(warnings_of(known[name].reading for name in names if name in known))
    if missing := [name for name in names if name not in known]:
        known |= _discretise(readings, missing)
        if is_first_rank():
            ComponentCache.write(path, readings.model, known)
    return {name: known[name] for name in names}


def _discretise(readings: Readings, names: list[str]) -> dict[str, CacheEntry]:
    from crom_cli.physics.discretising import discretisations_of

    model = readings.model
    meshed = {}
    for name in names:
        mesh, reading = readings.meshed(name, model.dump["components"][name])
        meshed[name] = mesh, reading
        log_warnings(reading.warnings)
    log.info("assembling %s", ", ".join(names))
    physics = physics_of(model.settings)
    return {
        name: CacheEntry(discretisations_of(mesh, model.settings.mesh.order, physics), reading)
        for name, (mesh, reading) in meshed.items()
    }
