"""Stage 4: solve a whole array with the reduced model, and say how far to trust the answer."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Literal, overload

from crom_cli.artifacts.result import Result
from crom_cli.config.load import CaseFile
from crom_cli.coupling.cost import Costs
from crom_cli.coupling.solution import Solutions
from crom_cli.errors import ComputationError, InputError
from crom_cli.estimation.coverage import novelty_of, untrained_features
from crom_cli.estimation.error_checks import Assessed, Assessment, Checks, assess, compare, meet_tolerance
from crom_cli.output.report import FailedCase, NamedOutcome, Report, Seconds
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.runtime.progress import progress
from crom_cli.simulation.answers import UnfinishedError, result_of, seconds_of
from crom_cli.simulation.built_model import BuiltModel
from crom_cli.simulation.findings import Findings
from crom_cli.simulation.full_order import check_full_order_memory
from crom_cli.simulation.posed_case import PosedCase, case_logger, failing_with_warnings, pose
from crom_cli.simulation.predictor import Predictor
from crom_cli.simulation.sequence import PartlySolvedError


def pose_on_model(model: BuiltModel, case: CaseFile, checks: Checks) -> PosedCase:
    """Pose a case, and refuse all that can be refused before any solve."""
    posed = pose(case, model.settings, model.spaces, model.warnings)
    Predictor(model).check_memory(posed.problems, with_estimate=checks.need_correction)
    if checks.compare:
        check_full_order_memory(model.settings, posed.problems, model.spaces)
    return posed


@overload
def predict(model: BuiltModel, case: PosedCase, checks: Checks, done: Assessed | None = None) -> Result: ...
@overload
def predict(
    model: BuiltModel, case: PosedCase, checks: Checks, done: Assessed | None = None, *, everywhere: Literal[False]
) -> Result | Seconds: ...
def predict(
    model: BuiltModel, case: PosedCase, checks: Checks, done: Assessed | None = None, *, everywhere: bool = True
) -> Result | Seconds:
    """Solve a case and check it. `done` is this model's solution of it, if that is at hand and meets the checks.

    Unless the result is wanted `everywhere`, a rank other than the first may return only its times.
    """
    predictor = Predictor(model)
    untrained = untrained_features(model, case)
    found, costs = done or (None, Costs())
    solutions = found.solutions if found else {}
    try:
        with failing_with_warnings([case]):
            if not found:
                solutions = _solve(predictor, case, costs, everywhere or checks != Checks(), untrained)
                if not solutions:
                    return seconds_of(case, costs)
                if checks.tolerance:
                    found = meet_tolerance(predictor, solutions, checks.tolerance, costs, untrained)
                elif checks.need_correction:
                    found = assess(predictor, solutions)
            return _answer(predictor, case, checks, found.solutions if found else solutions, found, costs, untrained)
    except PartlySolvedError as error:
        result = _answer(predictor, case, Checks(), error.part_of(solutions), None, costs, untrained)
        raise UnfinishedError(_with_causes(error, untrained), result) from None


def _solve(predictor: Predictor, case: PosedCase, costs: Costs, everywhere: bool, untrained: list[str]) -> Solutions:
    """Solve at the configured level. If the flow fails, name what the training lacks as a possible cause."""
    try:
        return predictor.solve(case.problems, costs, everywhere)
    except PartlySolvedError:
        raise
    except ComputationError as error:
        raise ComputationError(_with_causes(error, untrained)) from None


def _answer(
    predictor: Predictor,
    case: PosedCase,
    checks: Checks,
    solutions: Solutions,
    found: Assessment | None,
    costs: Costs,
    untrained: list[str],
) -> Result:
    """Make the checks that remain, and put the result together."""
    model = predictor.model
    level = found.level if found else CONFIGURED
    findings = Findings(
        made_from=model.rom.record.id,
        method=predictor.method(level),
        tolerance=checks.tolerance,
        novelty=novelty_of(model, solutions, untrained),
        estimate=found.estimate if found else None,
        comparison=compare(model, solutions, level) if checks.compare else None,
    )
    if checks.mesh_error and found and found.estimate.is_converged:
        from crom_cli.estimation.mesh_error import mesh_error_of_prediction  # late, as it brings SciPy

        try:
            findings = replace(findings, mesh_error=mesh_error_of_prediction(model.full_order, found))
        except (InputError, ComputationError) as failure:  # which must not cost the prediction
            case = replace(case, warnings=[*case.warnings, f"there is no mesh_error: {failure}"])
    return result_of(model.settings, case, solutions, model.bases(level), costs, findings)


def _with_causes(error: ComputationError, untrained: list[str]) -> str:
    return "; ".join([str(error), *(f"the case is also outside the training: {item}" for item in untrained)])


def predict_each(
    model: BuiltModel, cases: Sequence[tuple[str, CaseFile]], checks: Checks, done: Sequence[Assessed] = ()
) -> Generator[NamedOutcome, None, None]:
    """Yield the outcome of each case. All are checked before any is solved, and one that fails stops no other."""
    posed = [pose_on_model(model, case, checks) for _, case in cases]
    log_case_warnings = case_logger(posed)
    with progress("predict", len(posed)) as report:
        for count, ((name, _), case) in enumerate(zip(cases, posed, strict=True), start=1):
            outcome: Report | FailedCase
            try:
                outcome = predict(model, case, checks, done[count - 1] if done else None).report
            except UnfinishedError as error:
                outcome = FailedCase(warnings=error.result.report.warnings, flow=error.result.report)
            except ComputationError as error:
                outcome = FailedCase(warnings=[*error.warnings, str(error)])
            log_case_warnings(name, outcome.warnings)
            yield NamedOutcome(name, outcome)
            report(count)
