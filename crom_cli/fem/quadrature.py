"""The full-order advection term, summed over every quadrature point of a component."""

from functools import cached_property

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.space import Space, lagrange


def point_matrix(values: Array, columns: Array, width: int) -> Matrix:
    """A sparse matrix whose row i has values[i] at columns[i]."""
    pointers = np.arange(len(values) + 1, dtype=np.int32) * np.int32(values.shape[1])
    return sparse.csr_array(
        (values.flatten(), columns.flatten().astype(np.int32), pointers), shape=(len(values), width)
    )


class QuadratureAdvection:
    def __init__(self, space: Space) -> None:
        at = space.everywhere(space.quadrature_points)
        gradients, jacobians = space.gradients(at)
        self.points = space.positions(at)
        self.weights = np.abs(np.linalg.det(jacobians)) * np.tile(
            space.quadrature_weights, len(space.velocity_triangles)
        )
        self._node_count = len(space.nodes)
        self._nodes = space.velocity_triangles[at.triangles]
        self._tables = (lagrange(space.velocity_reference, at.reference), gradients[..., 0], gradients[..., 1])
        self._evaluate = sparse.vstack(
            [point_matrix(table, self._nodes, self._node_count) for table in self._tables], "csr"
        )
        self._test = point_matrix(self._tables[0] * self.weights[:, None], self._nodes, self._node_count).T.tocsr()

    def fields(self, velocities: Array) -> Array:
        """u, ∂u/∂x and ∂u/∂y at the points: (3, points, 2, cells)."""
        return (self._evaluate @ velocities.T.reshape(self._node_count, -1)).reshape(3, len(self.weights), 2, -1)

    def integrand(self, velocities: Array) -> Array:
        """(u·∇)u at the points: (points, 2, cells)."""
        u, along_x, along_y = self.fields(velocities)
        return u[:, :1] * along_x + u[:, 1:] * along_y

    def integrate(self, values: Array) -> Array:
        """∫ f·v for each cell, from f at the points: (points, 2, cells)."""
        return (self._test @ values.reshape(len(self.weights), -1)).reshape(-1, values.shape[-1]).T

    def residual(self, velocities: Array) -> Array:
        return self.integrate(self.integrand(velocities))

    def jacobian(self, velocities: Array) -> Array:
        u, along_x, along_y = self.fields(velocities)
        mass, slope_x, slope_y = self._pair_integrals
        gradient = np.stack([along_x, along_y], axis=2)
        blocks = (mass @ gradient.reshape(len(u), -1)).reshape(-1, 4, len(velocities))
        blocks[:, ::3] += (slope_x @ u[:, 0] + slope_y @ u[:, 1])[:, None]
        return blocks.reshape(-1, len(velocities))[self._entries[2]].T

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._entries[:2]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The distinct pairs of nodes that share a triangle, and those at each point."""
        keys = self._nodes[:, :, None].astype(np.int64) * self._node_count + self._nodes[:, None, :]
        pairs, at_point = np.unique(keys, return_inverse=True)
        return pairs, at_point.reshape(len(self._nodes), -1)

    @cached_property
    def _pair_integrals(self) -> list[Matrix]:
        """Maps from c at the points to ∫ c φa φb, ∫ c φa ∂φb/∂x and ∫ c φa ∂φb/∂y, for each pair (a, b)."""
        pairs, at_point = self._pairs
        tested = self._tables[0] * self.weights[:, None]
        products = (tested[:, :, None] * table[:, None, :] for table in self._tables)
        return [point_matrix(product.reshape(at_point.shape), at_point, len(pairs)).T.tocsr() for product in products]

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        test, trial = np.divmod(self._pairs[0], self._node_count)
        rows, columns = (2 * test[:, None] + [0, 0, 1, 1]).ravel(), (2 * trial[:, None] + [0, 1, 0, 1]).ravel()
        order = np.lexsort((columns, rows))
        return rows[order].astype(np.int32), columns[order].astype(np.int32), order
