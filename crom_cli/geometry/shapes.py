"""The 2-D solids that an obstacle's settings describe, in cell widths."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.config.components import Obstacle
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import FLATNESS, Curve, Loop, arc_points, as_complex, as_pairs, flattened
from crom_cli.geometry.drawings.outline_file import read_outline
from crom_cli.geometry.drawings.regions import polygons_of
from crom_cli.geometry.drawn_fluid import sign_of_fluid
from crom_cli.geometry.outline_cleaning import cleaned_ring
from crom_cli.topology import SQUARE, Box

log = logging.getLogger(__name__)

STANDARD_RADIUS = 0.25
# The limits of a solid, in cell widths. They are chosen by hand, not fitted.
_SMALLEST = 1e-4  # its extent: a hundred times the FLATNESS to which its boundary is followed
_FARTHEST = 1e4  # its distance from the cell; far beyond it, round-off would move the walls
_STAR_WAIST = 0.6  # radius of the inner corners, over that of the tips
_TIP_CUT = 0.2  # distance from a tip to where its arc begins, over the radius
_TIPS = {"triangle": (3, 180.0), "square": (4, 90.0), "star": (5, 90.0)}  # their number, and one's direction in degrees


@dataclass(frozen=True)
class Solid:
    """A connected solid region in 2-D, or with `invert` a connected region of fluid."""

    polygon: shapely.Polygon
    loop: Loop | None = None  # its exact boundary, if it is of lines and arcs
    is_fluid: bool = False

    def shifted(self, shift: complex) -> "Solid":
        polygon = shapely.transform(self.polygon, lambda points: points + np.array([shift.real, shift.imag]))
        return Solid(polygon, self.loop and [curve.moved(1, shift) for curve in self.loop], self.is_fluid)


def solids_of(obstacle: Obstacle, box: Box = SQUARE, path_of: Callable[[str], Path] = Path) -> list[Solid]:
    """Return an obstacle's solids, scaled, rotated and placed. `path_of` resolves the name of an outline file."""
    center = complex(*(obstacle.center or box.centre))
    rotation = np.exp(1j * np.radians(obstacle.rotate))
    is_fluid = bool(obstacle.invert)
    if obstacle.outline:
        path = path_of(obstacle.outline)
        drawn = read_outline(path, is_fluid, lambda solids: _cell_around(solids, obstacle, center, rotation, box))
        polygons = [_checked(polygon) for polygon in _placed(drawn, obstacle, center, rotation)]
        if obstacle.invert is None and (sign := sign_of_fluid(polygons, box)):
            log.warning(
                "%s looks like a drawing of the fluid, but is read as a solid: %s; "
                "if it is the fluid, add 'invert: true'; if it has a frame, remove that; "
                "and if it is meant so, add 'invert: false'",
                path,
                sign,
            )
        return [Solid(polygon, is_fluid=is_fluid) for polygon in polygons]
    if obstacle.radii:
        angles = np.linspace(0, 2 * np.pi, 4 * arc_points(max(obstacle.radii), np.pi / 2), endpoint=False)
        ring = center + rotation * (obstacle.radii[0] * np.cos(angles) + 1j * obstacle.radii[1] * np.sin(angles))
        return [Solid(_checked(shapely.Polygon(as_pairs(ring))), is_fluid=is_fluid)]
    radius = obstacle.radius or STANDARD_RADIUS
    if obstacle.points:
        try:
            corners = cleaned_ring(as_complex(np.array(obstacle.points)))
        except GeometryError as error:
            raise GeometryError(f"the polygon {error}") from None
        offsets = corners - corners.mean()
        center = center if obstacle.center else corners.mean()
        radius = obstacle.radius / max(np.abs(offsets).max(), 1e-12) if obstacle.radius else 1.0
        unit = _chain([(offset, None) for offset in offsets])
    elif obstacle.size:
        radius = 0.5
        width, height = obstacle.size
        unit = _chain([(complex(x * width, y * height), None) for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))])
    elif obstacle.shape == "circle":
        unit = _chain([(1j**quarter, 0j) for quarter in range(4)])
    else:
        unit = _rounded_tips(str(obstacle.shape))
    loop = [curve.moved(radius * rotation, center) for curve in unit]
    return [Solid(_checked(shapely.Polygon(as_pairs(flattened(loop)))), loop, is_fluid)]


def _chain(starts: list[tuple[complex, complex | None]]) -> Loop:
    """Return the loop of lines and arcs, given the start of each curve and its centre if it is an arc."""
    ends = [start for start, _ in starts[1:] + starts[:1]]
    return [Curve.between(start, end, center) for (start, center), end in zip(starts, ends, strict=True)]


def _rounded_tips(shape: str) -> Loop:
    """Return a standard shape of radius 1, with each tip replaced by the arc tangent to its two edges."""
    count, direction = _TIPS[shape]
    half_step = np.exp(1j * np.pi / count)
    next_corner = _STAR_WAIST * half_step if shape == "star" else half_step**2
    edge = (next_corner - 1) / abs(next_corner - 1)  # away from the tip at 1
    arc_end = 1 + _TIP_CUT * edge
    tip = [(arc_end.conjugate(), 1 + _TIP_CUT / edge.real), (arc_end, None)]
    if shape == "star":
        tip.append((next_corner, None))
    rotations = np.exp(1j * np.radians(direction)) * half_step ** (2 * np.arange(count))
    return _chain([(rotation * start, center and rotation * center) for rotation in rotations for start, center in tip])


def _placement(
    drawn: list[shapely.Polygon], obstacle: Obstacle, center: complex, rotation: complex
) -> tuple[complex, complex, complex]:
    """Return a drawing's own centre, the factor that scales and turns it, and where that centre goes.

    Its own centre and radius are those of its smallest enclosing circle.
    """
    whole = shapely.GeometryCollection(drawn)
    own_center = complex(*shapely.minimum_bounding_circle(whole).centroid.coords[0])
    scale = obstacle.radius / shapely.minimum_bounding_radius(whole) if obstacle.radius else obstacle.scale or 1.0
    return own_center, scale * rotation, scale * own_center if obstacle.keep_position else center


def _cell_around(
    drawn: list[shapely.Polygon], obstacle: Obstacle, center: complex, rotation: complex, box: Box
) -> shapely.Polygon:
    """Return the cell in a drawing's own coordinates."""
    own_center, factor, center = _placement(drawn, obstacle, center, rotation)
    corners = as_complex(shapely.get_coordinates(shapely.box(0, 0, *box.size)))
    return shapely.Polygon(as_pairs(own_center + (corners - center) / factor))


def _placed(
    drawn: list[shapely.Polygon], obstacle: Obstacle, center: complex, rotation: complex
) -> list[shapely.Polygon]:
    """Scale, rotate and move a drawing."""
    own_center, factor, center = _placement(drawn, obstacle, center, rotation)

    def place(points: Array) -> Array:
        return as_pairs(center + factor * (as_complex(points) - own_center))

    placed = []
    for polygon in shapely.transform(drawn, place):
        # Round-off may push a hole across the outline that it touches.
        mended = [] if polygon.is_valid else polygons_of(shapely.make_valid(polygon, method="structure"))
        placed += mended or [polygon]
    return [polygon.simplify(FLATNESS) for polygon in placed]


def _checked(polygon: shapely.Polygon) -> shapely.Polygon:
    """Return the polygon, or raise GeometryError if it is too far away, too small or too thin to mesh."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    if np.abs(polygon.bounds).max() > _FARTHEST:
        raise GeometryError(f"the shape reaches over {_FARTHEST:g} cell widths away; its lengths are in cell widths")
    if (high - low).max() < _SMALLEST:
        raise GeometryError("the shape is too small to mesh; its lengths are in cell widths")
    if not polygon.is_valid or polygon.area < FLATNESS * polygon.length:
        raise GeometryError("the shape has no area, or is too thin to mesh")
    return polygon
