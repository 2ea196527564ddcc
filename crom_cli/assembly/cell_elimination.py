"""One reduced component coupled to velocities λ on its four faces, ready for static condensation.

A face has 2k + 1 slots: k Legendre modes of λ in x and y, alternating, and one that can hold a
cell's constant pressure (see `skeleton`). The operators here are zero in that last slot.

The non-constant pressure modes only impose linear constraints on (u, λ). In a velocity basis [W Z],
orthonormal in the viscous energy and with Z spanning the constraints' null space, they read
u = W c + Z a with c = G λ. So the pressure drops out, and each Newton step inverts a matrix of the
size of a: about half of the cell's unknowns.
"""

from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.nitsche import nitsche, vector_weights
from crom_cli.fem.component import Component, SideRule
from crom_cli.fem.reduced_advection import ReducedAdvection
from crom_cli.solvers.dense import inverses

PENALTY_FACTOR = 2.0  # two cells in series through λ then match the penalty coupling


def face_basis(rule: SideRule, modes: int) -> Array:
    """Legendre polynomials at the rule's points, orthonormal under it; the first is 1."""
    root = np.sqrt(rule.weights)[:, None]
    basis, triangle = np.linalg.qr(root * np.polynomial.legendre.legvander(2 * rule.points - 1, modes - 1))
    return basis * np.sign(np.diag(triangle)) / root


@dataclass(frozen=True)
class Eliminated:
    """What each cell keeps of its Jacobian N, in the (c, a) basis, to solve with later."""

    inverse: Array  # of N_aa
    free_by_tied: Array  # N_ac
    tied_by_free: Array  # N_ca


class CellElimination:
    def __init__(self, component: Component, face_modes: int, dtype: type) -> None:
        assert isinstance(component.advection, ReducedAdvection)
        self.component, self.dtype, self.slots = component, dtype, 4 * (2 * face_modes + 1)
        matrix = _with_faces(component, face_modes)
        velocity, pressure = slice(component.velocity_size), slice(component.velocity_size + 1, component.size)
        faces = slice(component.size, None)

        root = np.linalg.cholesky(matrix[velocity, velocity])
        whitening = np.linalg.inv(root).T
        left, singular, right = np.linalg.svd(matrix[pressure, velocity] @ whitening)
        self.tied = int((singular > 1e-10 * singular.max(initial=0)).sum())
        self.free = component.velocity_size - self.tied
        self.basis = whitening @ right.T
        self.coordinates = right @ root.T  # the inverse of `basis`
        self._pressure = -left[:, : self.tied] / singular[: self.tied]
        self._tie = self._pressure.T @ matrix[pressure, faces]  # G
        self._cell_by_face = self.basis.T @ matrix[velocity, faces]
        self._face_by_face = matrix[faces, faces]
        mass = self.basis.T @ component.mass[velocity, velocity] @ self.basis
        self.free_weights = np.sqrt(np.diag(mass)[self.tied :])

        self.advection = component.advection.in_precision(dtype)
        self._advection_jacobian = component.advection.jacobian_in(self.basis, dtype)
        mixed = self._cell_by_face[: self.tied].T @ self._tie
        # In working precision: G, K_aλ, and the constant part of the Schur complement.
        self._g: Array = self._tie.astype(dtype)
        self._k: Array = self._cell_by_face[self.tied :].astype(dtype)
        self._d: Array = (self._face_by_face + mixed + mixed.T).astype(dtype)
        self._back = np.hstack([self._g.T, self._k.T])

    def expand(self, free: Array, faces: Array) -> Array:
        """(c, a) for each cell."""
        return np.hstack([faces @ self._tie.T, free])

    def residual(self, expanded: Array, faces: Array, volume_terms: Array) -> tuple[Array, Array, Array]:
        """Residuals of a and of the faces, and the non-constant pressure, given the advection less the load."""
        momentum = expanded + faces @ self._cell_by_face.T + volume_terms @ self.basis
        tied = momentum[:, : self.tied]
        on_faces = expanded @ self._cell_by_face + faces @ self._face_by_face + tied @ self._tie
        return momentum[:, self.tied :], on_faces, tied @ self._pressure.T

    def jacobians(self, velocities: Array, strength: float) -> Array:
        """N for each cell. The advection's Jacobian is linear in the velocity."""
        size = len(self.basis)
        shape = (len(velocities), size, size)
        jacobians = self._advection_jacobian(strength * velocities) if strength else np.zeros(shape, self.dtype)
        jacobians.reshape(len(velocities), -1)[:, :: size + 1] += 1
        return jacobians

    def eliminate(self, jacobians: Array) -> tuple[Eliminated, Array]:
        """The factors of each cell, and its Schur complement on the faces."""
        c, a = slice(self.tied), slice(self.tied, None)
        kept = Eliminated(inverses(jacobians[:, a, a]), jacobians[:, a, c].copy(), jacobians[:, c, a].copy())
        response = jacobians[:, :, c] @ self._g  # becomes the momentum in c and −a, for a unit value in each slot
        response[:, a] = -(kept.inverse @ (response[:, a] + self._k))
        response[:, c] += kept.tied_by_free @ response[:, a]
        schur = self._back @ response
        schur += self._d
        return kept, schur

    def forward(self, kept: Eliminated, rhs: Array) -> Array:
        """What the right-hand side of a takes from that of the faces."""
        free = kept.inverse @ rhs.astype(self.dtype)[..., None]
        return (kept.tied_by_free @ free)[..., 0] @ self._g + free[..., 0] @ self._k

    def backward(self, kept: Eliminated, rhs: Array, faces: Array) -> Array:
        """a, once the faces are known."""
        faces = faces.astype(self.dtype)
        coupling = (kept.free_by_tied @ (faces @ self._g.T)[..., None])[..., 0] + faces @ self._k.T
        return (kept.inverse @ (rhs.astype(self.dtype) - coupling)[..., None])[..., 0]


def _with_faces(component: Component, face_modes: int) -> Array:
    """The linear operator on the cell's state and then its faces' slots."""
    slots = 2 * face_modes + 1
    size = component.size + 4 * slots
    matrix = np.zeros((size, size))
    matrix[: component.size, : component.size] = component.linear
    basis = np.kron(face_basis(component.rule, face_modes), np.eye(2))
    for number, side in enumerate(component.sides):
        unknowns = np.r_[: component.size, component.size + number * slots + np.arange(slots - 1)]
        trace = (np.hstack([side.velocity, -basis]), np.hstack([side.traction, 0 * basis]))
        matrix[np.ix_(unknowns, unknowns)] += nitsche(
            trace, trace, vector_weights(component.rule), PENALTY_FACTOR * side.penalty
        )
    return matrix
