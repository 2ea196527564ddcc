"""The two reduced forms of the advection term: a third-order tensor, and an empirical quadrature."""

from abc import ABC, abstractmethod
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import as_strided

from crom_cli.arrays import Array

_PRODUCTS_AT_ONCE = 100_000  # few enough to stay in the cache


class ReducedAdvection(ABC):
    """It works in the precision of its arrays."""

    size: int

    @abstractmethod
    def residual(self, velocities: Array) -> Array: ...

    @abstractmethod
    def slopes(self, velocities: Array) -> Array:
        """The transposed Jacobians: (cells, the velocity's mode, the residual's)."""

    @abstractmethod
    def in_basis(self, basis: Array) -> "ReducedAdvection":
        """The same term for the coordinates y of u = basis y, tested likewise."""

    def jacobian(self, velocities: Array) -> Array:
        return self.slopes(velocities).swapaxes(1, 2).reshape(len(velocities), -1)

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        return np.divmod(np.arange(self.size**2, dtype=np.int32), self.size)


class TensorAdvection(ReducedAdvection):
    def __init__(self, tensor: Array) -> None:
        """Entry (j, k, i) is ∫ φi·(φj·∇φk + φk·∇φj)."""
        self._tensor, self.size = tensor, len(tensor)

    @classmethod
    def unpacked(cls, packed: Array, dtype: type = float) -> "TensorAdvection":
        """From the rows (k, j ≤ k) in the order of k, then j. The tensor of a smaller basis is their leading block."""
        modes = np.arange(packed.shape[1])
        high, low = np.maximum.outer(modes, modes), np.minimum.outer(modes, modes)
        return cls(packed.astype(dtype, copy=False).take(high * (high + 1) // 2 + low, axis=0))

    def in_basis(self, basis: Array) -> "TensorAdvection":
        basis, size = basis.astype(self._tensor.dtype), self.size
        tensor = (basis.T @ (self._tensor @ basis)).reshape(size, -1)
        return TensorAdvection((basis.T @ tensor).reshape(size, size, size))

    @cached_property
    def _by_shift(self) -> Array:
        """The pairs (j, j + s) around a circle, for s up to half of it: u times a window on (u, u) forms them."""
        size, modes = self.size, np.arange(self.size)
        pairs = size * modes + (modes + np.arange(size // 2 + 1)[:, None]) % size
        rows = self._tensor.reshape(-1, size).take(pairs, axis=0)
        rows[0] /= 2
        if size % 2 == 0:  # these pairs come twice
            rows[-1] /= 2
        return rows

    def residual(self, velocities: Array) -> Array:
        cells, size, shifts = len(velocities), self.size, len(self._by_shift)
        twice = np.empty((2, size, cells), self._by_shift.dtype)
        twice[0] = velocities.T
        twice[1] = twice[0]
        windows = as_strided(twice, (shifts, size * cells), twice.strides[1:])
        # BLAS has a faster kernel for products of under a million terms.
        step = max(1, 1_000_000 // (size**2 * cells) or 3 * _PRODUCTS_AT_ONCE // (size * cells))
        products, total = np.empty((min(step, shifts), size * cells), twice.dtype), np.zeros((cells, size), twice.dtype)
        for start in range(0, shifts, step):
            part = slice(start, start + step)
            pairs = np.multiply(windows[part], windows[0], out=products[: len(windows[part])]).reshape(-1, cells)
            total += pairs.T @ self._by_shift[part].reshape(-1, size)
        return total

    def slopes(self, velocities: Array) -> Array:
        products = velocities.astype(self._tensor.dtype) @ self._tensor.reshape(self.size, -1)
        return np.asarray(products).reshape(len(velocities), self.size, self.size)


class EqpAdvection(ReducedAdvection):
    """Σ w v·(u·∇)u over a few points."""

    def __init__(self, weights: Array, fields: Array, dtype: type = np.float64) -> None:
        """`fields` holds the modes φ and then their d derivatives, at the points: (1 + d, points, d, modes)."""
        self._fields: Array = np.ascontiguousarray(fields, dtype)
        self._weights, (self._dimension, self.size) = weights, fields.shape[2:]
        self._test: Array = (weights[:, None, None] * fields[0]).reshape(-1, self.size).astype(dtype)
        self._repeated = [[axis] * self._dimension for axis in range(self._dimension)]

    def _evaluate(self, velocities: Array) -> Array:
        """(1 + d, points, d, cells)"""
        values = self._fields.reshape(-1, self.size) @ velocities.astype(self._fields.dtype).T
        return values.reshape(*self._fields.shape[:-1], len(velocities))

    def residual(self, velocities: Array) -> Array:
        u, *slopes = self._evaluate(velocities)
        carried = reduce(np.add, (u[:, axis, None] * slope for axis, slope in enumerate(slopes)))
        return np.asarray(carried.reshape(-1, len(velocities)).T @ self._test)

    @cached_property
    def _trial(self) -> Array:
        """At a point, each direction of (u·∇)φ + (φ·∇)u is a sum of 2d products. These are their factors from φ."""
        phi, *slopes = self._fields
        factors = np.stack([*slopes, *(phi[:, axis] for axis in self._repeated)], axis=2)
        return factors.reshape(-1, 2 * self._dimension, self.size)

    def in_basis(self, basis: Array) -> "EqpAdvection":
        return EqpAdvection(self._weights, self._fields @ basis.astype(self._fields.dtype), self._fields.dtype.type)

    def slopes(self, velocities: Array) -> Array:
        u, *slopes = self._evaluate(velocities)
        factors = np.stack([*(u[:, axis] for axis in self._repeated), *slopes], axis=-1)
        varied = factors.reshape(len(self._trial), len(velocities), 2 * self._dimension) @ self._trial
        return (varied.reshape(len(varied), -1).T @ self._test).reshape(len(velocities), self.size, self.size)
