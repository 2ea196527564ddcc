"""Shapes that are the fluid, by `invert`, and drawings that look as if they should be."""

import logging

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.config.limits import NARROWEST_GAP
from crom_cli.geometry.curves import CORNER_ANGLE, FLATNESS, as_complex, as_pairs
from crom_cli.geometry.drawings.regions import polygonal, polygons_of
from crom_cli.topology import Box, Side

log = logging.getLogger(__name__)

# These are in cell widths, and chosen by hand.
_STRAIGHT = 0.02  # a longer edge is a straight line, and no chord of a flattened curve
NEAR_MISS = 0.01  # a straight end this near to a side was probably meant to be on it
_PLATE = 0.15  # a thinner rectangle across the cell is a plate, and no channel


def united_fluid(polygons: list[shapely.Polygon], box: Box) -> shapely.Geometry:
    """Return the part of the cell that some shapes of fluid cover, and warn of thin walls that they leave.

    A straight edge within NARROWEST_GAP of a side is put on it, as a wall that thin comes from rounding. A curve that
    only grazes a side opens nothing.
    """
    cell = shapely.box(0, 0, *box.size)
    fluid = shapely.union_all([_onto_sides(polygon, box) for polygon in polygons])
    # Morphological closing, for shapes that abut to within round-off.
    closed = fluid.buffer(FLATNESS / 2, join_style="mitre").buffer(-FLATNESS / 2, join_style="mitre")
    fluid = polygonal(cell.intersection(closed if closed.length < fluid.length - NARROWEST_GAP else fluid))
    _warn_of_thin_walls(shapely.orient_polygons(fluid), cell)
    return fluid


def _straight_edges(ring: Array) -> Array:
    """Return whether each edge of a ring is a straight line of the shape: a long one, or one between two corners."""
    steps = np.roll(ring, -1) - ring
    is_corner = np.abs(np.angle(steps * np.roll(steps, 1).conj())) > CORNER_ANGLE
    return np.asarray((np.abs(steps) > _STRAIGHT) | (is_corner & np.roll(is_corner, -1)))


def _edges_along(pairs: Array, side: Side, box: Box) -> Array:
    """Return whether each edge of a ring is straight, and within NARROWEST_GAP of a side's line."""
    is_near = box.is_on(side, pairs, NARROWEST_GAP)
    return np.asarray(is_near & np.roll(is_near, -1) & _straight_edges(as_complex(pairs)))


def _rings(geometry: shapely.Geometry) -> list[Array]:
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygons_of(geometry))]


def _onto_sides(polygon: shapely.Polygon, box: Box) -> shapely.Geometry:
    rings = _rings(polygon.simplify(FLATNESS / 10))  # an edge of many collinear pieces is straight too
    for pairs in rings:
        for side in box.sides:
            is_along = _edges_along(pairs, side, box)
            pairs[is_along | np.roll(is_along, 1), side.axis] = box.position(side)
    return polygonal(shapely.make_valid(shapely.Polygon(rings[0], rings[1:]), method="structure"))


def _warn_of_thin_walls(fluid: shapely.Geometry, cell: shapely.Polygon) -> None:
    """Warn of a straight edge that nearly meets a side, or other fluid. The fluid must lie to the left of its rings."""
    for pairs in _rings(fluid):
        ring = as_complex(pairs)
        steps = np.roll(ring, -1) - ring
        middles = ring + steps / 2
        outward = -1j * steps / np.abs(steps)
        is_wall = _straight_edges(ring) & shapely.contains_xy(cell.buffer(-FLATNESS), *as_pairs(middles).T)
        is_wall &= np.abs(steps) > NARROWEST_GAP  # a union leaves edges of round-off, which point anywhere
        ends_short = ~shapely.contains_xy(cell, *as_pairs(middles + NEAR_MISS * outward).T)
        is_across = np.minimum(np.abs(outward.real), np.abs(outward.imag)) < 0.01
        is_parted = shapely.contains_xy(fluid, *as_pairs(middles + NARROWEST_GAP * outward).T)
        for is_thin, other in ((ends_short & is_across, "the cell's side"), (is_parted, "other fluid")):
            for point in middles[is_wall & is_thin][:1]:
                log.warning(
                    "the fluid ends just short of %s at (%.4f, %.4f), so a thin wall closes it there; "
                    "if it should be open, draw it further, or check its 'scale' and position",
                    other,
                    point.real,
                    point.imag,
                )
                return


def sign_of_fluid(polygons: list[shapely.Polygon], box: Box) -> str | None:
    """Say why a drawing's placed solids look like a drawing of the fluid, or return None if they do not."""
    cell = shapely.box(0, 0, *box.size)
    inner = cell.buffer(-NARROWEST_GAP)
    for polygon in polygons:
        pockets = [hole for hole in polygon.interiors if inner.contains(hole)]
        outline = shapely.Polygon(polygon.exterior)
        is_tube = len(pockets) == 1 and _is_rectangle(shapely.Polygon(pockets[0]))
        is_frame = _is_rectangle(outline) and not is_tube
        if len(pockets) > 1 or (pockets and (is_frame or len(_sides_met(polygon, box)) > 1)):
            return "an outline encloses others, which are then holes of fluid that no flow reaches"
    solid = shapely.union_all(polygons)
    dead_ends = [len(_sides_met(part, box)) < 2 for part in polygons_of(inner.difference(solid))]
    if len(dead_ends) > 1 and all(dead_ends):
        return "as a solid it leaves no way from one side of the cell to another"
    if len(polygons) == 1 and _is_channel(polygons[0], box):
        return "it runs from one side of the cell to another, as a channel does"
    return None


def _is_rectangle(polygon: shapely.Polygon) -> bool:
    return bool(polygon.area > 0.999 * polygon.oriented_envelope.area)


def _sides_met(geometry: shapely.Geometry, box: Box) -> list[Side]:
    """Return the sides that a geometry reaches, or comes within twice NARROWEST_GAP of."""
    pairs = shapely.get_coordinates(geometry.intersection(shapely.box(0, 0, *box.size)))
    return [side for side in box.sides if box.is_on(side, pairs, 2 * NARROWEST_GAP).any()]


def _is_channel(polygon: shapely.Polygon, box: Box) -> bool:
    """Whether a solid ends flush on two sides, or winds across the cell, and is neither a wall nor a plate."""
    corners = shapely.multipoints(shapely.get_coordinates(shapely.box(0, 0, *box.size)))
    is_plate = _is_rectangle(polygon) and 2 * shapely.maximum_inscribed_circle(polygon).length < _PLATE
    if polygon.dwithin(corners, NARROWEST_GAP) or is_plate:
        return False
    flush = [side for side in box.sides if _edges_along(_rings(polygon)[0], side, box).any()]
    sides = _sides_met(polygon, box)
    is_winding = len(sides) == 2 and sides[0].axis == sides[1].axis and polygon.area < 0.9 * polygon.convex_hull.area
    return len(flush) > 1 or is_winding
