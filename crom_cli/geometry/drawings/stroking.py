"""The region that a wide stroke paints.

Shapely's buffer cannot serve: it has one width, cuts a long miter short where a viewer bevels it, and moves a curve's
concave side by up to a hundredth of the width.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.geometry.curves import as_complex, as_pairs, lengths_along
from crom_cli.geometry.drawings.budget import POINTS_PER_RADIAN, Budget, check_coordinates, check_crossings
from crom_cli.geometry.drawings.marks import Pen, Stroke, size_of
from crom_cli.geometry.drawings.regions import faces_of, polygonal

# These are chosen by hand.
_SMOOTH = math.radians(2)  # at a smaller turn, all kinds of join differ by under 1e-4 widths
_NEARLY_STRAIGHT = math.radians(15)  # a band that turns less has no hole, even if it folds over itself
_SAME_POINT = 1e-9  # over the size of the path and the pen


def stroked(stroke: Stroke, budget: Budget) -> shapely.Geometry:
    """Return the region that a stroke paints, in the drawing's coordinates."""
    pen = stroke.pen
    check_coordinates(np.asarray(pen.width))
    if pen.dashes:
        parts = [part for dash in _dashes(stroke, budget) for part in _parts(dash, pen, False, budget)]
    else:
        parts = list(_parts(stroke.path, pen, stroke.is_closed, budget))
    budget.count_work(*parts, times=1 + len(parts).bit_length())  # a cascaded union has that many levels
    check_crossings(as_complex(shapely.get_coordinates(part)) for part in parts)
    placed = shapely.transform(shapely.union_all(parts), lambda pairs: as_pairs(stroke.transform(as_complex(pairs))))
    return polygonal(shapely.make_valid(placed, method="structure"))


def _dashes(stroke: Stroke, budget: Budget) -> list[Array]:
    """Return the path of each dash."""
    path = stroke.path
    lengths = lengths_along(path)
    period = sum(stroke.pen.dashes)
    budget.count_curves((lengths[-1] / period + 1) * len(stroke.pen.dashes) / 2)
    periods = math.ceil(lengths[-1] / period) + 1
    ends = np.r_[0, np.cumsum(np.tile(stroke.pen.dashes, periods))][:-1] - stroke.pen.dash_offset % period
    spans = [(start, end) for start, end in ends.reshape(-1, 2) if start < lengths[-1] and (end > 0 or start == 0)]
    dashes = []
    for start, end in spans:
        first, last = np.interp([start, end], lengths, path)
        dashes.append(np.r_[first, path[(lengths > start) & (lengths < end)], last])
    if stroke.is_closed and len(spans) > 1 and spans[0][0] <= 0 and spans[-1][1] >= lengths[-1]:
        return [np.r_[dashes[-1], dashes[0]], *dashes[1:-1]]
    return dashes


def _parts(path: Array, pen: Pen, is_closed: bool, budget: Budget) -> Iterator[shapely.Geometry]:
    """Yield polygons whose union is the stroke: bands along its smooth runs, its joins and its caps."""
    halves = np.broadcast_to(pen.width, (len(path) - 1, 2)) / 2
    has_length = np.abs(np.diff(path)) > _SAME_POINT * (size_of(path) + halves.max())
    if not has_length.any():  # a viewer shows its two caps
        for direction in (1, -1):
            yield from _cap(path[0], direction * halves.max(), pen, budget)
        return
    halves = halves[has_length]
    path = np.r_[path[:-1][has_length], path[0 if is_closed else -1]]
    steps = np.diff(path)
    directions = steps / np.abs(steps)

    # Segment i runs from point i, and these say how it follows the segment before it.
    turns = np.angle(directions / np.roll(directions, 1))
    is_smooth = (np.abs(turns) < _SMOOTH) & np.isclose(halves[:, 0], np.roll(halves[:, 1], 1), rtol=1e-6, atol=0)
    is_smooth[0] &= is_closed
    # From the path to the stroke's left edge, at the start and at the end of each segment.
    mitered = 1j * directions * halves[:, 0] * (1 - 1j * np.tan(np.where(is_smooth, turns, 0) / 2))
    at_ends = np.where(np.roll(is_smooth, -1), np.roll(mitered, -1), 1j * directions * halves[:, 1])

    for first, last in pairwise([0, *(np.flatnonzero(~is_smooth[1:]) + 1), len(steps)]):
        yield from _bands(path[first : last + 1], np.r_[mitered[first:last], at_ends[last - 1]], budget)
    for index in np.flatnonzero(~is_smooth):
        if index or is_closed:
            yield from _join(path[index], at_ends[index - 1], mitered[index], turns[index], pen, budget)
    if not is_closed:
        yield from _cap(path[0], 1j * mitered[0], pen, budget)
        yield from _cap(path[-1], -1j * at_ends[-1], pen, budget)


def _bands(path: Array, offsets: Array, budget: Budget) -> Iterator[shapely.Geometry]:
    """Yield the region swept by the lines from `path - offsets` to `path + offsets`, halving it where it overlaps."""
    left = path + offsets
    right = path - offsets
    ring = np.r_[path[0], right, path[-1], left[::-1], path[0]]
    band = shapely.Polygon(as_pairs(ring))
    budget.count_work(band)
    steps = np.diff(path)
    is_folded = any(((np.diff(edge) * steps.conj()).real < 0).any() for edge in (left, right))
    if not is_folded and band.is_valid:
        yield band
    elif np.abs(np.angle(steps[1:] / steps[:-1])).sum() < _NEARLY_STRAIGHT:
        check_crossings([ring])
        yield from faces_of([ring])
    else:
        middle = len(path) // 2
        yield from _bands(path[: middle + 1], offsets[: middle + 1], budget)
        yield from _bands(path[middle:], offsets[middle:], budget)


def _join(
    point: complex, before: complex, after: complex, turn: float, pen: Pen, budget: Budget
) -> Iterator[shapely.Geometry]:
    """Yield the wedge outside a corner. `before` and `after` lead from it to the left edges of its two segments."""
    start, end = -math.copysign(1, turn) * np.array([before, after])
    rim = np.array([start, end])
    if pen.join == "round":
        rim = np.r_[_arc(start, turn, budget)[:-1], end]
    elif pen.join == "miter" and pen.miter_limit * math.cos(turn / 2) >= 1 and start and abs(turn) >= _SMOOTH:
        # The tip is where the two edges meet, unless a change of width puts that behind one of them.
        reach = (abs(end) / abs(start) - math.cos(turn)) / math.sin(turn)
        if reach * turn > 0 and abs(start) > abs(end) * math.cos(turn):
            rim = np.array([start, start * (1 + 1j * reach), end])
    yield from _fan(point, rim)


def _cap(point: complex, outward: complex, pen: Pen, budget: Budget) -> Iterator[shapely.Geometry]:
    """Yield the cap at a path's end. `outward` continues the path, for half the width."""
    if pen.cap == "round":
        yield from _fan(point, np.r_[_arc(-1j * outward, math.pi, budget)[:-1], 1j * outward])
    elif pen.cap == "square":
        yield from _fan(point, np.array([-1j * outward, (1 - 1j) * outward, (1 + 1j) * outward, 1j * outward]))


def _arc(start: complex, angle: float, budget: Budget) -> Array:
    return np.asarray(start * np.exp(1j * np.linspace(0, angle, budget.reserve(abs(angle) * POINTS_PER_RADIAN))))


def _fan(point: complex, rim: Array) -> Iterator[shapely.Geometry]:
    polygon = shapely.Polygon(as_pairs(np.r_[point, point + rim]))
    if polygon.is_valid:  # it has no area where the path goes straight on, or straight back
        yield polygon
