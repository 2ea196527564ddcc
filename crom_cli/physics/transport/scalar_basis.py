"""Turn a component's coefficients of species into fields."""

from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.space import Located
from crom_cli.physics.flow.taylor_hood import TaylorHood


@dataclass(frozen=True)
class ScalarBasis:
    """A species lives in the space of one direction of the velocity. Coefficients are (..., unknowns)."""

    space: TaylorHood
    modes: Array | None = None  # (modes, nodes), of which the first are 1 on each piece; None at full order

    def states(self, coefficients: Array) -> Array:
        """The values at the nodes."""
        return coefficients if self.modes is None else np.tensordot(coefficients, self.modes, 1)

    def tested(self, residuals: Array) -> Array:
        """The transpose of `states`."""
        return residuals if self.modes is None else np.tensordot(residuals, self.modes.T, 1)

    def sample(self, at: Located, coefficients: Array) -> Array:
        """The values at the same points in many cells: (cells, points, species)."""
        rows, evaluate = coefficients.reshape(-1, coefficients.shape[-1]), self.space.velocity.evaluate
        if self.modes is None or len(rows) < len(self.modes):  # cheaper than evaluating every mode
            values = evaluate(at, self.states(rows).T)
        else:
            values = evaluate(at, self.modes.T) @ rows.T
        return values.reshape(len(values), *coefficients.shape[:2]).swapaxes(0, 1)
