"""The curves that bound a cell's fluid. Points of the plane are complex numbers, x + iy."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from crom_cli.arrays import Array
from crom_cli.topology import Side

FLATNESS = 1e-6  # how far a polyline may stray from the curve that it stands for, in cell widths
EDGES_PER_TURN = 12  # at least, so that small arcs stay round
CORNER_ANGLE = math.radians(20)
# A smaller angle is a corner too if the angle times the longer adjacent segment exceeds _CORNER_OFFSET.
_CORNER_OFFSET = 2e-4
_CORNER_REACH = 0.02  # the longest that such a segment counts as


@dataclass(frozen=True, eq=False)
class Curve:
    """A line between two points, an arc under 180° about `center`, or a smooth curve through many points."""

    points: Array
    center: complex | None = None
    side: Side | None = None  # the side of the cell that it lies on; None for a wall
    edges: int | None = None  # the number of equal edges to mesh it with; None leaves that to the sizes at its ends

    @classmethod
    def between(cls, start: complex, end: complex, center: complex | None = None) -> "Curve":
        return cls(np.array([start, end], dtype=complex), center)

    @property
    def start(self) -> complex:
        return complex(self.points[0])

    @property
    def end(self) -> complex:
        return complex(self.points[-1])

    @property
    def is_freeform(self) -> bool:
        return len(self.points) > 2

    def moved(self, factor: complex, shift: complex) -> "Curve":
        """Return the curve under the similarity transformation z ↦ factor z + shift."""
        center = None if self.center is None else shift + factor * self.center
        return replace(self, points=shift + factor * self.points, center=center)

    def at(self, fractions: Array) -> Array:
        """Return the points at these fractions of the curve's arc length."""
        if self.center is None:
            lengths = lengths_along(self.points)
            return np.asarray(np.interp(fractions * lengths[-1], lengths, self.points))
        radial = self.start - self.center
        return self.center + radial * np.exp(1j * np.angle((self.end - self.center) / radial) * fractions)

    def flattened(self) -> Array:
        """Return a polyline within FLATNESS of the curve, without its end point."""
        if self.center is None:
            return self.points[:-1]
        radial = self.start - self.center
        count = arc_points(abs(radial), abs(float(np.angle((self.end - self.center) / radial))))
        return self.at(np.arange(count) / count)

    def divided(self, fractions: Array) -> list["Curve"]:
        """Split the curve into single edges at these fractions of its length, which run from 0 to 1."""
        ends = np.r_[self.start, self.at(fractions[1:-1]), self.end]
        own = lengths_along(self.points) / lengths_along(self.points)[-1]
        return [
            replace(self, points=np.r_[start, self.points[(own > low + 1e-9) & (own < high - 1e-9)], end], edges=1)
            for (start, end), (low, high) in zip(pairwise(ends), pairwise(fractions), strict=True)
        ]

    def in_equal_edges(self, count: int) -> list["Curve"]:
        return [self] if self.edges == 1 else self.divided(np.linspace(0, 1, count + 1))

    def in_edges(self, size: float) -> list["Curve"]:
        """Split a freeform curve into single edges that are no longer than `size`, and shorter where it bends."""
        steps = np.diff(self.points)
        turns = np.abs(np.angle(steps[1:] / steps[:-1])) * EDGES_PER_TURN / (2 * np.pi)
        wanted = np.r_[0, np.cumsum(np.abs(steps) / size + (np.r_[0, turns] + np.r_[turns, 0]) / 2)]
        lengths = lengths_along(self.points)
        return self.divided(
            np.interp(np.linspace(0, wanted[-1], math.ceil(wanted[-1]) + 1), wanted, lengths / lengths[-1])
        )


Loop = list[Curve]  # closed: each ends where the next starts


def arc_points(radius: float, angle: float) -> int:
    """Return how many points keep a polyline within FLATNESS of an arc, with no angle that counts as a corner.

    The count is capped for an arc far larger than the cell.
    """
    return math.ceil(angle * min(max(math.sqrt(radius / (8 * FLATNESS)), 12), 5000))


def lengths_along(points: Array) -> Array:
    """Return the cumulative length at each point of a polyline."""
    return np.r_[0, np.cumsum(np.abs(np.diff(points)))]


def flattened(loop: Loop) -> Array:
    return np.concatenate([curve.flattened() for curve in loop])


def as_pairs(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def as_complex(pairs: Array) -> Array:
    return np.asarray(pairs) @ np.array([1, 1j])


def loop_through(ring: Array, forced: Array | None = None) -> Loop:
    """Split a closed polyline into smooth curves, at its corners and at the points that `forced` flags."""
    after = np.roll(ring, -1) - ring
    before = np.roll(after, 1)
    angles = np.abs(np.angle(after / before))
    reach = np.minimum(np.maximum(np.abs(after), np.abs(before)), _CORNER_REACH)
    is_corner = (angles > CORNER_ANGLE) | (angles * reach > _CORNER_OFFSET)
    if forced is not None:
        is_corner |= forced
    corners = np.flatnonzero(is_corner).tolist() or [0]
    if len(corners) == 1:  # a curve needs two different ends
        corners = sorted([*corners, (corners[0] + len(ring) // 2) % len(ring)])
    twice = np.tile(ring, 2)
    return [Curve(twice[first : last + 1]) for first, last in pairwise([*corners, corners[0] + len(ring)])]
