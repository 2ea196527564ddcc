"""Stage 1: solve the full-order model on small random arrays, and keep every cell's state."""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache

from crom_cli.artifacts.journal import Journal
from crom_cli.artifacts.plan import Key, Plan, PlanFile, PlanRecord, kept_plan
from crom_cli.artifacts.reading import log_faults
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.artifacts.workspace import Stale, Workspace
from crom_cli.config.load import CaseFile
from crom_cli.config.unit_mistakes import model_unit_mistakes
from crom_cli.coupling.memory import ArrayShape
from crom_cli.domain.problem import Problems
from crom_cli.errors import InputError
from crom_cli.physics.base import FLOW
from crom_cli.physics.coverage import Ranges
from crom_cli.physics.flow.full_order import first_full_order_size
from crom_cli.physics.registry import physics_of
from crom_cli.records import merged
from crom_cli.runtime.locks import locked
from crom_cli.runtime.memory import check_memory
from crom_cli.runtime.progress import duration, progress
from crom_cli.runtime.warning_log import log_warnings
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.solve import pose_on_meshes
from crom_cli.training.job_pool import solve_samples

log = logging.getLogger(__name__)


def sample(
    workspace: Workspace, jobs: int = 1, shard: tuple[int, int] = (0, 1), cases: Sequence[CaseFile] = ()
) -> None:
    """Solve the random samples that are missing, and write snapshots.h5 once all are there.

    `shard` is (this one, from 0; how many). MPI ranks and `jobs` divide the shard further.
    A physics may draw its samples' data around that of the `cases`, or else of the model's own.
    """
    if Ranks().gather(_is_current(workspace))[0]:
        return
    log_warnings(model_unit_mistakes(workspace.model.settings))
    plan = current_plan(workspace).with_random_series(_sampled_ranges(workspace, cases))
    if not workspace.model.has_sampling:
        log.info(
            "the model has no 'sampling' section, so its defaults hold; 'crom run --learn' trains for a case instead"
        )
    check_sampling_memory(plan, ArrayShape.filled(*workspace.model.settings.sampling.array), jobs)
    sample_plan(workspace, plan, jobs, shard)


def _sampled_ranges(workspace: Workspace, cases: Sequence[CaseFile]) -> Ranges:
    """Return what each physics draws its random samples around. The cases are posed only if one asks for them."""
    model = workspace.model

    @cache
    def posed() -> list[Problems]:
        given = [model.own_case()] if model.settings.case and not cases else cases
        return [case.problems for case in pose_on_meshes(workspace, given)[1]]

    return merged(item.coverage.sampled_range(model.settings, posed) for item in physics_of(model.settings))


def sample_plan(workspace: Workspace, plan: Plan, jobs: int, shard: tuple[int, int] = (0, 1)) -> None:
    """Solve a shard of a plan's samples, less those on disk, and merge the journal if that completes it."""
    started = time.monotonic()
    ranks = Ranks()
    journal = Journal(workspace.folder)
    cores = len(os.sched_getaffinity(0))
    if jobs >= 2 * cores:
        remedy = "under mpiexec add '--bind-to none', under srun raise --cpus-per-task, or else lower --jobs"
        log.warning("--jobs is %d, but this process is bound to %d core(s); %s", jobs, cores, remedy)

    keys = plan.keys()[shard[0] :: shard[1]]
    missing = ranks.gather(_begin(plan, journal, keys) if ranks.rank == 0 else [])[0]
    kept = len(keys) - len(missing)
    what = "patches" if plan.pending else "×".join(map(str, plan.model.sampling.array)) + " arrays"
    log.info("sampling %s: %d to solve, %d kept", what, len(missing), kept)
    with progress("sample", len(keys), kept) as report:
        own = missing[ranks.rank :: ranks.size]
        solve_samples(plan, journal, own, jobs, shard[1] > 1, lambda solved: report(kept + min(solved, len(missing))))
        report(len(keys))

    ranks.barrier()
    if ranks.rank == 0:
        _merge(plan, journal, started)
    ranks.barrier()


def _is_current(workspace: Workspace) -> bool:
    """Say whether snapshots.h5 is up to date. Enrichment steps alone do not satisfy a `sampling` section."""
    found = workspace.find(SnapshotsFile)
    if isinstance(found, Stale):
        if found.misread:
            log_faults(found.misread)
        elif workspace.path("snapshots").exists():
            log.info("%s", found.fault)
        return False
    with found:
        learned = found.record.learned
        if learned and not learned.has_random_samples and workspace.model.has_sampling:
            return False
    log.info("%s is up to date", found.path)
    return True


def current_plan(workspace: Workspace, learning: bool = False) -> Plan:
    """Return the series that are still current, with any unfinished one of this kind: enrichment or random."""
    journal = Journal(workspace.folder)
    model = workspace.model
    with ExitStack() as files:
        with locked(workspace.folder):
            earlier = [files.enter_context(file) for file in journal.plans()]
        finished = earlier[:1] if journal.snapshots.exists() else []
        kept = finished[0].current_series(workspace.readings) if finished else []
        if finished and finished[0].record.learned and not (learning or model.has_sampling):
            raise InputError(
                f"the model in {workspace.folder} was learned, and its settings or its cells have changed since; "
                "bring it up to date with 'crom run --learn', or add a 'sampling' section to draw random samples"
            )
        if finished and not finished[0].record.current_series(model):
            log.warning("none of the earlier samples fit these settings; they stay until the new ones are complete")

        def is_resumed(record: PlanRecord) -> bool:
            *before, last = record.series
            return bool(last.step and before == kept and last.pool == model.names) if learning else not last.step

        waiting = [file for file in earlier[len(finished) :] if is_resumed(file.record)]
        plan = kept_plan(workspace.readings, [*finished, *waiting], workspace.components)
    log_warnings(workspace.warnings(plan.record.readings.values()))
    return plan


def check_sampling_memory(plan: Plan, shape: ArrayShape, jobs: int) -> None:
    """Refuse to sample if every job could not solve an array of this shape at once."""
    largest = max(parts[FLOW].space.size for parts in plan.discretisations.values())
    check_memory(
        jobs * Ranks().size * first_full_order_size(shape, shape.cells * largest).bytes,
        "sampling",
        "lower --jobs" if plan.pending else "lower --jobs or sampling.array",
        jobs,
    )


def _begin(plan: Plan, journal: Journal, keys: list[Key]) -> list[Key]:
    """Put the plan in the journal, and return the keys that are still to solve."""
    with locked(journal.workdir):
        stored = journal.stored(plan)
        PlanFile.write_plan(journal.plan_path(plan.record.id), plan)
    return [key for key in keys if key not in stored]


def _merge(plan: Plan, journal: Journal, started: float) -> None:
    with locked(journal.workdir):
        stored = journal.merge(plan)
    if left := len(set(plan.keys()) - stored.keys()):
        log.info("this shard is done; %d samples are left to the others, and the last to finish merges them", left)
    else:
        spent = duration(time.monotonic() - started)
        replaced = sum(sample.replaced for sample in stored.values())
        log.info("wrote %s in %s: %d samples, %d draws replaced", journal.snapshots, spent, len(stored), replaced)
