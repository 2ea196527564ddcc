"""Stage 2: compute each physics' reduced basis of each component."""

import logging

from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.discretisations import spaces_tree
from crom_cli.artifacts.workspace import Workspace
from crom_cli.records import merged
from crom_cli.training.trainers import Training

log = logging.getLogger(__name__)


def train(workspace: Workspace) -> None:
    """Write basis.h5 from the current snapshots."""
    workspace.exclusively(lambda _, source: train_from(workspace, Training(workspace.model, source)))


def train_from(workspace: Workspace, training: Training) -> BasisFile:
    """Write basis.h5, and open it. The caller holds the work folder's lock."""
    trainers = training.trainers.values()
    for trainer in trainers:
        trainer.check()
    trees = {
        name: merged([spaces_tree(training.plan.discretisations[name]), *(trainer.basis(name) for trainer in trainers)])
        for name in workspace.model.names
    }
    BasisFile.write(workspace.path("basis"), workspace.readings, training.source, trees)
    log.info("wrote %s", workspace.path("basis"))
    return BasisFile(workspace.path("basis"))
