"""Turn a component's coefficients into fields."""

from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.space import Located
from crom_cli.physics.flow.fields import Unknowns
from crom_cli.physics.flow.taylor_hood import TaylorHood


@dataclass(frozen=True)
class NodalBasis:
    """The coefficients are the finite element unknowns themselves."""

    space: TaylorHood

    def states(self, coefficients: Array) -> Array:
        """Finite element states, a row for each row of `coefficients`."""
        return coefficients

    def sample(self, at: Located, coefficients: Array) -> Array:
        """The values at the same points in many cells: (cells, points, d + 1)."""
        return self.space.evaluate(at, self.states(coefficients))


@dataclass(frozen=True)
class Modes(NodalBasis):
    """The coefficients weigh modes, which are rows of finite element unknowns."""

    velocity: Array
    pressure: Array

    @property
    def unknowns(self) -> Unknowns:
        return Unknowns(len(self.velocity), len(self.pressure))

    def states(self, coefficients: Array) -> Array:
        own = self.unknowns
        return self.space.unknowns.state(
            coefficients[:, own.velocity] @ self.velocity, coefficients[:, own.pressure] @ self.pressure
        )

    def tested(self, residuals: Array) -> Array:
        """The transpose of `states`: each row of full-order residuals, tested with the modes."""
        full = self.space.unknowns
        return self.unknowns.state(
            residuals[:, full.velocity] @ self.velocity.T, residuals[:, full.pressure] @ self.pressure.T
        )

    def sample(self, at: Located, coefficients: Array) -> Array:
        own, space = self.unknowns, self.space
        weights = coefficients.T
        fields = ((space.velocity, self.velocity, own.velocity), (space.pressure, self.pressure, own.pressure))
        found = []
        for part, modes, rows in fields:
            if len(coefficients) < len(modes):  # cheaper than evaluating every mode
                values = part.evaluate(at, (modes.T @ weights[rows]).reshape(part.size, -1))
            else:
                values = part.evaluate(at, modes.T.reshape(part.size, -1)).reshape(-1, len(modes)) @ weights[rows]
            found.append(values.reshape(len(at.simplices), len(modes.T) // part.size, len(coefficients)))
        return np.concatenate(found, axis=1).transpose(2, 0, 1)
