"""The directional do-nothing outflow condition of Braack and Mucha.

It adds ½ ∫ m u·v on outflow sides, where m = max(−u·n, 0). That removes the kinetic energy that fluid would
carry in through them, and is zero wherever fluid leaves.
"""

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.assembly.nitsche import scaled_rows
from crom_cli.assembly.problem import Problem
from crom_cli.geometry.grid import Kind
from crom_cli.physics.flow.component import Component


class Backflow:
    """The term for some cells of one component. `velocities` is (those cells, velocity unknowns)."""

    def __init__(self, problem: Problem, component: Component, cells: Array) -> None:
        outflow = problem.grid.kind[cells] == Kind.OUTFLOW
        self._sides = [
            (
                np.flatnonzero(outflow[:, side.index]),
                trace.velocity[:, component.unknowns.velocity],
                side.normal,
                trace.rule.weights,
            )
            for side, trace in component.traces.items()
            if problem.stable_backflow and outflow[:, side.index].any()
        ]

    def __bool__(self) -> bool:
        return bool(self._sides)

    def _entering(self, trace: Matrix, normal: Array, velocities: Array) -> tuple[Array, Array]:
        """u (cells, points, d) and m (cells, points) on one side."""
        u = (trace @ velocities.T).T.reshape(len(velocities), -1, len(normal))
        return u, np.maximum(-u @ normal, 0)

    def residual(self, velocities: Array) -> Array:
        """(cells, velocity unknowns)"""
        residual = np.zeros(velocities.shape)
        for rows, trace, normal, weights in self._sides:
            u, inward = self._entering(trace, normal, velocities[rows])
            residual[rows] += (trace.T @ ((weights * inward / 2)[..., None] * u).reshape(len(rows), -1).T).T
        return residual

    def jacobians(self, velocities: Array) -> list[tuple[int, Matrix]]:
        """½ ∫ v·(m I − u nᵀ) δu where m > 0: a row of `velocities` and a square matrix, for each side with backflow."""
        found = []
        for rows, trace, normal, weights in self._sides:
            size = len(normal)
            at_points, entering = self._entering(trace, normal, velocities[rows])
            chosen = entering.any(axis=1)
            for row, u, inward in zip(rows[chosen], at_points[chosen], entering[chosen], strict=True):
                slopes = inward[:, None, None] * np.eye(size) - u[:, :, None] * normal
                slopes *= (weights * (inward > 0) / 2)[:, None, None]
                varied = sum(
                    scaled_rows(trace[np.repeat(np.arange(axis, u.size, size), size)], slopes[..., axis].ravel())
                    for axis in range(size)
                )
                found.append((int(row), trace.T @ varied))
        return found
