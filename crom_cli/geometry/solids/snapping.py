"""Stretch a body that ends within a hair of a side until it just meets it, as when its scale or size was rounded."""

from dataclasses import dataclass

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.solids.bodies import HAIR, Body
from crom_cli.geometry.solids.faces import Entity, Face
from crom_cli.topology import Box

_EXACT = 1e-7  # the CAD kernel's tolerance


@dataclass(frozen=True, eq=False)
class Stretched(Body):
    """A body that is scaled along each axis, and whose centre is moved to this one's."""

    body: Body
    factors: Array

    @property
    def half_extent(self) -> Array:
        return np.asarray(self.factors * self.body.half_extent)

    @property
    def landmarks(self) -> tuple[Array, float]:
        points, radius = self.body.landmarks
        return self.centre + self.factors * (points - self.body.centre), radius

    def add(self) -> list[Entity]:
        solids = self.body.add()
        matrix = np.column_stack([np.diag(self.factors), self.centre - self.factors * self.body.centre])
        gmsh.model.occ.affineTransform(solids, list(matrix.ravel()))
        return solids


def snapped(body: Body, faces: list[Face], box: Box) -> Body:
    """Return the body with any flat face, or edge of one, that lies just inside a side moved onto that side.

    So is an outermost edge or corner on either hand of a side, as one that just pierces it would cut a sliver from it.
    """
    flats = [face for face in faces if face.is_flat]
    factors = np.ones(3)
    centre = body.centre.copy()
    for axis, length in enumerate(box.size):
        levels = np.array([level for face in flats for level in _levels(face, axis)])
        moves = {}  # from a level to where it belongs
        for position, inward in ((0.0, 1), (length, -1)):
            depths = inward * (levels - position)
            near = levels[(depths > -_EXACT) & (depths < HAIR)]
            tip = _tip(faces, axis, inward)
            if len(near):
                moves[near[np.abs(near - position).argmax()]] = position
            elif tip is not None and abs(tip - position) < HAIR:
                moves[tip] = position
        if all(abs(level - position) < _EXACT for level, position in moves.items()):
            continue
        if len(moves) == 1:  # its far end stays
            far_end = centre[axis] + np.copysign(body.half_extent[axis], centre[axis] - min(moves))
            moves[far_end] = far_end
        factors[axis], shift = np.polyfit(list(moves), list(moves.values()), 1)
        centre[axis] = factors[axis] * centre[axis] + shift
    return body if (factors == 1).all() else Stretched(centre, body, factors, is_fluid=body.is_fluid)


def _levels(face: Face, axis: int) -> Array:
    """Return the coordinates along an axis at which a flat face lies, or else at which two of its vertices do."""
    if np.ptp(face.points[:, axis]) < _EXACT:
        return face.points[:1, axis]
    levels = np.sort(face.vertices[:, axis])
    return levels[1:][np.diff(levels) < _EXACT]


def _tip(faces: list[Face], axis: int, inward: int) -> float | None:
    """Return the coordinate of a body's outermost vertex, if that is a corner of flat faces that all slope away."""
    heights = [inward * face.vertices[:, axis] for face in faces]
    lowest = min((own.min(initial=np.inf) for own in heights), default=np.inf)
    around = [(face, own) for face, own in zip(faces, heights, strict=True) if (own < lowest + _EXACT).any()]
    if around and all(face.is_flat and np.ptp(own) > _EXACT for face, own in around):
        return float(inward * lowest)
    return None
