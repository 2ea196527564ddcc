"""Stage 2: for each component, POD bases of velocity and pressure, enriched with supremizers."""

import logging
from dataclasses import replace

from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.artifacts.workspace import Workspace
from crom_cli.fem.symmetry import symmetries_of
from crom_cli.training.nested_bases import check_mesh_size, check_snapshot_count, log_basis, train_basis
from crom_cli.training.recipes import configured_recipe, learned_recipes
from crom_cli.training.species_bases import log_species_basis, train_species_basis

log = logging.getLogger(__name__)


def train(workspace: Workspace) -> None:
    workspace.exclusively(train_from)


def train_from(workspace: Workspace, source: SnapshotsFile) -> BasisFile:
    model, plan = workspace.model, source.plan()
    parts, snapshots = plan.discretisations, {name: source.snapshots(name) for name in model.names}
    if plan.record.learned:
        recipes = learned_recipes(plan, snapshots, model.settings.basis)
    else:
        recipes = {name: configured_recipe(model.settings.basis, name) for name in model.names}
        for name in model.names:
            images = len(symmetries_of(parts[name].space.mesh)) if model.settings.basis.symmetry else 0
            check_snapshot_count(model, name, snapshots[name].count, images, "has")
            check_mesh_size(model, name, parts[name].space.unknowns)

    bases = {}
    for name in model.names:
        bases[name] = train_basis(parts[name], snapshots[name], recipes[name])
        log_basis(name, snapshots[name].count, bases[name])
        if model.settings.species:
            species = train_species_basis(parts[name], snapshots[name], plan.columns(name), recipes[name])
            bases[name] = replace(bases[name], species=species)
            log_species_basis(name, species)

    BasisFile.write(workspace.path("basis"), model, source, bases)
    log.info("wrote %s", workspace.path("basis"))
    return BasisFile(workspace.path("basis"))
