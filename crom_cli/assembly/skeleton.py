"""The unknowns that remain after condensation: each face's velocity modes, and each cell's constant pressure.

A cell's pressure is stored in the spare slot of its drain: the face through which a spanning tree
of the cells leaves it. All blocks of unknowns then have one size, and in any elimination order
a pressure arrives together with a flux that it constrains, so its pivot is never zero.
"""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.cell_elimination import face_basis
from crom_cli.assembly.problem import Problem
from crom_cli.fem.component import SideRule
from crom_cli.geometry.grid import Kind


class Skeleton:
    """Values are (faces, slots) arrays."""

    def __init__(self, problem: Problem, rule: SideRule, face_modes: int) -> None:
        grid = problem.grid
        self.slots = 2 * face_modes + 1
        self.faces = grid.faces
        self.projection = rule.weights[:, None] * face_basis(rule, face_modes)
        count = int(self.faces.max()) + 1

        outflow = grid.kind == Kind.OUTFLOW
        roots = np.flatnonzero(outflow.any(axis=1))
        # With no outflow the first cell has no drain, which fixes its pressure at 0.
        self.drain = grid.search(roots if len(roots) else np.array([0]))
        self.drain[roots] = outflow[roots].argmax(axis=1)

        self.is_free = np.zeros((count, self.slots), dtype=bool)
        self.is_free[self.faces[outflow | (grid.kind == Kind.FLUID)], :-1] = True
        self.prescribed = np.zeros((count, self.slots))
        for side in range(4):
            self.is_free[self.faces[grid.kind[:, side] == Kind.SLIP, side], 1 - side // 2 : -1 : 2] = True
            cells, velocity = problem.prescribed(side, rule.points)
            self.prescribed[self.faces[cells, side], :-1] = (self.projection.T @ velocity).reshape(
                len(cells), self.slots - 1
            )
            self.is_free[self.faces[self.drain == side, side], -1] = True

        self.is_active = np.asarray(self.is_free.any(axis=1))
        self.block = np.where(self.is_active, np.cumsum(self.is_active) - 1, -1)
        self.blocks_in_row = 1 + 3 * np.bincount(self.faces.ravel())[self.is_active]
        # In a cell's 4 × slots values: the mean normal velocity of each side, and its outward sign.
        self._flux_slots = np.arange(4) * self.slots + np.arange(4) // 2
        self._outward = np.array([-1.0, 1, -1, 1])

    def gather(self, values: Array, cells: Array) -> Array:
        return values[self.faces[cells]].reshape(len(cells), -1)

    def scatter(self, values: Array, cells: Array, contributions: Array) -> None:
        for side, part in enumerate(contributions.reshape(len(cells), 4, -1).transpose(1, 0, 2)):
            values[self.faces[cells, side]] += part  # on one side, no face repeats

    def pressure_slots(self, cells: Array) -> tuple[Array, Array]:
        """Which of the cells have a pressure unknown, and where it is among their 4 × slots values."""
        rows = np.flatnonzero(self.drain[cells] < 4)
        return rows, (self.drain[cells[rows]] + 1) * self.slots - 1

    def add_mass_balance(self, cells: Array, values: Array, residuals: Array) -> None:
        """The terms −p ∮ μ·n and −q ∮ λ·n of the constant pressure."""
        rows, slots = self.pressure_slots(cells)
        residuals[rows[:, None], self._flux_slots] -= values[rows, slots, None] * self._outward
        residuals[rows, slots] -= values[rows[:, None], self._flux_slots] @ self._outward

    def complete(self, cells: Array, elements: Array) -> None:
        """Add the mass balance to the cells' Schur complements, and blank what slip sides prescribe."""
        rows, slots = self.pressure_slots(cells)
        elements[rows[:, None], slots[:, None], self._flux_slots] = -self._outward
        elements[rows[:, None], self._flux_slots, slots[:, None]] = -self._outward
        faces = self.faces[cells]
        slipping = np.flatnonzero((self.is_active[faces] & ~self.is_free[faces, :2].all(axis=2)).any(axis=1))
        free = self.is_free[faces[slipping]].reshape(len(slipping), 4 * self.slots)
        elements[slipping] *= free[:, :, None] & free[:, None, :]
