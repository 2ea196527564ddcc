"""The weak (Nitsche) terms on a side, from which both couplings are made."""

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.component import SideRule

# (what a state adds to the velocity jump, what it adds to the mean traction) at the side's points
Trace = tuple[Matrix, Matrix]


def vector_weights(rule: SideRule, axes: Array | tuple[int, int] = (1, 1)) -> Array:
    """Quadrature weights for x and y values in turn, keeping the directions flagged in `axes`."""
    return np.outer(rule.weights, axes).ravel()


def scaled_rows(matrix: Matrix, weights: Array) -> Matrix:
    return weights[:, None] * matrix if isinstance(matrix, np.ndarray) else matrix.multiply(weights[:, None]).tocsr()


def nitsche(test: Trace, trial: Trace, weights: Array, penalty: float) -> Matrix:
    """∫ penalty [v]·[u] − [v]·{t(u)} − {t(v)}·[u], for the jump [·] and the mean traction {t}."""
    (test_jump, test_traction), (jump, traction) = test, trial
    return test_jump.T @ scaled_rows(penalty * jump - traction, weights) - test_traction.T @ scaled_rows(jump, weights)
