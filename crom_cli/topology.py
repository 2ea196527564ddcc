"""A cell is a box in d dimensions. This file alone knows how its sides are numbered, and its symmetries."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import numpy as np

from crom_cli.arrays import Array

AXIS_NAMES = "xyz"
SIMPLEX_NAMES = {2: "triangles", 3: "tetrahedra"}  # by dimension
_SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("back", "front"))  # by axis: the lower end, then the upper


@dataclass(frozen=True)
class Side:
    dimension: int
    axis: int  # that its normal is along
    upper: bool  # at the high end of that axis

    @property
    def name(self) -> str:
        return _SIDE_NAMES[self.axis][self.upper]

    @property
    def index(self) -> int:
        """Its place in an array with an entry for each side. Artifacts store sides in this order."""
        return 2 * self.axis + self.upper

    @property
    def opposite(self) -> "Side":
        return Side(self.dimension, self.axis, not self.upper)

    @property
    def sign(self) -> int:
        """Of the outward normal, along `axis`."""
        return 1 if self.upper else -1

    @property
    def normal(self) -> Array:
        """Outward: (d,)."""
        return self.sign * np.eye(self.dimension, dtype=int)[self.axis]

    @property
    def tangents(self) -> list[int]:
        """The axes that run along it."""
        return [axis for axis in range(self.dimension) if axis != self.axis]


@dataclass(frozen=True)
class Box:
    """From the origin to `size`. A cell's lengths are in units of its width, so their first is 1."""

    size: tuple[float, ...]

    @classmethod
    def unit(cls, dimension: int) -> "Box":
        return cls((1.0,) * dimension)

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def volume(self) -> float:
        return math.prod(self.size)

    def area(self, side: Side) -> float:
        return self.volume / self.size[side.axis]

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """In the order of their indices."""
        return tuple(self.side(axis, upper) for axis in range(self.dimension) for upper in (False, True))

    def side(self, axis: int, upper: bool) -> Side:
        return Side(self.dimension, axis, upper)

    @property
    def axis_names(self) -> str:
        return AXIS_NAMES[: self.dimension]

    @cached_property
    def normals(self) -> Array:
        """(sides, d)"""
        return np.array([side.normal for side in self.sides])

    @cached_property
    def opposites(self) -> Array:
        """The index of each side's opposite: (sides,)."""
        return np.array([side.opposite.index for side in self.sides])

    @property
    def centre(self) -> Array:
        return np.array(self.size) / 2

    def position(self, side: Side) -> float:
        """Along its axis."""
        return side.upper * self.size[side.axis]

    def points_on(self, side: Side, along: Array) -> Array:
        """Coordinates (..., d) from those along the side's tangents, (..., d − 1)."""
        return np.insert(along, side.axis, self.position(side), axis=-1)

    def holds_on(self, side: Side, points: Array, slack: float = 0.0) -> Array:
        """Whether each of the points (..., d) lies on a side."""
        return np.abs(points[..., side.axis] - self.position(side)) <= slack

    def symmetries(self) -> list[Array]:
        """The matrices T (d, d) for which x ↦ centre + T (x − centre) maps the box onto itself, less the identity."""
        axes, mirrorings = range(self.dimension), product((1, -1), repeat=self.dimension)
        orders = [order for order in permutations(axes) if tuple(self.size[axis] for axis in order) == self.size]
        return [np.diag(signs)[list(order)] for order, signs in product(orders, mirrorings)][1:]


SQUARE = Box.unit(2)


def edge_keys(corners: Array, vertex_count: int) -> Array:
    """For polygons (..., corners) of vertex numbers: an undirected key for each edge, from a corner to the next."""
    return np.sort(np.stack([corners, np.roll(corners, -1, axis=-1)], axis=-1), axis=-1) @ [vertex_count, 1]


def simplex_edges(dimension: int) -> Array:
    """The corners at the ends of each edge of a triangle or a tetrahedron, in VTK's order: (edges, 2)."""
    return np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)][: math.comb(dimension + 1, 2)])
