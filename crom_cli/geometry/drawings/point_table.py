"""Outlines from a table of x and y, such as an airfoil's in Selig's or Lednicer's order, or circles with radii."""

import csv
import re
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.config.text import read_text
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_complex
from crom_cli.geometry.drawings.budget import POINTS_PER_RADIAN, Budget, check_coordinates
from crom_cli.geometry.drawings.marks import Drawing, Fill, Mark, Stroke, size_of

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", flags=re.ASCII)
_FAULTY = re.compile(r"[-+]?\.?\d|(nan|[-+]?inf(inity)?|n/?a|null|none)$|#")
_COMMENT = re.compile(r'[\s"]*(?!#(n/a|[a-z/0]+[!?]))[#%!]', flags=re.IGNORECASE)  # not a spreadsheet's error
# A closing edge this many times the longest other edge is taken for a mistake. Chosen by hand, not fitted: unevenly
# spaced points should pass, and half an outline should not.
_OPEN = 10
_USUAL_STEP = 2  # a step up to this many times the longest one nearby goes on along a curve; chosen by hand too
_CENTRE = r"(?:c|cent(?:er|re)[ _]?|pos(?:ition)?[ _]?)?"
_AXES = [re.compile(rf"{_CENTRE}{axis}c?(?![a-z])") for axis in "xy"]
_RADIUS = re.compile(r"(r|rad|radius|radii)(?![a-z])")
_DIAMETER = re.compile(r"(d|dia|diam|diameter|ø)(?![a-z])")


def read_drawing(path: Path, budget: Budget) -> Drawing:
    table = _table(read_text(path, limits.DRAWING_BYTES))
    if table.radii is not None:
        return _circles(table.points, table.radii, budget)
    points = _in_order(table.points)
    if len(points) < 3:
        raise GeometryError("has fewer than three points; write x and y on each line")
    outlines = [points]
    notes = []
    if len(points) == len(table.points):  # it is not in Lednicer's format
        blocks = _outlines(np.split(points, table.breaks))
        outlines = [outline for block in blocks for outline in _split_where_closed(block)]
        if len(blocks) > 1 and any(block[0] != block[-1] for block in blocks):
            notes.append(
                f"is read as {len(blocks)} outlines, parted by blank lines, comments or a column of labels; "
                "if it is one outline, remove those, and otherwise end each on its first point"
            )
    budget.count_curves(len(outlines))
    for outline in outlines:
        if abs(outline[-1] - outline[0]) > _OPEN * np.abs(np.diff(outline)).max():
            raise GeometryError(
                "has an outline that is not closed: its last point is far from its first; "
                "complete it, or repeat the first point to close it with a straight line"
            )
    return Drawing([Stroke(np.append(outline, outline[0]), is_closed=True) for outline in outlines], notes=notes)


def _circles(centres: Array, radii: Array, budget: Budget) -> Drawing:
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
    marks: list[Mark] = [Fill([centre + radius * circle]) for centre, radius in zip(centres, radii, strict=True)]
    note = (
        f"has a column of radii or diameters, so its points are read as the centres of {len(marks)} circles; "
        "if they are an outline, remove that column"
    )
    return Drawing(marks, notes=[note])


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


class _Row(NamedTuple):
    """One line of the table, split into cells."""

    number: int
    text: str
    cells: list[str]
    is_spaced: bool  # only spaces separate its cells, so they may be the words of a title

    @property
    def numeric(self) -> list[int]:
        """The columns that hold a number."""
        return [column for column, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell)]

    @property
    def named(self) -> list[int]:
        """The columns named x and y if the row is a header, and otherwise none."""
        columns = [self.column_like(axis) for axis in _AXES]
        return [column for column in columns if column is not None] if None not in columns and not self.numeric else []

    def column_like(self, name: re.Pattern[str]) -> int | None:
        """Return the column with the shortest of the names that match, if any does."""
        matches = [(found.end(), column) for column, cell in enumerate(self.cells) if (found := name.match(cell))]
        return min(matches)[1] if matches else None

    @property
    def is_title(self) -> bool:
        """Whether the row is a title. One may hold a number, as an airfoil's name does, but is no damaged point."""
        starts_as_point = bool(_FAULTY.match(self.cells[0])) and len(self.cells) > 1 and bool(self.numeric)
        is_name = self.is_spaced and (self.numeric[:1] != [0] or (len(self.numeric) == 1 and self.cells[0].isdigit()))
        return not self.numeric or (is_name and not starts_as_point)

    def values(self, columns: list[int]) -> list[float]:
        if not set(columns) <= set(self.numeric):
            raise GeometryError(f"has '{self.text:.60}' on line {self.number}, where x and y were expected")
        return [float(self.cells[column].replace("d", "e")) for column in columns]


class _Table(NamedTuple):
    """The content of a table."""

    points: Array
    breaks: list[int]  # the points that follow a blank line, a comment or a change of label
    radii: Array | None = None


def _table(text: str) -> _Table:
    """Return the content of a table's text, skipping its comments and titles."""
    lines = enumerate(text.split("\n", 3 * limits.TABLE_POINTS), start=1)
    parsed = (_row(number, line) for number, line in lines if not _COMMENT.match(line))
    rows = [row for row in parsed if any(row.cells)]
    if len(rows) > limits.TABLE_POINTS:
        raise GeometryError(f"has more than the limit of {limits.TABLE_POINTS} points")
    titles = list(takewhile(lambda row: row.is_title, rows))
    rows = rows[len(titles) :]
    if not rows:
        return _Table(np.zeros(0, dtype=complex), [])
    header = next((row for row in reversed(titles) if row.named and len(row.cells) == len(rows[-1].cells)), None)
    # A title may stand again above each outline.
    repeated = {title.text for title in titles}
    rows = [row for row in rows if row.text not in repeated]
    columns = header.named if header else max((row.numeric for row in rows), key=len)
    if len(columns) < 2:
        raise GeometryError("has one column of numbers; write x and y on each line")
    values = _values(rows, columns)
    radii = _radii(header, rows, as_complex(values)) if header else None
    if header and radii is None and not np.ptp(values, axis=0).all():  # x, y and z, of an upright plane
        values = _values(rows, sorted({*columns, *rows[0].numeric}))
    varying = values[:, np.ptp(values, axis=0) > 0]
    if varying.shape[1] > 2:
        raise GeometryError(
            "has three columns or more that vary; name two of them x and y in a header row, and r if it holds radii"
        )
    points = as_complex(varying if varying.shape[1] == 2 else values[:, :2])
    breaks = {index for index in range(1, len(rows)) if rows[index].number > rows[index - 1].number + 1}
    return _Table(points, sorted(breaks | _label_changes(rows, columns)), radii)


def _values(rows: list[_Row], columns: list[int]) -> Array:
    values = np.array([row.values(columns) for row in rows])
    check_coordinates(values)
    return values


def _radii(header: _Row, rows: list[_Row], points: Array) -> Array | None:
    """Return the radius of each point, if a column is named for radii or diameters and is not the polar radius."""
    for name, share in ((_RADIUS, 1.0), (_DIAMETER, 0.5)):
        column = header.column_like(name)
        if column is not None:
            values = _values(rows, [column])[:, 0]
            return None if np.allclose(values, np.abs(points), rtol=0.01) else share * values
    return None


def _label_changes(rows: list[_Row], coordinates: list[int]) -> set[int]:
    """Return the rows at which the label changes, in the first further column that labels runs of three or more."""
    for column in range(min(len(row.cells) for row in rows)):
        if column not in coordinates:
            changes = [
                index for index in range(1, len(rows)) if rows[index].cells[column] != rows[index - 1].cells[column]
            ]
            if changes and np.diff([0, *changes, len(rows)]).min() >= 3:
                return set(changes)
    return set()


def _row(number: int, line: str) -> _Row:
    """Split a line into cells, inferring its delimiter.

    With semicolons or tabs between the cells, or with spaces and no decimal point, a comma is a decimal mark.
    """
    text = line.strip(" ").casefold().replace("\u2212", "-")
    unquoted = re.sub('"[^"]*"', "_", text)
    delimiter = next((mark for mark in ";|" if mark in unquoted), "\t" if "\t" in unquoted.strip() else ",")
    if delimiter not in unquoted or re.fullmatch(r"[-+]?\d+(,\d+)?( +[-+]?\d+(,\d+)?)+", text):
        delimiter = " "
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise GeometryError(f"cannot be split into cells on line {number}: {error}") from None
    cells = [cell.strip().strip(",").lstrip("'").replace(",", ".") for cell in cells]
    if delimiter == "\t" and sum(map(bool, cells)) == 2:  # tabs may only align
        cells = list(filter(None, cells))
    return _Row(number, line.strip(), cells, delimiter == " ")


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
