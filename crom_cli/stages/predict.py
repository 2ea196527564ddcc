"""Stage 4: solve a whole array with the reduced model, and say how far to trust the answer."""

import logging
from dataclasses import dataclass

import numpy as np

from crom_cli.assembly.solution import Solution
from crom_cli.config.load import CaseFile
from crom_cli.errors import ComputationError
from crom_cli.output.distance import Distance, distance, nested_distance
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.stages.components import obstacle_flags
from crom_cli.stages.coverage import FAR_OUTSIDE, cell_novelty, untrained_features
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.posed import PosedCase, pose
from crom_cli.stages.result import Result, result_of
from crom_cli.stages.rom import Rom
from crom_cli.stages.solving import (
    Cost,
    ReducedSolver,
    check_full_order_memory,
    solve_full_order,
    with_backflow_fallback,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checks:
    """What to find out about a prediction's error."""

    compare: bool = False
    estimate: bool = False
    tolerance: float | None = None


def pose_on_rom(rom: Rom, case: CaseFile, checks: Checks) -> PosedCase:
    """All that can be refused, before any solve."""
    spaces = [basis.space for basis in rom.field_bases(CONFIGURED)]
    posed = pose(case, rom.settings, spaces, obstacle_flags(rom.forces))
    solver = ReducedSolver(rom, rom.settings.solver)
    solver.check_memory(posed.problem.grid, CONFIGURED)
    if checks.estimate or checks.tolerance:
        rom.require_reserve()
        solver.check_memory(posed.problem.grid, CONFIGURED + 1)
    if checks.compare:
        check_full_order_memory(posed.problem.grid, [space.size for space in spaces])
    return posed


def predict(rom: Rom, case: PosedCase, checks: Checks) -> Result:
    settings = rom.settings.solver
    solver, cost, estimate_cost = ReducedSolver(rom, settings), Cost(), Cost()
    untrained = untrained_features(rom.settings, case)
    try:
        solution = with_backflow_fallback(
            lambda problem, persist: solver.solve(problem, cost, persist),
            case.problem,
            case.settings.backflow == "auto",
        )
    except ComputationError as error:
        raise ComputationError(
            "; ".join([str(error), *(f"the case is also outside the training: {item}" for item in untrained)])
        ) from None
    level, estimate = CONFIGURED, None
    try:
        if checks.tolerance:
            solution, level, estimate = _meet(solver, solution, checks.tolerance, cost, untrained)
        elif checks.estimate:
            estimate = nested_distance(solver.check(solution, estimate_cost), solution)
    except NotConvergedError as failure:
        raise ComputationError(
            f"the richer model did not converge, so the prediction should not be trusted either: {failure}"
        ) from None

    result = result_of("prediction", rom.settings, case, solution, rom.field_bases(level), cost)
    result.record["made_from"] = rom.artifact.record["id"]
    coupling, advection = (settings.coupling, settings.advection) if level == CONFIGURED else ("condensed", "tensor")
    sizes = dict(zip(("velocity", "pressure", "supremizers"), rom.levels[level].max(axis=0).tolist(), strict=True))
    sizes["face_modes"] = rom.face_modes(level) if coupling == "condensed" else None
    result.report |= {"coupling": coupling, "advection": advection, "basis": sizes}
    _add_warnings(result, rom, solution, untrained)
    if estimate:
        _add_distance(result, "error_estimate", estimate)
    if estimate_cost.seconds:
        result.report["seconds"]["estimate"] = estimate_cost.seconds
    if checks.compare:
        _compare(result, rom, solution, level)
    return result


def _meet(
    solver: ReducedSolver, solution: Solution, tolerance: float, cost: Cost, untrained: list[str]
) -> tuple[Solution, int, Distance]:
    """Climb the levels until the next one confirms both errors."""
    rom = solver.rom
    for level in range(CONFIGURED, rom.top_level):
        solved = cost.unknowns, cost.flops
        solver.check_memory(solution.problem.grid, level + 1)
        richer = solver.refine(
            solution.problem, level + 1, solution, cost, min(solver.tolerance, max(tolerance / 10, 1e-5))
        )
        estimate = nested_distance(richer, solution)
        worst, modes = max(estimate.total.values()), int(rom.levels[level, :, 0].max())
        log.info("with %d velocity modes the estimated error is %.2g%%", modes, 100 * worst)
        if worst <= tolerance:
            cost.unknowns, cost.flops = solved
            return solution, level, estimate
        solution = richer
    advice = [f"train for this case: {item}" for item in untrained]
    if rom.top_level < len(rom.levels) - 1:
        advice.append("raise sampling.samples, as the snapshots support no richer basis")
    else:
        advice.append(
            f"raise basis.velocity to {int(rom.levels[-1, :, 0].max())} or more, "
            "and the other sizes in step (this needs no new samples)"
        )
        advice.append("if that stalls, raise sampling.samples or sampling.array")
    raise ComputationError(
        f"the tolerance {tolerance:g} was not met: the least error that this model can confirm is {worst:.2g}, "
        f"with {modes} velocity modes. What would help: {'; '.join(advice)}"
    )


def _add_warnings(result: Result, rom: Rom, solution: Solution, untrained: list[str]) -> None:
    scores = result.cells["novelty"] = cell_novelty(rom, solution)
    flagged = result.report["cells_outside_training"] = int((scores > FAR_OUTSIDE).sum())
    warnings = result.report["warnings"]
    warnings += [f"the case is outside the training: {item}" for item in untrained]
    if flagged:
        warnings.append(
            f"{flagged} of {len(scores)} cells are far outside the training data, the farthest in "
            f"{solution.problem.grid.describe(int(np.argmax(scores)))}; check the error with --estimate"
        )
    if (rom.levels[CONFIGURED, :, 2] < rom.levels[CONFIGURED, :, 1]).any():
        warnings.append("the model has fewer supremizers than pressure modes, so its pressure may be spurious")


def _add_distance(result: Result, key: str, found: Distance) -> None:
    result.report[key] = found.total
    result.cells |= {f"{name}_{key}": values for name, values in found.by_cell.items()}


def _compare(result: Result, rom: Rom, solution: Solution, level: int) -> None:
    log.info("solving the full-order model, to compare")
    cost, settings = Cost(), rom.settings.solver.model_copy(update={"tolerance": 1e-7})
    reference = with_backflow_fallback(
        lambda problem, _: solve_full_order(problem, rom.full_order, settings, cost), solution.problem, allowed=False
    )
    _add_distance(
        result, "error", distance(reference, lambda index: rom.field_bases(level)[index].states(solution.states[index]))
    )
    result.report["seconds"]["full_order"] = cost.seconds
    result.reference = reference.states
