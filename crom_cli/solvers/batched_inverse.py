"""Many small dense inverses at once."""

import numpy as np

from crom_cli.arrays import Array

_LEAF = 9
_FEW = 8  # LAPACK is faster for so few matrices


def inverses(matrices: Array) -> Array:
    """Invert a stack of matrices (count, n, n) by halving, so that nearly all the work is matrix products.

    LAPACK reaches a small part of their speed at these sizes. Halving does not pivot, so a probe vector checks each
    result, and LAPACK redoes those that lost accuracy.
    """
    if len(matrices) < _FEW:
        return np.linalg.inv(matrices)
    result = np.empty(matrices.shape, matrices.dtype)
    probe = np.cos(np.arange(matrices.shape[-1], dtype=matrices.dtype))[:, None]
    with np.errstate(all="ignore"):
        _by_halves(matrices, result)
        miss = np.abs(matrices @ (result @ probe) - probe).max(axis=(1, 2), initial=0)
    redo = ~(miss < 1e4 * np.finfo(matrices.dtype).eps)
    if redo.any():
        result[redo] = np.linalg.inv(matrices[redo])
    return result


def _by_halves(matrices: Array, out: Array) -> None:
    """[A B; C D]⁻¹ = [A⁻¹ + A⁻¹B S⁻¹ CA⁻¹, −A⁻¹B S⁻¹; −S⁻¹ CA⁻¹, S⁻¹], with S = D − CA⁻¹B."""
    size = matrices.shape[-1]
    if size <= _LEAF:
        out[:] = _gauss_jordan(matrices.transpose(1, 2, 0).copy()).transpose(2, 0, 1)
        return
    a, d = slice(size // 2), slice(size // 2, None)
    _by_halves(matrices[:, a, a], first := out[:, a, a])
    negated = -first
    right, below = negated @ matrices[:, a, d], matrices[:, d, a] @ negated
    _by_halves(matrices[:, d, d] + below @ matrices[:, a, d], second := out[:, d, d])
    first += np.matmul(right, second, out=out[:, a, d]) @ below
    np.matmul(second, below, out=out[:, d, a])


def _gauss_jordan(entries: Array) -> Array:
    """In place on (n, n, count), so that each operation runs along the whole stack."""
    for pivot in range(len(entries)):
        column = entries[:, pivot].copy()
        entries[:, pivot] = 0
        entries[pivot, pivot] = 1
        row = entries[pivot] / column[pivot]
        entries -= column[:, None] * row
        entries[pivot] = row
    return entries
