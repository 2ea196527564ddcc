"""Outlines from a table of x and y, such as an airfoil's in Selig's or Lednicer's order, or circles with radii."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.config.text import read_text
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.budget import POINTS_PER_RADIAN, Budget
from crom_cli.geometry.drawings.marks import Drawing, Fill, Mark, Stroke, size_of
from crom_cli.geometry.drawings.table_columns import Table, table_of
from crom_cli.geometry.drawings.table_rows import sheet_of

# A closing edge this many times the longest other edge is taken for a mistake. Chosen by hand, not fitted: unevenly
# spaced points should pass, and half an outline should not.
_OPEN = 10
_USUAL_STEP = 2  # a step up to this many times the longest one nearby goes on along a curve; chosen by hand too


def read_drawing(path: Path, budget: Budget) -> Drawing:
    sheet = sheet_of(read_text(path, limits.DRAWING_BYTES))
    table = table_of(sheet)
    notes = list(sheet.notes)
    try:
        if table.radii is None:
            return Drawing(_strokes(table, budget, notes), notes=notes)
        marks = _circles(table.points, table.radii, budget)
    except GeometryError as error:  # a doubt about the columns may be the cause
        raise GeometryError(". It ".join([str(error), *sheet.notes])) from None
    notes.append(
        f"has radii or diameters in its column '{table.radius_name:.40}', so its points are read as the centres of "
        f"{len(marks)} circles; if they are an outline, remove that column"
    )
    return Drawing(marks, notes=notes)


def _strokes(table: Table, budget: Budget, notes: list[str]) -> list[Mark]:
    points = table.points if table.is_side_by_side else _in_order(table.points)
    if len(points) < 3:
        raise GeometryError("has fewer than three points; write x and y on each line")
    outlines = [points]
    if len(points) == len(table.points):  # it is not in Lednicer's format
        blocks = _outlines(np.split(points, table.breaks))
        outlines = [outline for block in blocks for outline in _split_where_closed(block)]
        notes += _doubts(table, blocks)
    budget.count_curves(len(outlines))
    for outline in outlines:
        if abs(outline[-1] - outline[0]) > _OPEN * np.abs(np.diff(outline)).max():
            raise GeometryError(
                "has an outline that is not closed: its last point is far from its first; "
                "complete it, or repeat the first point to close it with a straight line"
            )
    return [Stroke(np.append(outline, outline[0]), is_closed=True) for outline in outlines]


def _doubts(table: Table, blocks: list[Array]) -> list[str]:
    """Return the warnings about how a table's points are parted into outlines."""
    notes = []
    is_open = any(block[0] != block[-1] for block in blocks)
    if table.is_side_by_side and is_open:
        notes.append(
            f"has {len(table.breaks) + 1} pairs of columns of x and y, which are read as {len(blocks)} outline(s); "
            "end each outline on its first point, or remove the columns that hold none"
        )
    elif len(blocks) > 1 and is_open:
        notes.append(
            f"is read as {len(blocks)} outlines, parted by blank lines, comments, rows with no point or a column of "
            "labels; if it is one outline, remove those, and otherwise end each on its first point"
        )
    # A row with no point parts outlines. At the end of a lone open outline, it is likelier to be a lost corner.
    starts = set() if len(blocks) == 1 and is_open else {0, *np.cumsum([len(block) for block in blocks]).tolist()}
    skipped = [row for index, row in table.gaps.items() if index not in starts]
    if skipped:
        notes.append(
            f"has '{skipped[0].text:.60}' on line {skipped[0].number}, within an outline, so the points on either side "
            "are joined; give that point or remove the line"
        )
    return notes


def _circles(centres: Array, radii: Array, budget: Budget) -> list[Mark]:
    if radii.min() <= 0:
        raise GeometryError(
            "has a column of radii or diameters, so its points are centres of circles, but one of those is not "
            "positive; if the points are an outline, remove that column"
        )
    if len(centres) > limits.OBSTACLES:
        raise GeometryError(
            f"has a column of radii or diameters, and {len(centres)} centres, past the limit of {limits.OBSTACLES}; "
            "if the points are an outline, remove that column"
        )
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, budget.reserve(2 * np.pi * POINTS_PER_RADIAN))[:-1])
    return [Fill([centre + radius * circle]) for centre, radius in zip(centres, radii, strict=True)]


def _outlines(blocks: list[Array]) -> list[Array]:
    """Join those of a table's consecutive blocks of points that are parts of one outline."""
    whole = np.concatenate(blocks)
    if any(len(block) < 3 for block in blocks) and not any(map(_is_closed, blocks)):
        return [whole]
    if len(blocks) > limits.OBSTACLES:
        raise GeometryError(
            f"has {len(blocks)} blocks of points, parted by blank lines, comments or labels, "
            f"past the limit of {limits.OBSTACLES} outlines"
        )
    outlines = [blocks[0]]
    for block in blocks[1:]:
        last = outlines[-1]
        if _is_closed(last) or _is_closed(block):
            outlines.append(block)
        elif len(blocks) == 2 and block[0] == last[0]:  # two surfaces, both from the leading edge
            outlines[-1] = np.r_[last[::-1], block]
        elif _goes_on(last, block):
            outlines[-1] = np.r_[last, block]
        else:
            outlines.append(block)
    if any(len(outline) < 3 for outline in outlines):
        raise GeometryError("has a closed outline, and apart from it fewer than three points; remove those")
    return outlines


def _is_closed(points: Array) -> bool:
    return len(points) > 3 and bool(points[0] == points[-1])


def _goes_on(last: Array, block: Array) -> bool:
    """Whether a block of points continues the one before it, and the two are not outlines of their own."""
    if min(len(last), len(block)) < 3 or block[0] == last[-1]:
        return True
    steps = [_USUAL_STEP * np.abs(np.diff(points)).max() for points in (last, block)]
    is_open = any(abs(points[-1] - points[0]) > step for points, step in zip((last, block), steps, strict=True))
    is_straight = any(_is_straight(points) for points in (last, block))
    return is_straight or (is_open and bool(abs(block[0] - last[-1]) <= max(steps)))


def _is_straight(points: Array) -> bool:
    offsets = points - points[0]
    return bool(np.abs((offsets * offsets[np.abs(offsets).argmax()].conj()).imag).max() <= 1e-9 * size_of(points) ** 2)


def _split_where_closed(points: Array) -> list[Array]:
    """Split points after each return to an outline's first point, if what follows is another outline."""
    places: dict[complex, int] = {}
    starts = [0]
    for index, point in enumerate(points.tolist()):
        places.setdefault(point, index)
        if index > starts[-1] + 2 and point == points[starts[-1]] and index + 3 < len(points):
            starts.append(index + 1)
    # An overshoot, and the cut to a keyhole, come back to points that an earlier outline has.
    if places[points[-1]] < starts[-1]:
        return [points]
    outlines = [points[start:end] for start, end in pairwise([*starts, len(points)])]
    return [points] if any(map(_is_straight, outlines)) else outlines


def _in_order(points: Array) -> Array:
    """Return the points in order around the outline, rearranging those of an airfoil in Lednicer's format.

    That format has the numbers of points on the two surfaces, and then each surface from leading to trailing edge.
    """
    if len(points) > 4:
        upper = points[0].real
        lower = points[0].imag
        if upper.is_integer() and lower.is_integer() and min(upper, lower) >= 2:
            first, second = np.split(points[1:], [int(upper)])
            # The factors are chosen by hand: both surfaces start within a tenth of the chord of each other, and a
            # first row ten times beyond every other point can only be counts.
            if len(second) == lower and abs(first[0] - second[0]) < 0.1 * abs(first[-1] - first[0]):
                return np.concatenate([first[::-1], second])
            if abs(points[0]) > 10 * np.abs(points[1:]).max():
                raise GeometryError(f"announces {upper:g} and {lower:g} points, but has {len(points) - 1}")
    return points
