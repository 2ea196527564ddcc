"""Bring a model up to date: every stage that is missing or stale, and no other."""

import logging
import math
from collections.abc import Sequence

from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.reading import log_faults
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.artifacts.workspace import Stale, Workspace
from crom_cli.config.load import CaseFile
from crom_cli.physics.flow.trainer import check_snapshot_count
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.build import build_from
from crom_cli.stages.sample import sample
from crom_cli.stages.solve import pose_on_meshes
from crom_cli.stages.train import train_from
from crom_cli.training.trainers import Training

log = logging.getLogger(__name__)


def run(workspace: Workspace, jobs: int = 1, cases: Sequence[CaseFile] = ()) -> RomFile:
    """Run the stages that are missing or stale, and open rom.h5. `cases` are checked before any training."""
    # A current rom.h5 is all that a prediction needs, so the large earlier artifacts may have been deleted.
    rom = workspace.find(RomFile)
    if isinstance(rom, Stale):
        log_faults(rom.misread)
    if Ranks().gather(isinstance(rom, Stale))[0]:
        _check_ahead(workspace, cases)
        sample(workspace, jobs, cases=cases)
        workspace.exclusively(train_and_build)
    elif not isinstance(rom, Stale):
        log.info("%s is up to date", rom.path)
        return rom
    return workspace.require(RomFile)


def _check_ahead(workspace: Workspace, cases: Sequence[CaseFile]) -> None:
    """Refuse before sampling what would fail after it: too few snapshots for the basis, or a faulty case."""
    settings = workspace.model.settings
    most_snapshots = settings.sampling.samples * math.prod(settings.sampling.array)
    images = len(settings.box.symmetries()) if settings.basis.symmetry else 0
    for name in workspace.model.names:
        check_snapshot_count(workspace.model, name, most_snapshots, images, "can have")
    if cases:
        pose_on_meshes(workspace, cases)


def train_and_build(workspace: Workspace, snapshots: SnapshotsFile) -> None:
    """Write basis.h5 and rom.h5 if they are stale.

    The caller holds the lock, so what another process has made meanwhile is not made again.
    """
    training = Training(workspace.model, snapshots)
    bases = workspace.find(BasisFile, snapshots)
    if isinstance(bases, Stale):
        log.info("train: %s", bases.fault)
        bases = train_from(workspace, training)
    rom = workspace.find(RomFile, bases)
    if isinstance(rom, Stale):
        log.info("build: %s", rom.fault)
        build_from(workspace, training, bases)
