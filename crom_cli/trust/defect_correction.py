"""Find a reduced flow's error from the residual r of the full-order equations, which needs no snapshot.

A sweep corrects the flow twice. Each cell solves for its own part of r, with its neighbours held: first the cells of
one colour of a chessboard, and then the others. That finds what the basis cannot hold. The reduced model then solves
for what is left of r, which carries the effect through the array. Anderson mixing combines the sweeps. Their limit is
the full-order flow, and three or four tell how far away that is.
"""

import logging
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.penalty_residual import PenaltyResidual
from crom_cli.assembly.reduced_response import ReducedResponse
from crom_cli.assembly.solution import States, with_mean_pressure_zero
from crom_cli.physics.flow.fields import FIELDS, velocity_of
from crom_cli.solvers.ranks import Ranks
from crom_cli.trust.cell_solvers import CellGroup, cell_group, like_cells
from crom_cli.trust.corrected_flow import ANY_SIZE, Band, CorrectedFlow, Correction

log = logging.getLogger(__name__)

_DEPTH = 4  # sweeps that are mixed
_SPLITS = 48  # Jacobians beyond one for each kind of cell
_MOST_SWEEPS = 25
_PATIENCE = 5  # sweeps without a smaller step
_NOISE = 3e-6  # of the flow: single precision resolves no smaller step


def corrected(
    flow: CorrectedFlow, response: ReducedResponse, accuracy: float, band: Band = ANY_SIZE, splits: int = _SPLITS
) -> Correction:
    """Sweep until one changes each field by less than `accuracy` times what all have changed it.

    It stops sooner if their relative change is outside the `band`, for a caller who needs to know no more than that.
    """
    if flow.reduced.problem.is_at_rest:
        return Correction(flow, np.zeros(flow.reduced.problem.grid.size), is_settled=True)
    with ExitStack() as factors, np.errstate(all="ignore"):  # a diverging sweep overflows, and is dropped
        groups = [factors.enter_context(closing(cell_group(flow, cells))) for cells in like_cells(flow.reduced, splits)]
        found = _mixed_sweeps(flow, _Sweep(flow, groups, response), accuracy, band)
    if flow.reduced.problem.mean_velocity is not None:
        _restore_mean_velocity(found.flow, response)
    return found


class _Sweep:
    def __init__(self, flow: CorrectedFlow, groups: Sequence[CellGroup], response: ReducedResponse) -> None:
        self._problem, self._groups, self._response = flow.reduced.problem, groups, response
        self._residual = PenaltyResidual(self._problem, flow.components)
        self.own_steps = np.zeros(self._problem.grid.size)  # of the last sweep, in the velocity's L2 norm

    def __call__(self, start: CorrectedFlow) -> CorrectedFlow:
        flow = replace(start, corrections={index: rows.copy() for index, rows in start.corrections.items()})
        grid, residual = self._problem.grid, self._residual
        for batch in flow.batches():
            residual.record(*batch)
        colours = grid.places.sum(axis=1) % 2
        for colour in (0, 1):
            for group in self._groups:
                index = int(grid.component[group.cells[0]])
                component = flow.components[index]
                weights = component.mass.diagonal() * component.unknowns.state(velocity=1, pressure=0)
                for cells, states in flow.batches(group.cells[colours[group.cells] == colour]):
                    step = -group.solver.solve_each(residual.of(cells, states))
                    flow.corrections[index][grid.rank_in_group[cells]] += step
                    residual.record(cells, states + step)
                    self.own_steps[cells] = np.sqrt(step**2 @ weights)
        tested = {
            index: np.vstack([flow.modes[index].tested(residual.of(*batch)) for batch in flow.batches(cells)])
            for index, cells in grid.groups.items()
        }
        flow.add_modes(self._response.to(tested))
        if not self._problem.regions.has_outlet.all():
            levelled = with_mean_pressure_zero(self._problem, flow.components, flow.corrections)
            flow.corrections.update({index: rows.astype(np.float32) for index, rows in levelled.items()})
        return flow


def _mixed_sweeps(start: CorrectedFlow, sweep: _Sweep, accuracy: float, band: Band) -> Correction:
    """Each starts from a mean of the last results, with the weights that best cancel their steps."""
    products, ranks = _FieldProducts(start), Ranks()
    floor = _NOISE * (flow_sizes := products.flow_sizes())
    results: deque[States] = deque(maxlen=_DEPTH)
    steps: deque[States] = deque(maxlen=_DEPTH)
    flow, best, sources = start, start, sweep.own_steps
    least, least_at, scales = np.inf, 0, floor
    for count in range(_MOST_SWEEPS):
        results.append(sweep(flow).corrections)
        steps.append(_combined((1, -1), (results[-1], flow.corrections)))
        step_sizes = products.sizes(steps[-1])
        if not count:
            sources, scales = sweep.own_steps.copy(), np.maximum(step_sizes, floor)
        if not np.isfinite(step_sizes).all() or count - least_at > _PATIENCE:
            break
        gram = np.array([[products(one, other) @ scales**-2 for one in steps] for other in steps])
        shares = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-30), np.ones(len(steps)))
        previous, flow = flow, replace(start, corrections=_combined(shares / shares.sum(), results))
        moved, total = (
            products.sizes(_combined((1, -1), (flow.corrections, old.corrections))) for old in (previous, start)
        )
        change = (np.maximum(moved, step_sizes) / np.maximum(total, floor / accuracy)).max()
        log.debug("sweep %d changed the correction by %.2g of itself", count + 1, change)
        if ranks.gather(change <= accuracy or not band[0] <= (total / flow_sizes).max() <= band[1])[0]:
            return Correction(flow, sources, is_settled=True)
        if (size := (step_sizes / scales).max()) < least:
            best, least, least_at = flow, size, count
    return Correction(best, np.nan_to_num(sources, posinf=0), is_settled=False)


class _FieldProducts:
    """The L2 inner product of each field over the array, with the mass matrix's diagonal: (fields,)."""

    def __init__(self, flow: CorrectedFlow) -> None:
        self._flow, self._weights = flow, {}
        for index in flow.corrections:
            component = flow.components[index]
            self._weights[index] = component.mass.diagonal() * component.unknowns.state(*np.eye(len(FIELDS))[..., None])

    def __call__(self, one: States, other: States) -> Array:
        return np.sum(
            [weights @ np.einsum("cu,cu->u", one[index], other[index]) for index, weights in self._weights.items()],
            axis=0,
        )

    def sizes(self, states: States) -> Array:
        return np.sqrt(self(states, states))

    def flow_sizes(self) -> Array:
        """The pressure counts as no smaller than the viscous stress."""
        grid = self._flow.reduced.problem.grid
        squares = sum(
            self._weights[grid.component[cells[0]]] @ (rows**2).sum(axis=0) for cells, rows in self._flow.batches()
        )
        return np.sqrt(np.maximum.accumulate(squares)) + 1e-30


def _combined(shares: Sequence[float] | Array, terms: Sequence[States]) -> States:
    total = {index: np.zeros_like(rows) for index, rows in terms[0].items()}
    for share, states in zip(shares, terms, strict=True):
        for index, rows in states.items():
            total[index] += np.float32(share) * rows
    return total


def _restore_mean_velocity(flow: CorrectedFlow, response: ReducedResponse) -> None:
    """The sweeps hold the body force. Change that, so that the correction carries no net flow."""
    problem, reduced = flow.reduced.problem, flow.reduced.components
    directions, responses = problem.regions.flow_directions, []
    for direction in directions:
        driven, sources = replace(problem, body_force=direction), {}
        for index, cells in problem.grid.groups.items():
            load = driven.load(reduced[index], cells) + np.zeros((len(cells), 1))
            sources[index] = reduced[index].unknowns.state(velocity=-load, pressure=0)
        responses.append(response.to(sources))
    excess, *slopes = (
        directions @ sum(velocity_of(rows.sum(axis=0) @ components[index].integrals) for index, rows in states.items())
        for states, components in ((flow.corrections, flow.components), *((item, reduced) for item in responses))
    )
    flow.add_modes(_combined(np.linalg.solve(np.transpose(slopes), -excess), responses))
