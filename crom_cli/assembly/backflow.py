"""The directional do-nothing outflow condition of Braack and Mucha.

It adds ½ ∫ max(−u·n, 0) u·v on outflow sides. That removes the kinetic energy that fluid would
carry in through them, and is zero wherever fluid leaves.
"""

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.assembly.nitsche import scaled_rows
from crom_cli.fem.component import Component
from crom_cli.geometry.grid import NORMALS


class Backflow:
    def __init__(self, component: Component, outflow: Array) -> None:
        """`outflow` flags the outflow sides of some cells of one component: (cells, 4)."""
        self._weights = component.rule.weights
        self._sides = [
            (
                np.flatnonzero(outflow[:, side]),
                component.sides[side].velocity[:, : component.velocity_size],
                NORMALS[side],
            )
            for side in range(4)
            if outflow[:, side].any()
        ]

    def _entering(self, trace: Matrix, normal: Array, velocities: Array) -> tuple[Array, Array]:
        u = (trace @ velocities.T).T.reshape(len(velocities), -1, 2)
        return u, np.maximum(-u @ normal, 0)

    def residual(self, velocities: Array) -> Array:
        residual = np.zeros(velocities.shape)
        for cells, trace, normal in self._sides:
            u, inward = self._entering(trace, normal, velocities[cells])
            residual[cells] += (trace.T @ ((self._weights * inward / 2)[..., None] * u).reshape(len(cells), -1).T).T
        return residual

    def jacobians(self, velocities: Array) -> list[tuple[int, Matrix]]:
        """A (cell, matrix) pair for each side through which fluid enters."""
        found = []
        for cells, trace, normal in self._sides:
            for cell, u, inward in zip(cells, *self._entering(trace, normal, velocities[cells]), strict=True):
                if inward.any():
                    slopes = inward[:, None, None] * np.eye(2) - u[:, :, None] * normal
                    slopes *= (self._weights * (inward > 0) / 2)[:, None, None]
                    x_rows, y_rows = (trace[np.repeat(np.arange(axis, 2 * len(u), 2), 2)] for axis in range(2))
                    varied = scaled_rows(x_rows, slopes[..., 0].ravel()) + scaled_rows(y_rows, slopes[..., 1].ravel())
                    found.append((int(cell), trace.T @ varied))
        return found
