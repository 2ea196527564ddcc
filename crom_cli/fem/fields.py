"""Turn a component's coefficients into fields."""

from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.space import Located, Space


@dataclass(frozen=True)
class FieldBasis:
    """Modes are rows. Without them, the coefficients are the finite element unknowns themselves."""

    space: Space
    velocity_modes: Array | None = None
    pressure_modes: Array | None = None

    def states(self, coefficients: Array) -> Array:
        """Finite element states, a row for each row of `coefficients`."""
        if self.velocity_modes is None or self.pressure_modes is None:
            return coefficients
        split = len(self.velocity_modes)
        return np.hstack([coefficients[:, :split] @ self.velocity_modes, coefficients[:, split:] @ self.pressure_modes])

    def sample(self, at: Located, coefficients: Array) -> Array:
        """(u, v, p) at the same points in many cells: (cells, points, 3)."""
        if (
            self.velocity_modes is None
            or self.pressure_modes is None
            or len(coefficients) < len(self.velocity_modes) / 3
        ):
            return self.space.evaluate(at, self.states(coefficients).T).transpose(2, 0, 1)
        split = len(self.velocity_modes)
        velocity = self.space.velocity_at(at, self.velocity_modes.T).reshape(-1, split)
        pressure = self.space.pressure_at(at, self.pressure_modes.T)
        velocities = (coefficients[:, :split] @ velocity.T).reshape(len(coefficients), -1, 2)
        return np.concatenate([velocities, (coefficients[:, split:] @ pressure.T)[..., None]], axis=2)
