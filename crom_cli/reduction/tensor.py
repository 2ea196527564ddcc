"""The third-order tensors of the advection terms, projected onto bases."""

from collections.abc import Sequence

import numpy as np

from crom_cli.arrays import Array

_POINTS_AT_ONCE = 256  # few enough that their products stay in the cache


def advection_tensor(weights: Array, values: Array, slopes: Sequence[Array]) -> Array:
    """Row (k, j ≤ k), column i: Σ weights φi·(φj·∇φk + φk·∇φj), with the rows in the order of k, then j.

    weights: (points,) of the quadrature.
    values: (points, directions, modes) of the basis φ.
    slopes: for each direction of the derivative, (points, directions, modes).
    """
    _, directions, size = values.shape
    tensor = np.zeros((size * (size + 1) // 2, size), values.dtype)
    for start in range(0, len(weights), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        test = (weights[part, None, None] * values[part]).reshape(-1, size)
        # At a point and in a direction, a row's term is a sum of products: of a factor from φj, and one from φk.
        carriers = [np.repeat(values[part, axis], directions, axis=0) for axis in range(directions)]
        carried = [slope[part].reshape(-1, size) for slope in slopes]
        of_j, of_k = (np.stack([item.T for item in factors]) for factors in (carriers + carried, carried + carriers))
        for k in range(size):
            tensor[k * (k + 1) // 2 :][: k + 1] += np.einsum("fjp,fp->jp", of_j[:, : k + 1], of_k[:, k]) @ test
    return tensor


def carrying_tensor(velocities: Array, tested: Array, slopes: Array) -> Array:
    """Entry (m, i, j): Σ weights φi ψm·∇φj, for a scalar basis φ that is carried by a vector one ψ.

    velocities: (directions, points, modes) of ψ.
    tested: (points, modes) of φ, times the quadrature's weights.
    slopes: (directions, points, modes) of φ.
    """
    tests = np.ascontiguousarray(tested.T)
    return np.array([tests @ np.einsum("ap,apj->pj", mode, slopes) for mode in np.moveaxis(velocities, -1, 0).copy()])
