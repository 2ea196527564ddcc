"""Bring a model up to date: every stage that is missing or stale, and no other."""

import logging
from collections.abc import Callable, Sequence

from crom_cli.config.load import CaseFile
from crom_cli.solvers.launch import launched_ranks
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.build import build, current_basis
from crom_cli.stages.project import Project, StaleError
from crom_cli.stages.sample import sample
from crom_cli.stages.solve import pose_on_meshes
from crom_cli.stages.train import check_sizes_ahead, train
from crom_cli.store.atomic import locked

log = logging.getLogger(__name__)


def exclusively(stage: Callable[[Project], None], project: Project) -> None:
    """Run a serial stage on the first rank, while no other process changes the work folder."""
    rank, size = launched_ranks()
    if rank == 0:
        if not project.path("snapshots").exists():
            project.current("snapshots")  # names the missing stage, and creates no folder
        with locked(project.workdir):
            stage(project)
    if size > 1:
        Ranks().barrier()


def update(project: Project, jobs: int = 1, cases: Sequence[CaseFile] = ()) -> None:
    """`cases` are checked before any training."""
    # A current rom.h5 is all that a prediction needs, so the large earlier artifacts may have been deleted.
    if not Ranks().gather(_stale(lambda: project.current("rom").close()))[0]:
        log.info("%s is up to date", project.path("rom"))
        return
    check_sizes_ahead(project)
    for case in cases:
        pose_on_meshes(project, case)
    sample(project, jobs)
    exclusively(train_and_build, project)


def train_and_build(project: Project) -> None:
    for stage, check in (
        (train, lambda: current_basis(project).close()),
        (build, lambda: project.current("rom").close()),
    ):
        if reason := _stale(check):
            log.info("%s: %s", stage.__name__, reason)
            stage(project)


def _stale(check: Callable[[], None]) -> str | None:
    try:
        check()
    except StaleError as stale:
        return stale.fault
    return None
