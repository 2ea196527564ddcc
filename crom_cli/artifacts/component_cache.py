"""components.h5: each component's discretisation, so that it is meshed and assembled only once.

An entry is stale when its component, the `mesh` section or the cell's shape has changed, or species are added.
Whatever is stale or damaged is made again.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from crom_cli.artifacts.base import Artifact
from crom_cli.artifacts.mesh_groups import discretisation_tree, read_discretisation
from crom_cli.config.load import ModelFile, SettingsDump
from crom_cli.errors import InputError
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.records import Record
from crom_cli.runtime.mpi_launch import is_first_rank, launched_ranks
from crom_cli.solvers.ranks import Ranks
from crom_cli.topology import SQUARE

log = logging.getLogger(__name__)

_MESHER = 2  # the first, which left no number, did not resolve narrow gaps
_APART = {"components": None, "mesher": None}


class CacheRecord(Record):
    settings: SettingsDump

    @classmethod
    def of(cls, model: ModelFile, names: Sequence[str]) -> "CacheRecord":
        components = {name: model.dump["components"][name] for name in names}
        shape = {} if model.settings.box == SQUARE else {"cell_shape": list(model.settings.box.size)}
        return cls(settings=model.sections(("mesh",)) | shape | {"mesher": _MESHER} | {"components": components})


class ComponentCache(Artifact[CacheRecord]):
    kinds, record_type, space_group = ("components",), CacheRecord, ("space",)

    def current(self, model: ModelFile) -> dict[str, Discretisation]:
        stored, wanted = self.record.settings, CacheRecord.of(model, model.names).settings
        if stored | _APART != wanted | _APART:
            return {}
        names = [name for name, geometry in stored["components"].items() if geometry == wanted["components"].get(name)]
        parts = {name: read_discretisation(self.group(name)) for name in names}
        parts = {name: part for name, part in parts.items() if "mesher" in stored or not part.space.coarsest_gap}
        if model.settings.species:
            return {name: part for name, part in parts.items() if part.transport}
        return {name: replace(part, transport=None) for name, part in parts.items()}

    @classmethod
    def write(cls, path: Path, model: ModelFile, parts: dict[str, Discretisation]) -> None:
        trees = {name: discretisation_tree(part) for name, part in parts.items()}
        cls._write(path, CacheRecord.of(model, list(parts)), trees)


def cached_discretisations(path: Path, model: ModelFile, names: Sequence[str]) -> dict[str, Discretisation]:
    known: dict[str, Discretisation] = {}
    with suppress(InputError), ComponentCache(path) as cache:
        known = cache.current(model)
    if launched_ranks()[1] > 1:  # importing Firedrake is collective, so all ranks must agree on what is missing
        Ranks().barrier()
    if missing := [name for name in names if name not in known]:
        known |= _discretise(model, missing)
        if is_first_rank():
            ComponentCache.write(path, model, known)
    return {name: known[name] for name in names}


def _discretise(model: ModelFile, names: list[str]) -> dict[str, Discretisation]:
    from crom_cli.geometry.meshing import mesh_of
    from crom_cli.physics.discretising import discretisation_of

    meshes = {name: mesh_of(model, name) for name in names}
    log.info("assembling %s", ", ".join(meshes))
    order, with_transport = model.settings.mesh.order, bool(model.settings.species)
    return {name: discretisation_of(mesh, order, with_transport) for name, mesh in meshes.items()}
