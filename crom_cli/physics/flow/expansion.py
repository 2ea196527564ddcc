"""Turn a component's coefficients into fields."""

from dataclasses import dataclass

from crom_cli.arrays import Array
from crom_cli.fem.space import Located
from crom_cli.physics.flow.fields import Unknowns, point_values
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
        if len(coefficients) < len(self.velocity) / 3:  # cheaper than evaluating every mode
            return super().sample(at, coefficients)
        own, shape = self.unknowns, (len(coefficients), *at.reference.shape)
        velocity = self.space.velocity_at(at, self.velocity).reshape(own.velocity_size, -1)
        return point_values(
            (coefficients[:, own.velocity] @ velocity).reshape(shape),
            coefficients[:, own.pressure] @ self.space.pressure_at(at, self.pressure),
        )
