"""Mesh and assemble a model's components, once: components.h5 keeps them."""

import hashlib
import logging
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import InputError
from crom_cli.fem.discretisation import Discretisation
from crom_cli.fem.space import Space
from crom_cli.geometry.mesh import CellMesh
from crom_cli.geometry.shapes import GeometryError, outline_of
from crom_cli.solvers.launch import launched_ranks
from crom_cli.solvers.ranks import petsc
from crom_cli.stages.project import Project
from crom_cli.store.artifact import Artifact, Group, write_artifact

log = logging.getLogger(__name__)


def read_space(group: Group) -> Space:
    return Space(**{name: group.array(name) for name in Space.__dataclass_fields__})


def read_discretisation(group: Group) -> Discretisation:
    matrices = {name: group.sparse(name) for name in ("linear", "mass", "energy", "divergence")}
    return Discretisation(
        read_space(group.group("space")), integrals=group.array("integrals"), force=group.array("force"), **matrices
    )


def mesh_digest(space: Space) -> str:
    """Tells whether two sets of states have the same unknowns in the same order."""
    return hashlib.sha256(
        (space.nodes.round(9) + 0.0).tobytes() + space.pressure_triangles.astype(np.int64).tobytes()
    ).hexdigest()[:16]


def obstacle_flags(forces: Sequence[Array]) -> Array:
    return np.array([force.any() for force in forces])


def start_firedrake() -> None:
    petsc()  # started here, so that it does not read crom's command line
    warnings.filterwarnings("ignore", "Calling petsctools.init")


def mesh_of(project: Project, name: str) -> CellMesh:
    from crom_cli.geometry.meshing import generate_mesh, read_mesh

    component, defaults = project.settings.components[name], project.settings.mesh
    try:
        if path := project.model.mesh_path(name):
            return read_mesh(path)
        outlines = [outline_of(obstacle) for obstacle in component.all_obstacles()]
        return generate_mesh(
            outlines, component.side_edges or defaults.side_edges, component.obstacle_size or defaults.obstacle_size
        )
    except GeometryError as error:
        raise project.model.document.error(("components", name), str(error)) from None


def discretisations(project: Project, names: Sequence[str]) -> dict[str, Discretisation]:
    path, wanted = project.path("components"), {key: project.record[key] for key in ("mesh", "components")}
    known: dict[str, Discretisation] = {}
    with suppress(InputError), Artifact(path, "components") as cache:  # only a cache: whatever is wrong, make it again
        recorded = cache.record["settings"]
        for name, geometry in recorded["components"].items():
            if recorded["mesh"] == wanted["mesh"] and geometry == wanted["components"].get(name):
                known[name] = read_discretisation(cache.group("components", name))
    if launched_ranks()[1] > 1:  # importing Firedrake is collective, so all ranks must agree on what is missing
        petsc().COMM_WORLD.barrier()
    meshes = {name: mesh_of(project, name) for name in names if name not in known}
    if meshes:
        log.info("assembling %s", ", ".join(meshes))
        start_firedrake()
        from crom_cli.fem.forms import discretise

        known |= {name: discretise(mesh, project.settings.mesh.order) for name, mesh in meshes.items()}
        if launched_ranks()[0] == 0:
            settings = {"mesh": wanted["mesh"], "components": {name: wanted["components"][name] for name in known}}
            write_artifact(path, "components", {"settings": settings}, {"components": known})
    return {name: known[name] for name in names}
