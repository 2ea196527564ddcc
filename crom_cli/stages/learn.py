"""Greedy training on the user's own cases: predict, sample where that is wrong, and train again, to a tolerance."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace

from crom_cli.artifacts.plan import Plan
from crom_cli.artifacts.reading import log_faults
from crom_cli.artifacts.rom import RomFile
from crom_cli.artifacts.workspace import Stale, Workspace
from crom_cli.config.load import CaseFile
from crom_cli.coupling.cost import Costs
from crom_cli.coupling.memory import ArrayShape
from crom_cli.enrichment.evaluation import Evaluation, evaluate
from crom_cli.enrichment.patch_sampler import PatchSampler
from crom_cli.enrichment.patches import LARGEST_SOLVE, is_own_patch
from crom_cli.enrichment.rounds import Rounds
from crom_cli.enrichment.truncation import next_truncations, present_truncations
from crom_cli.estimation.coverage import known_device
from crom_cli.estimation.error_checks import Assessed
from crom_cli.runtime.atomic_files import atomic_copy
from crom_cli.runtime.locks import locked
from crom_cli.runtime.mpi_launch import is_first_rank
from crom_cli.runtime.progress import quietly
from crom_cli.runtime.warning_log import collected_warnings
from crom_cli.simulation.built_model import BuiltModel
from crom_cli.simulation.full_order import FullOrderModel
from crom_cli.simulation.posed_case import case_logger, failing_with_warnings, pose
from crom_cli.simulation.predictor import Predictor
from crom_cli.simulation.sequence import PartlySolvedError
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.run import train_and_build
from crom_cli.stages.sample import check_sampling_memory, current_plan, sample_plan
from crom_cli.stages.solve import pose_on_meshes

log = logging.getLogger(__name__)

Opener = Callable[[RomFile], BuiltModel]


def learn(
    workspace: Workspace, cases: Sequence[tuple[str, CaseFile]], tolerance: float, jobs: int, opened: Opener
) -> tuple[BuiltModel, list[Assessed]]:
    """Enrich a model until it meets a tolerance. Return it, and each case's solution if the last round has those."""
    rounds = Rounds(workspace.path("rom"), [name for name, _ in cases], tolerance)
    files = [case for _, case in cases]
    _, posed = pose_on_meshes(workspace, files)
    log_case_warnings = case_logger(posed)
    for (name, _), case in zip(cases, posed, strict=True):  # the user should see these before the training
        log_case_warnings(name, case.warnings)
    lock = locked(workspace.folder, ".learning") if is_first_rank() else nullcontext()
    with lock, closing(rounds), failing_with_warnings(posed):
        Ranks().barrier()
        plan = current_plan(workspace, learning=True)
        rom = workspace.find(RomFile)
        if isinstance(rom, Stale):
            log_faults(rom.misread)
        while True:
            with quietly():
                if isinstance(rom, Stale) or plan.pending or rounds.count:
                    if plan.unsampled:
                        plan = _with_first_step(workspace, plan, files, tolerance)
                    rom = _trained(workspace, plan, jobs)
                    plan = replace(plan, pending=None)
                predictor = Predictor(opened(rom))
                # Samples keep their meshes, which need not be those in the cache.
                posed = [pose(case, workspace.model.settings, predictor.model.spaces) for case in files]
                evaluations = [evaluate(predictor, case, tolerance, len(plan.series)) for case in posed]
            samples = rom.record.learned.samples if rom.record.learned else len(plan.keys())
            with collected_warnings() as warnings:  # only the last round has any
                is_last = rounds.is_last(evaluations, samples, predictor.model)
            if is_last:
                break
            if plan.unsampled:
                _keep_earlier_model(workspace)
            elif rom.record.learned == plan.record.learned:  # else it lacks the last step, and is trained on that
                plan = _with_next_step(plan, evaluations, predictor, tolerance, rounds.effort)
        if is_first_rank():
            with locked(workspace.folder), workspace.require(RomFile) as best:
                best.note_passed([known_device(workspace.model.settings, case) for case in posed])
        Ranks().barrier()
    # An earlier round's model may have been restored.
    is_last_model = all(item.shortfall(tolerance) <= 1 for item in evaluations)
    done = [Assessed(item.own.found, item.own.costs) for item in evaluations if item.own and is_last_model]
    model = opened(workspace.require(RomFile))
    model.warnings = [*model.warnings, *warnings]
    return model, done


def _trained(workspace: Workspace, plan: Plan, jobs: int) -> RomFile:
    """Solve a plan's missing samples, then train and build."""
    check_sampling_memory(plan, ArrayShape.filled(*LARGEST_SOLVE[plan.model.dimensions]), jobs)
    sample_plan(workspace, plan, jobs)
    workspace.exclusively(train_and_build)
    return workspace.require(RomFile)


def _keep_earlier_model(workspace: Workspace) -> None:
    """Copy aside a rom.h5 whose samples are gone, before enrichment replaces it."""
    kept = workspace.path("rom-before-learning")
    log.warning(
        "the samples of %s are gone, so the new model will know only these cases; it is kept as %s",
        workspace.path("rom"),
        kept,
    )
    if is_first_rank():
        with workspace.path("rom").open("rb") as source:
            atomic_copy(source, kept)


def _with_first_step(workspace: Workspace, plan: Plan, cases: Sequence[CaseFile], tolerance: float) -> Plan:
    """Add the first enrichment step, which has no reduced model to guide it."""
    settings = workspace.model.settings
    sampler = PatchSampler(settings, len(plan.series))
    model = FullOrderModel(settings, list(plan.discretisations.values()))
    for source in cases:
        case = pose(source, settings, model.spaces)
        if is_own_patch(case.grid) and not case.flow.is_at_rest:
            model.check_memory(case.problems)
            try:
                sampler.begin_solved(case, model.solve(case.problems, Costs()))
            except PartlySolvedError as error:  # the prediction will say why
                sampler.begin_solved(case, error.solved)
        else:
            sampler.begin_blind(case)
    return plan.with_step(*sampler.step(present_truncations(plan.record.learned, settings, tolerance), []))


def _with_next_step(
    plan: Plan, evaluations: Sequence[Evaluation], predictor: Predictor, tolerance: float, effort: float
) -> Plan:
    """Add an enrichment step for the cases that miss the tolerance. Every rank takes the first rank's."""
    model = predictor.model
    sampler = PatchSampler(model.settings, len(plan.series))
    for evaluation in evaluations:
        if evaluation.shortfall(tolerance) > 1:
            sampler.follow(evaluation, effort)
    present = present_truncations(plan.record.learned, model.settings, tolerance)
    truncations = next_truncations(present, evaluations, predictor, tolerance)
    step, pending = Ranks().gather(sampler.step(truncations, list(model.rom.record.passed)))[0]
    return plan.with_step(step, pending)
