"""How fine the next model must be: the resolution of its bases, its face modes and its coupling."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from crom_cli.arrays import Array
from crom_cli.artifacts.lessons import Fineness, Learned
from crom_cli.assembly.face_basis import FaceBasis
from crom_cli.config import limits
from crom_cli.config.model import SolverSettings
from crom_cli.errors import CromError
from crom_cli.fem.footprint import Opening, weights_within
from crom_cli.geometry.grid import Kind
from crom_cli.learning.examination import Exam, Examined
from crom_cli.output.distance import distance_between
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.simulation.attempts import Cost
from crom_cli.simulation.reduced_order import ReducedSolver
from crom_cli.topology import Side

_AIM = 0.6  # of the error that is allowed
_FIRST_FACE_MODES, _FACE_MODES = 12, range(6, limits.FACE_MODES + 1)
_FACE_SLACK = 2.0  # what the face modes miss causes an error about eight times smaller
_PENALTY_CELLS = 400  # beyond this, that coupling is too slow to be of use
_CELLS_INSPECTED = 60  # of each component, or of each type of cell


def present_fineness(learned: Learned | None, solver: SolverSettings, tolerance: float) -> Fineness:
    """The last lesson's, made fit for this run."""
    last = learned.fineness if learned else Fineness(resolution=tolerance, face_modes=_FIRST_FACE_MODES, coupling=None)
    coupling = "penalty" if solver.coupling == "penalty" else last.coupling
    return last.model_copy(update={"resolution": min(last.resolution, tolerance), "coupling": coupling})


def next_fineness(
    last: Fineness, exams: Sequence[Exam], solver: ReducedSolver, parts: Sequence[Discretisation], tolerance: float
) -> Fineness:
    """An error is some multiple of what the bases miss of the flow. That multiple tells how much they may miss."""
    items = [item for exam in exams if not exam.failure for item in exam.examined if item.error > 0]
    if not items:
        return last
    allowed = tolerance * np.array([item.allowance for item in items])
    errors = np.array([item.error for item in items])
    missed, sizes = np.transpose([_missed_by_bases(item, parts) for item in items])
    # Where the bases hold the flow far better than the model predicts it, the coupling is the suspect.
    suspects = [
        item for item, flag in zip(items, (errors > _AIM * allowed) & (missed < errors / 2), strict=True) if flag
    ]
    if suspects and _penalty_helps(max(suspects, key=lambda item: item.error), solver):
        return last.model_copy(update={"coupling": "penalty"})
    is_the_limit = ((errors > allowed) & (missed < 2 * last.resolution)).any()
    wanted = (_AIM * allowed * missed / errors).min()
    resolution = float(np.clip(wanted, 0.5 * last.resolution, (0.85 if is_the_limit else 1) * last.resolution))
    slack = min(_FACE_SLACK * tolerance, 4 * resolution)
    face_modes = max(_face_modes(item, slack * item.allowance * size) for item, size in zip(items, sizes, strict=True))
    return Fineness(resolution=resolution, face_modes=face_modes, coupling=last.coupling)


def _some(cells: Array) -> tuple[Array, float]:
    """Evenly spread ones, and how many each stands for."""
    chosen = cells[:: math.ceil(len(cells) / _CELLS_INSPECTED)]
    return chosen, len(cells) / len(chosen)


def _missed_by_bases(item: Examined, parts: Sequence[Discretisation]) -> tuple[float, float]:
    """In the energy norm: the corrected velocity's relative distance from the span of the modes, and its size."""
    flow, rest, total = item.found.correction.flow, 0.0, 0.0
    for index, group in flow.reduced.problem.grid.groups.items():
        (cells, share), velocity, modes = _some(group), parts[index].space.unknowns.velocity, flow.modes[index].velocity
        energy, rows = parts[index].energy[velocity, velocity], flow.states(cells)[:, velocity]
        dual = modes @ energy
        outside = rows - np.linalg.solve(dual @ modes.T, dual @ rows.T).T @ modes
        rest += share * (outside * (outside @ energy)).sum()
        total += share * (rows * (rows @ energy)).sum()
    return math.sqrt(rest / total), math.sqrt(total)


def _face_modes(item: Examined, allowed: float) -> int:
    """The fewest that miss no more than this of the corrected velocity on the faces, in the norm of the penalty."""
    flow = item.found.correction.flow
    grid = flow.reduced.problem.grid
    products: dict[tuple[int, Side, Opening], Array] = {}  # of the velocities at each pair of points
    for cell_type in flow.reduced.problem.passages.types:
        cells, share = _some(cell_type.cells)
        states = flow.states(cells)
        for side, opening in cell_type.openings.items():
            trace = flow.components[cell_type.component].traces[side]
            values = (trace.velocity @ states[grid.kind[cells, side.index] != Kind.WALL].T).reshape(
                len(trace.penalty), -1
            )
            key = cell_type.component, side, opening
            products[key] = products.get(key, 0) + share * values @ values.T

    def missed(count: int) -> float:
        total = 0.0
        for (index, side, opening), product in products.items():
            trace = flow.components[index].traces[side]
            basis = FaceBasis.of(trace.rule, opening, count, flow.components[index].pieces)
            rest = np.eye(len(product)) - basis.values @ basis.projection.T
            total += (trace.penalty * weights_within(opening, trace.rule)) @ (rest @ product * rest).sum(axis=1)
        return math.sqrt(total)

    return _FACE_MODES[bisect_left(_FACE_MODES[:-1], True, key=lambda count: missed(count) <= allowed)]


def _penalty_helps(item: Examined, solver: ReducedSolver) -> bool:
    """That coupling is the full-order model's own. The condensed one differs at corners that the mesh misses."""
    reduced = item.found.solution
    if solver.settings.coupling == "penalty" or reduced.problem.grid.size > _PENALTY_CELLS:
        return False
    other = ReducedSolver(solver.model, solver.settings.model_copy(update={"coupling": "penalty"}))
    with suppress(CromError):
        other.check_memory(reduced.problem, CONFIGURED)
        return distance_between(other.solve(reduced.problem, Cost()), reduced).worst > item.error / 2
    return False
