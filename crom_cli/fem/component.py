"""What an array needs from a component, whether full-order or reduced.

Everything is in viscous units: lengths in cell sizes, and viscosity 1. A state holds the velocity
unknowns, then the pressure unknowns.
"""

from dataclasses import dataclass
from typing import Protocol

from crom_cli.arrays import Array, Matrix


class Advection(Protocol):
    """The term ∫ v·(u·∇)u for many cells at once. `velocities` is (cells, velocity unknowns)."""

    def residual(self, velocities: Array) -> Array: ...

    def jacobian(self, velocities: Array) -> Array:
        """(cells, entries): the values at `pattern`."""

    @property
    def pattern(self) -> tuple[Array, Array]:
        """Rows and columns of the Jacobian's entries, sorted by row and then by column."""


@dataclass(frozen=True)
class SideRule:
    """The quadrature on [0, 1] that all sides of all components share."""

    points: Array
    weights: Array


@dataclass(frozen=True)
class Side:
    """Maps from a state to values at the side's quadrature points; x and y alternate in the vector ones."""

    velocity: Matrix
    traction: Matrix  # ∂u/∂n − pn
    pressure: Matrix
    penalty: float  # (order + 1)² / element height


@dataclass(frozen=True, eq=False)
class Component:
    velocity_size: int
    linear: Matrix  # viscous and pressure terms, with the obstacles' weak no-slip condition
    mass: Matrix  # the L2 inner product of both fields
    integrals: Array  # rows: ∫u, ∫v, ∫p
    force: Array  # rows: the fluid's force on the obstacles
    unit_pressure: Array  # the state with u = 0 and p = 1
    sides: tuple[Side, ...]
    rule: SideRule
    advection: Advection

    @property
    def size(self) -> int:
        return len(self.unit_pressure)

    @property
    def area(self) -> float:
        return float(self.integrals[2] @ self.unit_pressure)
