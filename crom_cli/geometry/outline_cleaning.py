"""Repair the small defects of an outline from a script or a table, and refuse the real ones."""

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_complex, as_pairs

# These are chosen by hand, not fitted: large enough for rounded coordinates, too small for an intended feature.
_SAME_POINT = 2e-6  # over the outline's size: points this close are merged
_CLOSES = 3e-4  # over the outline's size: a last point this near the first is that point, typed with fewer digits
STRAY_AREA = 2e-4  # over the outline's area: the largest loop, where the ends overshoot, that is dropped
LONGEST_SPIKE = 0.02  # over the outline's size: the longest spike with no area that is dropped


def cleaned_ring(points: Array) -> Array:
    """Return a closed polyline without its repeated points, spikes and tiny loops.

    The message of a GeometryError continues a sentence whose subject is the outline.
    """
    size = np.ptp(as_pairs(points), axis=0).max()
    ring = _distinct(points, _SAME_POINT * size)
    if len(ring) > 3 and abs(ring[-1] - ring[0]) < _CLOSES * size:
        ring = ring[:-1]
    polygon = shapely.Polygon(as_pairs(ring) if len(ring) > 2 else None)
    if not polygon.is_valid:
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(polygon)))
        main, *others = sorted(parts, key=lambda part: -part.area)
        main = shapely.Polygon(main.exterior) if main.area else shapely.Polygon()
        stray = [*others, *(shapely.Polygon(hole) for part in parts if part.area for hole in part.interiors)]
        if sum(part.area for part in stray) > STRAY_AREA * main.area:
            worst = max(stray, key=lambda part: part.area)
            x, y = shapely.shortest_line(worst.boundary, main.boundary).coords[0]
            raise GeometryError(f"crosses itself at ({x:.6g}, {y:.6g}); list its points in order around it")
        if any(part.length > LONGEST_SPIKE * size and not part.area for part in others) and main.area:
            x, y = max(others, key=lambda part: part.length).centroid.coords[0]
            raise GeometryError(f"doubles back on itself at ({x:.6g}, {y:.6g}); give that part a thickness")
        polygon = main
        ring = _distinct(as_complex(shapely.get_coordinates(main)), _SAME_POINT * size)
    if not polygon.area > 1e-9 * size**2:
        raise GeometryError("has no area; list three or more points in order around it")
    return ring


def _distinct(points: Array, tolerance: float) -> Array:
    """Drop each point of a closed polyline that is within `tolerance` of the one before it."""
    kept = points[np.abs(np.diff(points, prepend=np.inf)) > tolerance]
    return kept[:-1] if len(kept) > 1 and abs(kept[-1] - kept[0]) <= tolerance else kept
