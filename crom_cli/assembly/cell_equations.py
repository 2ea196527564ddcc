"""The equations of the cells that have one interior and the same openings, in the terms of `cell_interior`.

A cell's unknowns are the row x = (λ, p₀, a): the slots of its faces side after side, each piece's constant pressure,
and its free velocities. p₀ enters through its piece's mass balance, −p₀ ∮ μ·n − q₀ ∮ λ·n, for the test functions μ and
q₀. The velocity's coordinates are y = (c, a) = x E, and the residual is the row

    x L + (n(y) − f) Eᵀ.

All types of cell in an array are padded to one shape.
"""

from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.cell_interior import CellInterior
from crom_cli.fem.footprint import Opening
from crom_cli.physics.flow.component import Component
from crom_cli.solvers.batched_inverse import inverses
from crom_cli.topology import Side


class CellShape(NamedTuple):
    sides: int
    slots: int  # of a face
    pieces: int
    free: int

    @property
    def on_faces(self) -> int:
        return self.sides * self.slots

    @property
    def kept(self) -> int:
        """λ and p₀, which remain after a is eliminated."""
        return self.on_faces + self.pieces

    @property
    def size(self) -> int:
        return self.kept + self.free


class Eliminated(NamedTuple):
    """Of a Jacobian N, which takes a change of x to that of the residual. Each has a first axis for the Jacobians."""

    elements: Array  # S = N_λλ − N_λa N_aa⁻¹ N_aλ, with the rows and columns of p₀: (kept, kept)
    inverse: Array  # N_aa⁻¹: (free, free)
    onward: Array  # N_aa⁻¹ N_aλ: (free, on_faces)
    backward: Array  # N_λa: (on_faces, free)

    @classmethod
    def empty(cls, count: int, shape: CellShape, dtype: type) -> "Eliminated":
        free, faces = shape.free, shape.on_faces
        return cls._make(
            np.zeros((count, *sizes), dtype)
            for sizes in ((shape.kept,) * 2, (free, free), (free, faces), (faces, free))
        )

    def put(self, numbers: Array, found: "Eliminated") -> None:
        """Those of a smaller cell go in the leading corners."""
        for stored, values in zip(self, found, strict=True):
            stored[numbers, : values.shape[1], : values.shape[2]] = values


class CellEquations:
    """linear: L. expansion: E. fluxes: (on_faces,), each slot's ∫ λ·n. slots: by side."""

    def __init__(self, interior: CellInterior, openings: dict[Side, Opening], shape: CellShape) -> None:
        self.interior, self.shape, self.slots = interior, shape, {}
        tied, pieces = interior.tied, slice(shape.on_faces, shape.on_faces + interior.component.pieces)
        expansion, coupling = np.zeros((2, shape.size, len(interior.basis)))  # x to (c, a); and Kᵀ
        expansion[shape.kept : shape.kept + interior.free, tied:] = np.eye(interior.free)
        direct = np.zeros((shape.size, shape.size))
        for side, opening in openings.items():
            terms = interior.side_terms(side, opening)
            own = slice(side.index * shape.slots, side.index * shape.slots + len(terms.slots))
            expansion[own, :tied], coupling[own] = terms.tie.T, terms.cell_by_face.T
            direct[own, own], self.slots[side] = terms.face_by_face, terms.slots
            direct[pieces, own], direct[own, pieces] = -terms.slots.outflows, -terms.slots.outflows.T
        momentum = expansion + coupling
        self.linear = momentum @ expansion.T + expansion @ coupling.T + direct
        self.expansion = expansion
        self.tied_momentum = momentum[:, :tied]  # takes x to the momentum along W, less its volume terms
        self.fluxes = -direct[pieces, : shape.on_faces].sum(axis=0)
        self.tie: Array = expansion[: shape.on_faces, :tied].astype(interior.dtype)  # Gᵀ, in working precision

    def guess_from(self, source: Component) -> Array:
        """Takes a state at another level to x: (its unknowns, size). λ is its trace, and a its part in Z."""
        shape, interior = self.shape, self.interior
        guess = np.zeros((source.size, shape.size))
        for side, slots in self.slots.items():
            guess[:, side.index * shape.slots :][:, : len(slots)] = source.traces[side].velocity.T @ slots.projection
        levels, pieces = source.pressure_levels, np.arange(source.pieces)
        guess[levels, shape.on_faces + pieces] = 1 / source.unit_pressures[pieces, levels]
        shared = min(source.unknowns.velocity_size, len(interior.basis))
        guess[:shared, shape.kept :][:, : interior.free] = interior.coordinates[interior.tied :, :shared].T
        return guess

    def eliminate(self, slopes: Array) -> Eliminated:
        """From ∂n/∂y, as (count, y, n)."""
        shape, size = self.shape, self.interior.free
        faces, c, a = slice(shape.on_faces), slice(self.interior.tied), slice(self.interior.tied, None)
        linear: Array = self.linear[: shape.kept].astype(slopes.dtype)
        coupling, by_tie = linear[faces, shape.kept :][:, :size], np.ascontiguousarray(self.tie.T)
        from_faces = self.tie @ slopes[:, c]
        backward = from_faces[..., a] + coupling
        inverse = inverses(slopes[:, a, a] + np.eye(size, dtype=slopes.dtype))
        onward = inverse @ (slopes[:, a, c] @ by_tie + coupling.T)
        elements = np.repeat(linear[None, :, : shape.kept], len(slopes), axis=0)
        elements[:, faces, faces] += from_faces[..., c] @ by_tie - backward @ onward
        return Eliminated(elements, inverse, onward, backward)
