"""The modes of the velocity λ on a face's opening: Legendre polynomials on each gate, gate after gate."""

import math
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.footprint import Opening, within
from crom_cli.fem.rules import Rule

_FEWEST = 3  # on a gate: enough for a parabola


@dataclass(frozen=True)
class FaceBasis:
    values: Array  # (points, modes); each has a mean square of 1 on its gate
    projection: Array  # (points, modes): takes values at the points to modes
    piece_integrals: Array  # (pieces, modes): ∫ of each mode over the gates of each piece of the cell
    degrees: Array  # (modes,)

    @classmethod
    def of(cls, rule: Rule, opening: Opening, face_modes: int, pieces: int) -> "FaceBasis":
        """A gate as long as the cell's width has `face_modes`. The count goes as the root of the length."""
        inside = within(opening, rule.points).T
        wanted = (
            max(min(_FEWEST, face_modes), math.ceil(face_modes * math.sqrt(gate.high - gate.low) - 1e-6))
            for gate in opening
        )
        counts = [min(count, int(points.sum()) // 2) for count, points in zip(wanted, inside, strict=True)]
        values, projection = np.zeros((2, len(rule.weights), sum(counts)))
        integrals, first = np.zeros((pieces, sum(counts))), 0
        for gate, points, count in zip(opening, inside, counts, strict=True):
            length, modes = rule.weights[points].sum(), slice(first, first + count)
            shares = rule.weights[points, None] / length
            values[points, modes] = _legendre(
                (rule.points[points, 0] - gate.low) / (gate.high - gate.low), shares, count
            )
            projection[points, modes] = shares * values[points, modes]
            integrals[gate.piece, first] = length
            first += count
        return cls(values, projection, integrals, np.array([k for count in counts for k in range(count)], dtype=int))


def _legendre(points: Array, weights: Array, count: int) -> Array:
    """Polynomials of rising degree at points in [0, 1], orthonormal under the weights (points, 1); the first is 1."""
    root = np.sqrt(weights)  # Chebyshev's polynomials are a well-conditioned start
    basis, triangle = np.linalg.qr(root * np.cos(np.outer(np.arccos(2 * points - 1), np.arange(count))))
    return basis * np.sign(np.diag(triangle)) / root
