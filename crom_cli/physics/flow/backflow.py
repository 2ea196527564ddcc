"""The directional do-nothing outflow condition of Braack and Mucha (2014).

It adds ½ ∫ m u·v on outflow sides, where m = max(−u·n, 0). That removes the kinetic energy that fluid would
bring in through them, and is zero wherever fluid leaves.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.config.model import SolverSettings
from crom_cli.coupling.component import cached_on_component
from crom_cli.domain.grid import Kind
from crom_cli.physics.flow.component import Operators
from crom_cli.physics.flow.failures import explained
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.topology import Side

log = logging.getLogger(__name__)

FALLBACK_NOTICE = (
    "no steady flow was found with the plain outflow condition, so the backflow-stable one was used; "
    "it changes the equations only where fluid enters through an outflow side (set 'backflow' to choose)"
)

Found = TypeVar("Found")


class Backflow:
    """The backflow term for some cells of one component. `velocities` is (those cells, velocity unknowns)."""

    def __init__(
        self, problem: FlowProblem, component: Operators, cells: Array, traces: Mapping[Side, Matrix] | None = None
    ) -> None:
        """`traces` give the velocity on each side, if the unknowns are not the component's own."""
        outflow = problem.grid.kind[cells] == Kind.OUTFLOW
        self._sides = [
            (
                np.flatnonzero(outflow[:, side.index]),
                traces[side] if traces else _velocity_trace(component, side),
                side.normal,
                trace.rule.weights,
            )
            for side, trace in component.traces.items()
            if problem.stable_backflow and outflow[:, side.index].any()
        ]

    def _entering(self, velocities: Array) -> Iterator[tuple[Array, Array, Array, Matrix, Array, Array]]:
        """Yield each side with backflow: its rows, their u (rows, points, d) and m, its trace, normal and weights."""
        for rows, trace, normal, weights in self._sides:
            u = (trace @ velocities[rows].T).T.reshape(len(rows), -1, len(normal))
            inward = np.maximum(u @ -normal, 0)
            chosen = inward.any(axis=1)
            if chosen.any():
                yield rows[chosen], u[chosen], inward[chosen], trace, normal, weights

    def add(self, velocities: Array, residual: Array) -> None:
        """Add the term to a residual (cells, velocity unknowns), in place."""
        for rows, u, inward, trace, _, weights in self._entering(velocities):
            residual[rows] += (trace.T @ ((weights * inward / 2)[..., None] * u).reshape(len(rows), -1).T).T

    def jacobians(self, velocities: Array) -> Iterator[tuple[int, Matrix]]:
        """Yield a row of `velocities` and the term's Jacobian, for each side of a cell that has backflow.

        The Jacobian is the square matrix of ½ ∫ v·(m I − u nᵀ) δu, over the points where m > 0.
        """
        for rows, by_row, entering, trace, normal, weights in self._entering(velocities):
            size = len(normal)
            for row, u, inward in zip(rows, by_row, entering, strict=True):
                points = np.flatnonzero(inward)
                derivatives = inward[points, None, None] * np.eye(size) - u[points, :, None] * normal
                derivatives *= weights[points, None, None] / 2
                varied = sum(
                    _scaled_rows(trace[np.repeat(size * points + axis, size)], derivatives[..., axis].ravel())
                    for axis in range(size)
                )
                yield int(row), trace[(size * points[:, None] + np.arange(size)).ravel()].T @ varied


@cached_on_component
def _velocity_trace(component: Operators, side: Side) -> Matrix:
    return component.traces[side].velocity[:, component.unknowns.velocity]


def _scaled_rows(matrix: Matrix, weights: Array) -> Matrix:
    """Return diag(weights) × matrix, dense or sparse."""
    return weights[:, None] * matrix if isinstance(matrix, np.ndarray) else matrix.multiply(weights[:, None]).tocsr()


def with_backflow_fallback(
    solve: Callable[[FlowProblem, bool], Found], problem: FlowProblem, settings: SolverSettings, singular_cause: str
) -> Found:
    """Solve a problem, and if that fails and it may fall back, solve it with the backflow-stable condition.

    `solve` is told whether this is the last resort. The problem that it gets states the equations for good, so that
    another solve of a solution's problem is of the same ones. The last two arguments are for `explained`.
    """
    may_retry = problem.may_fall_back and problem.inertia and problem.grid.has_outflow and not problem.stable_backflow
    plain = replace(problem, may_fall_back=False)
    try:
        try:
            return solve(plain, not may_retry)
        except NotConvergedError as failure:
            if not may_retry:
                raise
            log.info("with the plain outflow condition, %s", failure)
        return solve(replace(plain, stable_backflow=True, warnings=(*problem.warnings, FALLBACK_NOTICE)), True)
    except NotConvergedError as failure:
        raise explained(failure, problem, settings, singular_cause) from None
