"""Stage 3: project each component's operators onto its bases, and fit its empirical quadratures."""

import logging

from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.discretisations import discretisations_tree
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.artifacts.workspace import Workspace
from crom_cli.records import merged
from crom_cli.runtime.hdf5 import Tree
from crom_cli.simulation.full_order import FullOrderModel
from crom_cli.training.trainers import Training

log = logging.getLogger(__name__)


def build(workspace: Workspace) -> None:
    """Write rom.h5 from the current snapshots and bases."""

    def work(_: Workspace, source: SnapshotsFile) -> None:
        build_from(workspace, Training(workspace.model, source), workspace.require(BasisFile, source))

    workspace.exclusively(work)


def build_from(workspace: Workspace, training: Training, bases: BasisFile) -> None:
    """Write rom.h5. The caller holds the work folder's lock."""
    parts = training.plan.discretisations
    components = FullOrderModel(workspace.model.settings, list(parts.values())).components

    def reduced(name: str) -> Tree:
        index = list(parts).index(name)
        trainers = training.trainers.items()
        trees = [trainer.reduced(name, bases.group(name), components[physics][index]) for physics, trainer in trainers]
        return merged([{"discretisation": discretisations_tree(parts[name])}, *trees])

    RomFile.write(workspace.path("rom"), workspace.readings, bases, reduced, training.plan.record)
    log.info("wrote %s", workspace.path("rom"))
