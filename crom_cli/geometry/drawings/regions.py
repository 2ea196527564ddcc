"""Regions of the plane from closed polylines, by the rules with which viewers fill them."""

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_complex, as_pairs
from crom_cli.geometry.drawings.budget import Budget
from crom_cli.geometry.drawings.marks import as_line, size_of
from crom_cli.geometry.outline_cleaning import LONGEST_SPIKE, STRAY_AREA, cleaned_ring

# These are relative to the drawing's size, and chosen by hand.
_SLIVER = 2e-5  # a gap or a solid this thin comes from rounded coordinates, and shows in no viewer
_GRID = 1e-8  # to which points are rounded where round-off has left them all but on an edge
_SEAM = 0.02  # a shorter sliver is the tip of a cusp, or lies beside the point where two curves touch


def polygons_of(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """Return the polygons in a geometry, without the lines and points that a Boolean operation may leave."""
    return [part for part in shapely.get_parts(shapely.get_parts(geometry)) if part.area]


def polygonal(geometry: shapely.Geometry) -> shapely.MultiPolygon:
    """Return a geometry without its lines and points."""
    return shapely.MultiPolygon(polygons_of(geometry))


def faces_of(polylines: list[Array]) -> list[shapely.Polygon]:
    """Return the bounded faces into which some polylines divide the plane."""
    return polygons_of(shapely.polygonize([shapely.union_all([as_line(points) for points in polylines])]))


def filled(rings: list[Array], is_even_odd: bool, budget: Budget) -> shapely.Geometry:
    """Return the inside of some closed polylines by the nonzero or the even-odd rule."""
    rings = [_mended(ring) for ring in rings if len(ring) > 2]
    if len(rings) == 1 and (polygon := shapely.Polygon(as_pairs(rings[0]))).is_valid:
        return polygon
    faces, windings = _wound_faces(rings, budget)
    return shapely.union_all(faces[windings % 2 == 1] if is_even_odd else faces[windings != 0])


def enclosed(ring: Array, budget: Budget) -> shapely.Geometry:
    """Return the inside of an outline, which may touch itself but not cross itself.

    A keyhole polygon touches itself: formats with no holes tie each hole to the outline by a cut of no width.
    The message of a GeometryError continues a sentence whose subject is the outline.
    """
    try:
        return shapely.Polygon(as_pairs(cleaned_ring(ring)))
    except GeometryError:
        faces, windings = _wound_faces([ring], budget)
        areas = shapely.area(faces)
        is_inside = windings == np.sign(areas @ windings)
        region = shapely.union_all(faces[is_inside & (windings != 0)])
        if region.is_empty or areas[~is_inside & (windings != 0)].sum() > STRAY_AREA * region.area:
            raise
        size = size_of(ring)
        if as_line(np.append(ring, ring[0])).difference(region.buffer(_SLIVER * size)).length > LONGEST_SPIKE * size:
            raise
        return region


def without_slivers(region: shapely.Geometry) -> shapely.Geometry:
    """Close the seams between shapes that abut, and drop the rims that are left where one shape covers another."""
    if region.is_empty:
        return region
    size = size_of(as_complex(np.reshape(region.bounds, (2, 2))))
    kept = []
    for part in polygons_of(region):
        holes = [hole for hole in part.interiors if shapely.Polygon(hole).area > _SLIVER * size * hole.length / 2]
        kept.append(shapely.Polygon(part.exterior, holes))
    region = shapely.union_all(kept)
    for distance in (_SLIVER * size / 2, -_SLIVER * size / 2):  # morphological closing, and then opening
        changed = region.buffer(distance, join_style="mitre").buffer(-distance, join_style="mitre")
        if changed.length < region.length - _SEAM * size:
            region = changed
    # Boolean operations leave cracks and spikes of no width, whose two edges would cross once the region is moved.
    if shapely.minimum_clearance(region) < _GRID * size:
        region = shapely.set_precision(shapely.set_precision(region, 2 ** np.ceil(np.log2(_GRID * size))), 0)
    return shapely.MultiPolygon([part for part in polygons_of(region) if part.area > _SLIVER * size * part.length / 4])


def _mended(ring: Array) -> Array:
    """Return a ring without its tiny loops and spikes, and in its own direction; or as it is, if it has large ones."""
    try:
        mended = cleaned_ring(ring)
    except GeometryError:
        return ring
    return mended if _signed_area(mended) * _signed_area(ring) > 0 else mended[::-1]


def _signed_area(ring: Array) -> float:
    offsets = ring - ring[0]
    return float((offsets.conj() * np.roll(offsets, -1)).imag.sum() / 2)


def _wound_faces(rings: list[Array], budget: Budget) -> tuple[Array, Array]:
    """Return the faces into which closed polylines divide the plane, and the winding number of each."""
    closed = [np.append(ring, ring[0]) for ring in rings]
    faces = np.array(faces_of(closed), dtype=object)
    if not len(faces):
        return faces, np.zeros(0, dtype=int)
    # A winding number takes about a fiftieth of a Boolean operation's time for each point; chosen by hand.
    budget.count_work(*map(as_line, closed), times=1 + len(faces) // 50)
    starts = np.concatenate([ring[:-1] for ring in closed])
    ends = np.concatenate([ring[1:] for ring in closed])
    windings = []
    for point in as_complex(shapely.get_coordinates(shapely.point_on_surface(faces))):
        # Count the segments that cross the ray from the point towards +x, with their directions.
        rises = (ends.imag > point.imag).astype(int) - (starts.imag > point.imag)
        level = np.flatnonzero(rises)
        sides = ((starts[level] - point).conj() * (ends[level] - point)).imag
        windings.append(rises[level][sides * rises[level] > 0].sum())
    return faces, np.array(windings)
