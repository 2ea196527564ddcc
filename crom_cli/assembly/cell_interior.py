"""One reduced component, with its pressure eliminated, ready to be coupled to velocities λ on its faces.

With u the cell's velocity coefficients and p those of its non-constant pressure modes, the equations are

    A u + Bᵀ p + K λ + n(u) = f       momentum
    B u + C λ = 0                     mass, less its mean on each piece
    Kᵀ u + Cᵀ p + D λ                 the cell's share of its faces' equations

where n is the advection, and the Nitsche term with the jump u − λ gives K, C, D and part of A and B.

Take a velocity basis [W Z] that is orthonormal in A, with Z spanning the null space of B. In it u = W c + Z a, and the
mass equations read c = G λ: c is *tied* to the faces, and a is *free*. The pressure drops out, and follows from the
momentum along W. So a cell keeps about half of its unknowns.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.face_basis import FaceBasis
from crom_cli.assembly.face_slots import FaceSlots
from crom_cli.assembly.nitsche import JumpAndTraction, nitsche
from crom_cli.fem.footprint import Opening
from crom_cli.physics.flow.component import Component, Trace
from crom_cli.physics.flow.reduced_advection import ReducedAdvection
from crom_cli.topology import Side

PENALTY_FACTOR = 2.0  # two cells in series through λ then match the penalty coupling
_LEADING_MODES = 16


class SideTerms(NamedTuple):
    """The columns of one side's λ."""

    slots: FaceSlots
    tie: Array  # G: (tied, slots)
    cell_by_face: Array  # K in (c, a): (tied + free, slots)
    face_by_face: Array  # D: (slots, slots)


class CellInterior:
    """The part that is the same whatever the cell's neighbours, as λ = 0 on a wall: A, B and so [W Z].

    basis: [W Z], (velocity unknowns, tied + free). coordinates: its inverse. free_weights: the L2 norms of Z.
    advection: n in (c, a). leading: takes (c, a) to a few coordinates that tell flows apart, in L2 terms.
    """

    def __init__(self, component: Component, face_modes: int, dtype: type) -> None:
        assert isinstance(component.advection, ReducedAdvection)
        self.component, self.face_modes, self.dtype = component, face_modes, dtype
        matrix = component.linear + sum(
            _on_side(trace, (trace.velocity, trace.traction), (trace.velocity, trace.traction))
            for trace in component.traces.values()
        )
        velocity, pressure = component.unknowns.velocity, component.unknowns.varying_pressure(component.pieces)

        root = np.linalg.cholesky(matrix[velocity, velocity])
        whitening = np.linalg.inv(root).T
        left, singular, right = np.linalg.svd(matrix[pressure, velocity] @ whitening)
        self.tied = int((singular > 1e-10 * singular.max(initial=0)).sum())
        self.free = component.unknowns.velocity_size - self.tied
        self.basis = whitening @ right.T
        self.coordinates = right @ root.T
        self.pressure = -left[:, : self.tied] / singular[: self.tied]  # −(B W)⁻ᵀ
        mass = self.basis.T @ component.mass[velocity, velocity] @ self.basis
        self.free_weights = np.sqrt(np.diag(mass)[self.tied :])
        first = slice(min(_LEADING_MODES, len(self.basis)))
        self.leading = self.basis[first].T @ np.linalg.cholesky(component.mass[first, first])

        self.advection = component.advection.in_basis(self.basis)
        self.side_terms = cache(self._side_terms)
        for side, opening in component.footprint.wet.items():  # most faces have these
            self.side_terms(side, opening)

    def _side_terms(self, side: Side, opening: Opening) -> SideTerms:
        component, trace = self.component, self.component.traces[side]
        slots = FaceSlots.of(FaceBasis.of(trace.rule, opening, self.face_modes, component.pieces), side)
        of_face = (-slots.values, np.zeros_like(slots.values))
        by_face = _on_side(trace, (trace.velocity, trace.traction), of_face)
        tie = self.pressure.T @ by_face[component.unknowns.varying_pressure(component.pieces)]
        return SideTerms(
            slots, tie, self.basis.T @ by_face[component.unknowns.velocity], _on_side(trace, of_face, of_face)
        )


def _on_side(trace: Trace, test: JumpAndTraction, trial: JumpAndTraction) -> Array:
    weights = np.repeat(trace.rule.weights, len(trace.velocity) // len(trace.penalty))
    return np.asarray(nitsche(test, trial, weights, PENALTY_FACTOR * trace.penalty))
