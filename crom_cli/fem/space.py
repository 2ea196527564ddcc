"""A Taylor–Hood space as plain arrays, so that fields can be evaluated without Firedrake.

A state vector holds (u, v) at each velocity node, then the pressure at each pressure node.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crom_cli.arrays import Array

_CURVED_REACH = 0.35  # how far outside its chords a curved triangle can reach, in barycentric terms
WALL_SLACK = 0.02  # a point this far outside a triangle, in barycentric terms, counts as on its wall


def lagrange(nodes: Array, points: Array, derivative: tuple[int, int] = (0, 0)) -> Array:
    """The Lagrange basis on the reference `nodes`, or a first derivative of it, at `points`: (points, nodes)."""
    degree = int(np.sqrt(2 * len(nodes))) - 1
    powers = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])

    def monomials(at: Array, orders: tuple[int, int]) -> Array:
        table = at[:, :, None] ** np.arange(degree + 1)
        lowered = np.maximum(powers - orders, 0)
        return (powers**orders).prod(axis=1) * table[:, 0, lowered[:, 0]] * table[:, 1, lowered[:, 1]]

    return monomials(points, derivative) @ np.linalg.inv(monomials(nodes, (0, 0)))


@dataclass(frozen=True)
class Located:
    """Points as (triangle, reference coordinates)."""

    triangles: Array
    reference: Array
    outside: Array  # barycentric distance outside that triangle; 0 inside

    @property
    def in_fluid(self) -> Array:
        return self.outside <= WALL_SLACK


@dataclass(frozen=True)
class Space:
    nodes: Array  # coordinates of the velocity nodes, which also carry the curved geometry
    velocity_triangles: Array
    pressure_triangles: Array
    velocity_reference: Array  # node positions on the reference triangle
    pressure_reference: Array
    quadrature_points: Array  # on the reference triangle; exact for the advection term
    quadrature_weights: Array

    @property
    def order(self) -> int:
        return int(np.sqrt(2 * len(self.velocity_reference))) - 1

    @property
    def velocity_size(self) -> int:
        return 2 * len(self.nodes)

    @property
    def size(self) -> int:
        return self.velocity_size + int(self.pressure_triangles.max()) + 1

    @cached_property
    def corners(self) -> Array:
        """(triangles, 3, 2)"""
        return (
            lagrange(self.velocity_reference, np.array([[0.0, 0], [1, 0], [0, 1]]))
            @ self.nodes[self.velocity_triangles]
        )

    def everywhere(self, reference: Array) -> Located:
        """The same reference points in every triangle."""
        count = len(self.velocity_triangles)
        triangles = np.repeat(np.arange(count), len(reference))
        return Located(triangles, np.tile(reference, (count, 1)), np.zeros(len(triangles)))

    def positions(self, at: Located) -> Array:
        values = lagrange(self.velocity_reference, at.reference)
        return np.einsum("pn,pnx->px", values, self.nodes[self.velocity_triangles[at.triangles]])

    def gradients(self, at: Located) -> tuple[Array, Array]:
        """Gradients (points, nodes, 2) of the velocity basis, and the geometry's Jacobians (points, 2, 2)."""
        slopes, jacobians = self._slopes(at)
        return slopes @ np.linalg.inv(jacobians), jacobians

    def _slopes(self, at: Located) -> tuple[Array, Array]:
        slopes = np.stack([lagrange(self.velocity_reference, at.reference, order) for order in ((1, 0), (0, 1))], -1)
        return slopes, self.nodes[self.velocity_triangles[at.triangles]].transpose(0, 2, 1) @ slopes

    def velocity_at(self, at: Located, velocities: Array) -> Array:
        """Each column of velocity unknowns at each point: (points, 2, columns)."""
        nodal = velocities.reshape(len(self.nodes), -1)[self.velocity_triangles[at.triangles]]
        return (lagrange(self.velocity_reference, at.reference)[:, None, :] @ nodal).reshape(
            len(nodal), 2, velocities.shape[1]
        )

    def pressure_at(self, at: Located, pressures: Array) -> Array:
        """(points, columns)"""
        return (
            lagrange(self.pressure_reference, at.reference)[:, None, :]
            @ pressures[self.pressure_triangles[at.triangles]]
        )[:, 0]

    def evaluate(self, at: Located, states: Array) -> Array:
        """(u, v, p) of each column of `states` at each point: (points, 3, columns)."""
        pressure = self.pressure_at(at, states[self.velocity_size :])
        return np.concatenate([self.velocity_at(at, states[: self.velocity_size]), pressure[:, None]], axis=1)

    def locate(self, points: Array) -> Located:
        """Find the triangle that holds each point, or that it is least outside of."""
        which, triangles = self._candidates(points)
        origin = self.corners[:, 0]
        inverse = np.linalg.inv((self.corners[:, 1:] - origin[:, None]).transpose(0, 2, 1))
        reference = np.einsum("pij,pj->pi", inverse[triangles], points[which] - origin[triangles])
        curved = np.flatnonzero(self._is_curved[triangles] & (_outside(reference) <= _CURVED_REACH))
        reference[curved] = self._invert_curved(triangles[curved], reference[curved], points[which[curved]])
        outside = _outside(reference)
        least = np.minimum.reduceat(outside, np.searchsorted(which, np.arange(len(points))))
        best = np.flatnonzero(outside == least[which])
        best = best[np.searchsorted(which[best], np.arange(len(points)))]
        return Located(triangles[best], reference[best], outside[best])

    def _candidates(self, points: Array) -> tuple[Array, Array]:
        """(point, triangle) pairs, sorted by point, from a grid of bins over the cell. Every point has one or more."""
        bins = 2 * int(np.sqrt(len(self.corners))) + 1
        nodes = self.nodes[self.velocity_triangles]
        margin = 0.1 * np.ptp(nodes, axis=1).max(axis=1, keepdims=True)
        low, high, own = (
            np.clip(bins * place, 0, bins - 1).astype(int)
            for place in (nodes.min(axis=1) - margin, nodes.max(axis=1) + margin, points)
        )
        span = high - low + 1
        triangles, step = _repeated(span.prod(axis=1))
        keys = (low[triangles] + np.column_stack(np.divmod(step, span[triangles, 1]))) @ [bins, 1]
        order = np.argsort(keys)
        first, last = (np.searchsorted(keys[order], own @ [bins, 1] + shift) for shift in (0, 1))
        which, step = _repeated(np.maximum(last - first, 1))
        return which, triangles[order][np.minimum(first[which] + step, len(keys) - 1)]

    @cached_property
    def _is_curved(self) -> Array:
        barycentric = np.column_stack([1 - self.velocity_reference.sum(axis=1), self.velocity_reference])
        return np.abs(barycentric @ self.corners - self.nodes[self.velocity_triangles]).max(axis=(1, 2)) > 1e-10

    def _invert_curved(self, triangles: Array, guess: Array, targets: Array) -> Array:
        at = Located(triangles, guess, np.zeros(len(triangles)))
        for _ in range(6):
            miss = targets - self.positions(at)
            at.reference[:] = np.clip(
                at.reference + np.linalg.solve(self._slopes(at)[1], miss[..., None])[..., 0], -1, 2
            )
        at.reference[np.abs(targets - self.positions(at)).max(axis=1) > 1e-7] = -1  # no preimage: not this triangle
        return at.reference


def _outside(reference: Array) -> Array:
    xi, eta = reference.T
    return np.maximum(np.maximum(-xi, -eta), np.maximum(xi + eta - 1, 0))


def _repeated(counts: Array) -> tuple[Array, Array]:
    """Index i, counts[i] times; and 0, 1, … within each run."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
