"""Stage 1: solve the full-order model on small random arrays, and keep every cell's state."""

import json
import logging
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.journal import Journal
from crom_cli.stages.memory import check_memory, full_order_bytes
from crom_cli.stages.plan import Key, Plan, plan_for, reusable_series
from crom_cli.stages.progress import duration, progress
from crom_cli.stages.project import Project, StaleError
from crom_cli.stages.sampler import Sampler
from crom_cli.store.atomic import locked

log = logging.getLogger(__name__)


def sample(project: Project, jobs: int = 1, shard: tuple[int, int] = (0, 1)) -> None:
    """`shard` is (this one, from 0; how many). MPI ranks and `jobs` divide the shard further."""
    started, ranks, journal = time.monotonic(), Ranks(), Journal(project.workdir)
    if ranks.gather(_is_current(project))[0]:
        return
    with ExitStack() as files:
        with locked(project.workdir):
            earlier = [files.enter_context(artifact) for artifact in journal.plans()]
        if journal.snapshots.exists() and not reusable_series(project, earlier[0].record):
            log.warning("none of the earlier samples fit these settings; they stay until the new ones are complete")
        plan = plan_for(project, earlier)
    columns, rows = project.settings.sampling.array
    largest = max(part.space.size for part in plan.discretisations.values())
    check_memory(
        jobs * ranks.size * full_order_bytes(columns * rows * largest), "sampling", "lower --jobs or sampling.array"
    )

    plan_path, missing = Path(), []
    if ranks.rank == 0:
        with locked(project.workdir):
            stored, plan_path = journal.stored(plan), journal.save_plan(plan)
        missing = [key for key in plan.keys()[shard[0] :: shard[1]] if key not in stored]
    plan_path, missing = ranks.gather((plan_path, missing))[0]
    total = len(plan.keys()[shard[0] :: shard[1]])
    log.info("sampling %d×%d arrays: %d to solve, %d kept", columns, rows, len(missing), total - len(missing))
    _solve(plan, plan_path, journal, missing[ranks.rank :: ranks.size], jobs, total, len(missing), shared=shard[1] > 1)

    ranks.barrier()
    if ranks.rank == 0:
        with locked(project.workdir):
            stored = journal.merge(plan)
        if left := len(set(plan.keys()) - stored.keys()):
            log.info("this shard is done; %d samples are left to the others, and the last to finish merges them", left)
        else:
            replaced = sum(count for _, count in stored.values())
            log.info(
                "wrote %s in %s: %d samples, %d draws replaced",
                journal.snapshots,
                duration(time.monotonic() - started),
                len(stored),
                replaced,
            )
    ranks.barrier()


def _is_current(project: Project) -> bool:
    try:
        project.current("snapshots").close()
    except StaleError as stale:
        if project.path("snapshots").exists():
            log.info("%s", stale.fault)
        return False
    log.info("%s is up to date", project.path("snapshots"))
    return True


def _solve(
    plan: Plan, plan_path: Path, journal: Journal, keys: list[Key], jobs: int, total: int, missing: int, shared: bool
) -> None:
    sampler, jobs = Sampler(plan), max(1, min(jobs, len(keys)))
    before = journal.waiting(plan)
    with ExitStack() as running, progress("sample", total, total - missing) as report:
        workers = [
            (running.enter_context(_Worker(plan_path, keys[job::jobs])), keys[job::jobs]) for job in range(1, jobs)
        ]
        solved = 0

        def after_each(held: int) -> None:
            nonlocal solved
            solved += 1
            # Other shards write to the same journal, so then only this process's own pace tells.
            report(total - missing + min(missing, solved * jobs if shared else journal.waiting(plan) - before + held))

        sampler.run(keys[::jobs], journal, after_each)
        for worker, share in workers:
            if worker.wait() != 0:
                log.warning("a worker stopped early; solving the rest of its samples here")
                with locked(journal.snapshots.parent):
                    stored = journal.stored(plan)
                sampler.run([key for key in share if key not in stored], journal, after_each)
        report(total)


class _Worker(subprocess.Popen[bytes]):
    def __init__(self, plan_path: Path, keys: list[Key]) -> None:
        # A worker is a lone MPI process, even when this one is a rank.
        alone = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMIX_", "PMI_"))}
        command = [sys.executable, "-P", "-m", "crom_cli.stages.sampler", str(plan_path), str(os.getpid())]
        super().__init__(command, stdin=subprocess.PIPE, env=alone)
        assert self.stdin
        with self.stdin:
            self.stdin.write(json.dumps(keys).encode())

    def __exit__(self, *_: object) -> None:
        self.terminate()
        self.wait()
