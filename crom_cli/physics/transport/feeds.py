"""Where fluid enters through a feed, which depends on the flow.

A feed is the condition of Danckwerts (1953). With m = max(−u·n, 0), its term in the weak form is ∫ m (c − value) v. So
the total flux is u·n times the value where fluid enters, and nothing diffuses where it leaves.
"""

from dataclasses import replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.solution import Field
from crom_cli.domain.grid import Kind
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.advecting_flow import boundary_outflow
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.topology import Side

# Of the greatest flow through one side of a cell. At a pressure port, less may be only the reduced solver's error.
_NOISE = 1e-4


def inflow_weights(flow: Field, cells: Array, side: Side) -> Array:
    """Return m times the quadrature's weights, on a side of the outer boundary: (cells, points)."""
    rule = flow.components[0].traces[side].rule
    is_open = flow.problem.interfaces.is_open(cells, side, rule.points)
    return np.asarray(rule.weights * is_open * np.maximum(-boundary_outflow(flow, cells, side), 0))


def entering_rates(flow: FlowSolution) -> Array:
    """Return the flow that enters through each boundary segment, by its cells' net rates: (segments + 1,)."""
    return flow.grid.by_segment(np.where(flow.fluxes < -_least_rates(flow), -flow.fluxes, 0))


def _least_rates(flow: FlowSolution) -> Array:
    """Return the least flow that counts as entering: (cells, sides)."""
    return np.where(flow.grid.kind == Kind.OUTFLOW, _NOISE * np.abs(flow.fluxes).max(), 0.0)


def fed_by(problem: TransportProblem, flow: FlowSolution) -> TransportProblem:
    """Settle a problem's feeds for a flow. A port that states no values feeds 0 only if it turns out to be an inlet."""
    grid = problem.grid
    if not (problem.is_feed.any() and grid.segments) or problem.is_entered is not None:
        return problem
    is_inlet = grid.by_segment(flow.fluxes) < 0
    is_feed: Array = problem.is_feed & (is_inlet[:, None] | problem.is_stated.any(axis=1, keepdims=True))
    on_feed = np.asarray(problem.on_sides(is_feed).any(axis=-1))
    inflows = np.zeros(problem.interfaces.piece.shape)
    for group in grid.groups.values():
        for side, trace in flow.components[0].traces.items():
            cells = group[on_feed[group, side.index]]
            if len(cells):
                in_opening = problem.interfaces.in_openings(cells, side, trace.rule.points)
                inflows[cells, side.index] = np.einsum("cp,cpo->co", inflow_weights(flow, cells, side), in_opening)

    brings_zero = (entering_rates(flow) > 0) @ (is_feed & ~problem.is_stated)
    ranges = problem.kinetics.ranges
    with_zero = np.column_stack([np.minimum(ranges[:, 0], 0), np.maximum(ranges[:, 1], 0)])
    return replace(
        problem,
        kinetics=replace(problem.kinetics, ranges=np.where(brings_zero[:, None], with_zero, ranges)),
        is_feed=is_feed,
        is_entered=inflows > _least_rates(flow)[..., None],
    )
