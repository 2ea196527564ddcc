"""The limits on reading one drawing, so that a small file cannot take unbounded time or memory."""

import math
from collections.abc import Iterable

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_pairs

POINTS_PER_RADIAN = 200  # a chord then strays 3e-6 radii from its arc
POINTS_PER_SPAN = 200  # of a Bézier curve, or between a spline's knots
_LARGEST = 1e30
_PAIRS_AT_ONCE = 4_000_000  # of segments; chosen by hand to take a few hundred MB at worst
_POINTS_PER_CALL = 500  # that take about as long as the Python around one operation; chosen by hand
_TOO_INTRICATE = "has too many shapes on top of each other; unite them in the editor, or remove some"


class Budget:
    """Counts of a drawing's curves, points and Boolean operations. Each raises GeometryError past its limit."""

    def __init__(self) -> None:
        self._curves = 0
        self._points = 0
        self._work = 0

    def count_curves(self, count: float = 1) -> None:
        if not self._curves + count <= limits.DRAWING_CURVES:
            raise GeometryError(f"has more than the limit of {limits.DRAWING_CURVES} curves, with repeats counted")
        self._curves += math.ceil(count)

    def reserve(self, segments: float) -> int:
        """Count a curve of `segments` segments against the limit, and return how many points to make for it."""
        self._points += math.ceil(segments) + 1
        if self._points > limits.DRAWING_POINTS:
            raise GeometryError(f"needs more than the limit of {limits.DRAWING_POINTS} points to follow its curves")
        return max(math.ceil(segments), 1) + 1

    def count_work(self, *operands: shapely.Geometry, times: int = 1) -> None:
        """Count a Boolean operation by the points of its operands, and by the call itself."""
        self._work += times * (_POINTS_PER_CALL + int(shapely.get_num_coordinates(operands).sum()))
        if self._work > limits.DRAWING_WORK:
            raise GeometryError(_TOO_INTRICATE)


def check_coordinates(values: Array) -> None:
    if not (abs(values) < _LARGEST).all():
        raise GeometryError(f"has a coordinate that is not a finite number under {_LARGEST:g}")


def check_crossings(polylines: Iterable[Array]) -> None:
    """Refuse polylines that cross too often. A Boolean operation makes a point at each crossing, and n² may cross."""
    distinct = list({points.tobytes(): points for points in polylines}.values())
    starts = np.concatenate([[], *(points[:-1] for points in distinct)]).astype(complex)
    ends = np.concatenate([[], *(points[1:] for points in distinct)]).astype(complex)
    segments = shapely.linestrings(as_pairs(np.column_stack([starts, ends])))
    tree = shapely.STRtree(segments)
    steps = ends - starts

    def separates(one: Array, other: Array) -> Array:
        heights = [((points[other] - starts[one]) * steps[one].conj()).imag for points in (starts, ends)]
        return np.asarray(heights[0] * heights[1] < -1e-12 * np.abs(steps[one]) ** 4)  # not by round-off

    pairs = 0
    crossings = 0
    most = np.minimum(_overlaps(starts.real, ends.real), _overlaps(starts.imag, ends.imag))
    for batch in np.split(np.arange(len(segments)), np.flatnonzero(np.diff(np.cumsum(most) // _PAIRS_AT_ONCE)) + 1):
        one, other = tree.query(segments[batch])
        one = batch[one]
        pairs += len(one)
        crossings += int((separates(one, other) & separates(other, one) & (one < other)).sum())
        if pairs > limits.DRAWING_WORK:
            raise GeometryError(_TOO_INTRICATE)
        if crossings > limits.DRAWING_CROSSINGS:
            raise GeometryError(f"has lines that cross more often than the limit of {limits.DRAWING_CROSSINGS} times")


def _overlaps(starts: Array, ends: Array) -> Array:
    """Count, for each of some intervals, how many of them it meets."""
    lows = np.minimum(starts, ends)
    highs = np.maximum(starts, ends)
    return np.searchsorted(np.sort(lows), highs, "right") - np.searchsorted(np.sort(highs), lows, "left")
