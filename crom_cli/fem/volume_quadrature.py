"""A space's basis functions φ at every quadrature point of a mesh, from which a nonlinear term is summed."""

from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.rules import Rule, in_every_simplex
from crom_cli.fem.simplices import Simplices
from crom_cli.fem.space import Space, row_matrix


class VolumeQuadrature:
    """points: (points, d). weights: (points,)."""

    def __init__(self, mesh: Simplices, space: Space, rule: Rule) -> None:
        at, self.weights = in_every_simplex(mesh, rule)
        self.points = mesh.positions(at)
        self._size, self._nodes = space.size, space.connectivity[at.simplices]
        self._tables = (space.element.values(at.reference), *np.moveaxis(mesh.gradients(space, at), -1, 0))
        self._evaluate = sparse.vstack([space.spread(at, table) for table in self._tables], "csr")
        self._test = space.spread(at, self._tables[0] * self.weights[:, None]).T.tocsr()
        self._elements = np.ascontiguousarray(space.connectivity.T)
        self._reference = np.stack(
            [space.element.values(rule.points), *np.moveaxis(space.element.slopes(rule.points), -1, 0)]
        )
        weighted = np.linalg.inv(mesh.jacobians(at)) * self.weights[:, None, None]
        self._metric = np.ascontiguousarray(weighted.reshape(len(mesh), -1, *weighted.shape[1:]).transpose(3, 2, 1, 0))

    def self_advection(self, vector: Array) -> Array:
        """∫ φa (u·∇)u for one vector field u, both (nodes, d).

        It works on the reference simplex, where all elements share one small dense table.
        """
        table, metric = self._reference, self._metric
        fields = table @ np.take(vector.T, self._elements, axis=1)[:, None]  # (d, 1 + d, an element's points, elements)
        carriers = reduce(np.add, map(np.multiply, metric, fields[:, 0]))
        tested = table[0].T @ reduce(np.add, map(np.multiply, carriers, fields[:, 1:].swapaxes(0, 1)))
        return np.column_stack([np.bincount(self._elements.ravel(), part.ravel(), self._size) for part in tested])

    def evaluate(self, nodal: Array) -> Array:
        """Functions (nodes, functions) and then their d derivatives, at the points: (1 + d, points, functions)."""
        return (self._evaluate @ nodal).reshape(len(self._tables), len(self.weights), -1)

    @cached_property
    def values(self) -> Matrix:
        """Takes a function's nodal values to those at the points: (points, nodes)."""
        return self._evaluate[: len(self.weights)]

    def integrate(self, values: Array) -> Array:
        """∫ f φa, from f at the points (points, functions): (nodes, functions)."""
        return self._test @ values

    @property
    def pairs(self) -> tuple[Array, Array]:
        """The nodes a and b of each pair that shares a simplex."""
        return np.divmod(self._pairs[0], self._size)

    @cached_property
    def pair_integrals(self) -> list[Matrix]:
        """Maps (pairs, points) from f at the points to ∫ f φa φb, and then to ∫ f φa ∂φb/∂x for each axis."""
        pairs, at_point = self._pairs
        tested = self._tables[0] * self.weights[:, None]
        products = (tested[:, :, None] * table[:, None, :] for table in self._tables)
        return [row_matrix(product.reshape(at_point.shape), at_point, len(pairs)).T.tocsr() for product in products]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The distinct pairs as a × nodes + b, and those at each point."""
        keys = self._nodes[:, :, None].astype(np.int64) * self._size + self._nodes[:, None, :]
        pairs, at_point = np.unique(keys, return_inverse=True)
        return pairs, at_point.reshape(len(self._nodes), -1)
