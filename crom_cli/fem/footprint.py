"""Where a cell's fluid reaches its sides: all that its neighbours and the housing see of its shape."""

import math
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.gates import Gate
from crom_cli.fem.rules import Rule
from crom_cli.fem.simplices import Simplices
from crom_cli.topology import Side

Opening = tuple[Gate, ...]  # in order along the side


@dataclass(frozen=True, eq=False)
class Footprint:
    pieces: int
    has_obstacle: bool
    wet: dict[Side, Opening]

    @classmethod
    def of(cls, mesh: Simplices) -> "Footprint":
        return cls(mesh.piece_count, len(mesh.walls[0]) > 0, {side: _wet(mesh, side) for side in mesh.box.sides})

    def facing(self, side: Side, neighbour: "Footprint") -> Opening:
        """The part of a side that is fluid on both hands. The neighbour's has the same places."""
        return tuple(
            sorted(
                gate for own in self.wet[side] for other in neighbour.wet[side.opposite] for gate in own.overlaps(other)
            )
        )


def _wet(mesh: Simplices, side: Side) -> Opening:
    simplices, facets = mesh.facets_on(side)
    corners, pieces = mesh.facet_corners(simplices, facets)[..., side.tangents].round(10) + 0.0, mesh.pieces[simplices]
    if not len(corners):
        return ()
    covered = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / math.factorial(len(side.tangents))
    if covered > mesh.box.area(side) - 1e-9 and not np.ptp(pieces):
        return (Gate.box(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), int(pieces[0])),)
    join = _intervals if mesh.dimension == 2 else _polygons
    return tuple(sorted(gate for piece in set(pieces.tolist()) for gate in join(corners[pieces == piece], piece)))


def _intervals(edges: Array, piece: int) -> list[Gate]:
    low, high = (np.sort(ends, axis=0) for ends in (edges.min(axis=1), edges.max(axis=1)))
    apart = low[1:, 0] > high[:-1, 0] + 1e-9
    return [Gate.box(*ends, piece) for ends in zip(low[np.r_[True, apart]], high[np.r_[apart, True]], strict=True)]


def _polygons(triangles: Array, piece: int) -> list[Gate]:
    import shapely  # late, as a side that no solid crosses has no use for it

    return Gate.of_polygons(shapely.union_all(shapely.polygons(triangles)), piece)


def within(opening: Opening, along: Array) -> Array:
    """Whether each of the points (points, d − 1) along a side is in each gate: (points, gates)."""
    return np.array([gate.holds(along) for gate in opening], bool).reshape(len(opening), len(along)).T


def weights_within(opening: Opening, rule: Rule) -> Array:
    """A side's quadrature weights, with zeros outside the opening: (points,)."""
    return rule.weights * within(opening, rule.points).any(axis=1)
