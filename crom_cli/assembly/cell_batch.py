"""Some cells of one type in the condensed coupling, with what is their own: loads, sources and backflow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.backflow import Backflow
from crom_cli.assembly.cell_equations import CellEquations
from crom_cli.assembly.problem import Problem


class _Sources(NamedTuple):
    momentum: Array  # (cells, velocity unknowns)
    tied: Array  # (cells, tied): the change of c that meets the sources of mass within the pieces
    mass: Array  # (cells, pieces)


class CellBatch:
    """Its methods take the cells' rows x, as in `cell_equations`. rows: where its cells are among the rank's."""

    def __init__(self, problem: Problem, equations: CellEquations, cells: Array, rows: slice) -> None:
        self.equations, self.cells, self.rows = equations, cells, rows
        self.index, self.component = int(problem.grid.component[cells[0]]), equations.interior.component
        self._backflow = Backflow(replace(problem, stable_backflow=True), self.component, cells)
        self._is_stable = problem.stable_backflow
        self._sources: _Sources | None = None
        self.drive(problem)

    def drive(self, problem: Problem) -> None:
        load = problem.load(self.component, self.cells)
        self._load = load if load.any() else None

    def set_sources(self, sources: Array) -> None:
        """Rows to add to the residuals, in the order of a reduced state."""
        component, unknowns = self.component, self.component.unknowns
        tied = sources[:, unknowns.varying_pressure(component.pieces)] @ self.equations.interior.pressure
        self._sources = _Sources(sources[:, unknowns.velocity], tied, sources @ component.unit_pressures.T)

    def velocities(self, rows: Array) -> Array:
        """u: (cells, velocity unknowns)."""
        velocities, interior = rows @ self.equations.velocity, self.equations.interior
        return velocities + self._sources.tied @ interior.basis[:, : interior.tied].T if self._sources else velocities

    def _advection(self, velocities: Array, strength: float) -> Array:
        """In working precision."""
        terms = self.equations.interior.advection.residual(velocities)
        if self._is_stable and self._backflow:
            terms += self._backflow.residual(velocities)
        return terms if strength == 1 else strength * terms

    def backflow_slopes(self, velocities: Array, always: bool) -> list[tuple[int, Array]]:
        """As `Backflow.jacobians`, if the problem has that term or it is wanted `always`."""
        return self._backflow.jacobians(velocities) if always or self._is_stable else []

    def _forcing(self) -> Array | None:
        """The sources of momentum, less f."""
        if self._sources:
            return self._sources.momentum - (0 if self._load is None else self._load)
        return None if self._load is None else -self._load

    def residual(self, rows: Array, strength: float) -> Array:
        equations = self.equations
        residual = rows @ equations.linear
        if strength:
            residual += self._advection(self.velocities(rows), strength) @ equations.tests
        if (forcing := self._forcing()) is not None:
            residual += forcing @ equations.velocity.T
        if self._sources:
            residual += self._sources.tied @ equations.tied_momentum.T
            residual[:, equations.shape.on_faces :][:, : self.component.pieces] += self._sources.mass
        return residual

    def states(self, rows: Array, strength: float) -> Array:
        """The reduced states, with the pressure that zeroes the momentum along W."""
        component, interior, velocities = self.component, self.equations.interior, self.velocities(rows)
        tied_modes, momentum = interior.basis[:, : interior.tied], rows @ self.equations.tied_momentum
        if strength:
            momentum += self._advection(velocities, strength) @ tied_modes
        if (forcing := self._forcing()) is not None:
            momentum += forcing @ tied_modes
        if self._sources:
            momentum += self._sources.tied
        states = rows[:, self.equations.shape.on_faces :][:, : component.pieces] @ component.unit_pressures
        states[:, component.unknowns.velocity] = velocities
        states[:, component.unknowns.varying_pressure(component.pieces)] = momentum @ interior.pressure.T
        return np.asarray(states)
