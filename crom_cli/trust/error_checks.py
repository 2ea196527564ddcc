"""A prediction's error: estimated from the full-order residual, or measured against the full-order model."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crom_cli.assembly.reduced_response import ReducedResponse
from crom_cli.assembly.solution import Solution
from crom_cli.errors import ComputationError
from crom_cli.output.distance import distance_to_full_order
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.simulation.answers import Comparison, Estimate
from crom_cli.simulation.attempts import Cost, with_backflow_fallback
from crom_cli.simulation.built_model import BuiltModel
from crom_cli.simulation.full_order import solve_full_order
from crom_cli.simulation.reduced_order import ReducedSolver
from crom_cli.solvers.failures import SingularMatrixError, explained_failures
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.trust.corrected_flow import ANY_SIZE, Band, CorrectedFlow, Correction
from crom_cli.trust.weak_streams import port_errors

log = logging.getLogger(__name__)

_ACCURACY = 0.15  # which leaves the estimate within about 5% of the error
_COMPARISON_TOLERANCE = 1e-7
_LEARN = "learn this case, with 'crom run --learn'"


@dataclass(frozen=True)
class Checks:
    """What to find out about a prediction's error."""

    compare: bool = False
    estimate: bool = False
    tolerance: float | None = None
    mesh_error: bool = False

    @property
    def need_correction(self) -> bool:
        return bool(self.estimate or self.tolerance or self.mesh_error)


@dataclass(frozen=True)
class Assessment:
    """A solution at one level of the basis, with its correction."""

    level: int
    correction: Correction
    estimate: Estimate

    @property
    def solution(self) -> Solution:
        return self.correction.flow.reduced

    def meets(self, tolerance: float) -> bool:
        return self.estimate.is_settled and self.estimate.distance.worst <= tolerance


class Assessed(NamedTuple):
    found: Assessment
    cost: Cost  # of its solve


def assess(solver: ReducedSolver, solution: Solution, level: int = CONFIGURED, band: Band = ANY_SIZE) -> Assessment:
    """An error outside the `band` is estimated only roughly."""
    from crom_cli.trust.defect_correction import corrected  # late, as it brings SciPy

    start, model = time.perf_counter(), solver.model
    with responding(solver, solution, level) as response:
        flow = CorrectedFlow.uncorrected(solution, model.modes(level), model.full_order)
        found = corrected(flow, response, _ACCURACY, band)
    distance = found.flow.size_of(found.flow.corrections)
    ports = port_errors(found.flow)
    return Assessment(level, found, Estimate(distance, ports, time.perf_counter() - start, found.is_settled))


@contextmanager
def responding(solver: ReducedSolver, solution: Solution, level: int) -> Iterator[ReducedResponse]:
    try:
        with explained_failures(), closing(solver.response(solution, level)) as response:
            yield response
    except (SingularMatrixError, np.linalg.LinAlgError):
        raise NotConvergedError(
            f"the error cannot be estimated, as a Jacobian is singular; do not trust the prediction, and {_LEARN}"
        ) from None


def meet_tolerance(
    solver: ReducedSolver, solution: Solution, tolerance: float, cost: Cost, untrained: list[str]
) -> Assessment:
    """Climb the levels until every field's error is within the tolerance."""
    model, problem = solver.model, solution.problem
    for level in range(CONFIGURED, model.top_level + 1):
        if level > CONFIGURED:
            solver.check_memory(problem, level, corrected=True)
            accuracy = min(solver.tolerance, max(tolerance / 10, 1e-5))
            try:
                solution = solver.refine(solution, level, cost, accuracy)
            except NotConvergedError as failure:
                raise NotConvergedError(f"the richer model did not converge: {failure}; {_LEARN}") from None
        found, modes = assess(solver, solution, level), model.largest(level).velocity
        log.info("with %d velocity modes the estimated error is %.2g%%", modes, 100 * found.estimate.distance.worst)
        if found.meets(tolerance):
            return found
    error = f"is {found.estimate.distance.worst:.2g}" if found.estimate.is_settled else "cannot be estimated"
    raise ComputationError(
        f"the tolerance {tolerance:g} was not met: with all {modes} velocity modes of this model, the error "
        f"{error}. What would help: {'; '.join(_advice(model, untrained))}"
    )


def _advice(model: BuiltModel, untrained: list[str]) -> Iterator[str]:
    yield _LEARN
    if model.rom.record.learned:
        return
    yield from (f"or train for it: {item}" for item in untrained)
    if model.top_level < len(model.levels) - 1:
        yield "or raise sampling.samples, as the snapshots support no richer basis"
    else:
        yield (
            f"or raise basis.velocity to {model.largest(-1).velocity} or more, "
            "and the other sizes in step (this needs no new samples)"
        )


def compare(model: BuiltModel, solution: Solution, level: int) -> Comparison:
    log.info("solving the full-order model, to compare")
    cost, settings = Cost(), model.settings.solver.model_copy(update={"tolerance": _COMPARISON_TOLERANCE})
    reference = with_backflow_fallback(
        lambda problem, _: solve_full_order(problem, model.full_order, settings, cost), solution.problem, allowed=False
    )
    return Comparison(distance_to_full_order(reference, solution, model.modes(level)), cost.seconds, reference.states)
