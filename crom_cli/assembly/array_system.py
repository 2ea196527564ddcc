"""What a coupling is: the equations of a whole array."""

from typing import Protocol

from crom_cli.arrays import Array
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.solution import Share
from crom_cli.solvers.newton import System


class ArraySystem(System, Protocol):
    unknowns: int

    @property
    def problem(self) -> Problem: ...

    def cell_sizes(self, state: Array) -> Array:
        """The size of a state on each of this rank's cells."""

    def solution(self, state: Array) -> Share: ...

    def close(self) -> None:
        """Free what PETSc holds. All ranks must call it."""


class Coupled(ArraySystem, Protocol):
    def drive(self, body_force: Array) -> None:
        """Change the problem's body force (d,)."""

    def velocity_integral(self, state: Array) -> Array:
        """∫ u over the array: (d,)."""
