"""The third-order tensor of a quadratic term, projected onto a basis."""

import numpy as np

from crom_cli.arrays import Array


def advection_tensor(weights: Array, values: Array, slopes: Array) -> Array:
    """Row (k, j ≤ k), column i: Σ weights φi·(φj·∇φk + φk·∇φj), with the rows in the order of k, then j.

    weights: (points,) of the quadrature.
    values: (points, directions, modes) of the basis φ.
    slopes: (directions, points, directions, modes); the first axis is the direction of the derivative.
    """
    size = values.shape[-1]
    test = (weights[:, None, None] * values).transpose(1, 0, 2).reshape(-1, size)
    # Mode-first, so that each leading set of modes is contiguous.
    carriers = np.ascontiguousarray(values.transpose(1, 2, 0)[:, :, None, :])
    carried = np.ascontiguousarray(slopes.transpose(0, 3, 2, 1))
    rows = []
    for k in range(size):
        products = np.zeros(carried[0, : k + 1].shape)
        for carrier, slope in zip(carriers, carried, strict=True):
            products += carrier[: k + 1] * slope[k]
            products += carrier[k] * slope[: k + 1]
        rows.append(products.reshape(k + 1, -1) @ test)
    return np.concatenate(rows)
