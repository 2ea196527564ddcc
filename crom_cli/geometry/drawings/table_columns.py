"""The points and radii in a table's columns, with a warning of any column that is left out and could matter."""

from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_complex
from crom_cli.geometry.drawings import table_names
from crom_cli.geometry.drawings.table_names import Coordinate
from crom_cli.geometry.drawings.table_numbers import rough_values, values_of
from crom_cli.geometry.drawings.table_rows import MISSING, Row, Sheet

_ROUND_OFF = 1e-12  # of the points' extent: a coordinate that varies by less is constant; chosen by hand
_FLAT = 0.01  # of the points' extent: z may vary by this, as a tilt that small shortens nothing much; chosen by hand
_MSES_SEPARATOR = 999


class Table(NamedTuple):
    """The content of a table."""

    points: Array
    breaks: list[int]  # the points that follow a blank line, a comment or a change of label, or start a column
    gaps: dict[int, Row]  # the points that follow a row that has no coordinates, each with that row
    radii: Array | None = None
    radius_name: str = ""
    is_side_by_side: bool = False


def table_of(sheet: Sheet) -> Table:
    """Return the content of a table, and add what is in doubt to the sheet's notes."""
    if not sheet.rows:
        return Table(np.zeros(0, dtype=complex), [], {})
    if table_names.is_polar(sheet.names):
        raise GeometryError("has columns of angles and radii; convert those polar coordinates to x and y")
    columns = table_names.axes_of(sheet.names)
    if not columns:
        return _one_series(sheet, list(max(sheet.rows, key=lambda row: len(row.numeric)).numeric))
    for row in sheet.rows:
        if row.delimiter == "," and max(row.numeric, default=0) >= len(sheet.names):
            raise GeometryError(
                f"has more numbers on line {row.number} than its header has names; "
                "name each column, and write numbers with no commas in them"
            )
    xs, ys = (table_names.coordinates(sheet.names, axis) for axis in "xy")
    pairs = [] if table_names.radius_of(sheet.names) else _pairs(xs, ys)
    read = [coordinate.column for pair in pairs for coordinate in pair] or columns
    unread = [sheet.names[coordinate.column] for coordinate in xs + ys if coordinate.column not in read]
    if unread:
        sheet.notes.append(
            f"has further columns of coordinates, which are left out: {', '.join(unread):.80}; remove them, or name "
            "the columns x1, y1, x2, y2 for several outlines, or x, y_upper, y_lower for the two sides of one"
        )
    return _several_series(sheet, pairs) if pairs else _one_series(sheet, columns)


def _pairs(xs: list[Coordinate], ys: list[Coordinate]) -> list[tuple[Coordinate, Coordinate]]:
    """Pair the columns of x and y, if their names say that they hold several series of points."""
    if len(xs) == len(ys) == 1 or max(len(xs), len(ys)) > limits.OBSTACLES:
        return []
    xs, ys = ([one for one in axis if one.is_side] or axis for axis in (xs, ys))
    if len(xs) == len(ys) > 1:
        xs, ys = (sorted(axis, key=lambda coordinate: coordinate.qualifier) for axis in (xs, ys))
        are_alike = [x.qualifier for x in xs] == [y.qualifier for y in ys]
        are_numbered = all(x.qualifier.isdigit() for x in xs if x.qualifier)
        return list(zip(xs, ys, strict=True)) if are_alike and (are_numbered or xs[0].qualifier) else []
    if len(xs) + len(ys) == 3 and all(one.is_side or one.qualifier.isdigit() for one in max(xs, ys, key=len)):
        return [(x, y) for x in xs for y in ys]
    return []


def _several_series(sheet: Sheet, pairs: list[tuple[Coordinate, Coordinate]]) -> Table:
    """Read columns that hold the two sides of one outline, or outlines side by side. They may differ in length."""
    values = values_of(sheet, [coordinate.column for pair in pairs for coordinate in pair])
    shared = {one.column for one in pairs[0] if one in pairs[1]}
    series = []
    for pair, part in zip(pairs, np.hsplit(values, len(pairs)), strict=True):
        own = [one.column for one in pair if one.column not in shared]
        present = _present(sheet.rows, part, own)
        if not present.any():
            raise GeometryError(f"has no numbers in its column '{sheet.names[own[0]]:.40}'; remove it")
        if np.ptp(np.flatnonzero(present)) >= present.sum():
            sheet.notes.append(
                f"has gaps in its column '{sheet.names[own[0]]:.40}', which are closed by straight lines"
            )
        series.append(as_complex(part[present]))
    are_sides = len(pairs) == 2 and all(x.is_side or y.is_side for x, y in pairs)
    if not (shared or are_sides):
        starts = np.cumsum([len(points) for points in series[:-1]]).tolist()
        return Table(np.concatenate(series), starts, {}, is_side_by_side=True)
    if not are_sides:
        sheet.notes.append(
            "has two columns of one coordinate, which are read as the two sides of one outline; "
            "if they are, name them as in x, y_upper, y_lower, and otherwise remove one"
        )
    first, second = series
    if ((first[-1] - first[0]) * (second[-1] - second[0]).conjugate()).real > 0:  # they run the same way
        first = first[::-1]
    return Table(np.r_[first, second], [], {})


def _present(rows: list[Row], values: Array, columns: list[int]) -> Array:
    """Flag the rows that hold a point. Any other must be empty or NaN in all of some columns."""
    present = ~np.isnan(values).any(axis=1)
    for index in np.flatnonzero(~present):
        row = rows[index]
        is_text = not row.numeric and not all(map(MISSING.fullmatch, row.cells)) and len(row.cells) <= min(columns)
        if is_text or not all(MISSING.fullmatch(row.cell(column)) for column in columns):
            raise row.unexpected()
    return np.asarray(present)


def _one_series(sheet: Sheet, columns: list[int]) -> Table:
    """Read a point from each row, from the named columns of x and y or from the two of some columns that vary."""
    if len(columns) < 2:
        raise GeometryError("has one column of numbers; write x and y on each line")
    is_named = bool(table_names.axes_of(sheet.names))
    radius = table_names.radius_of(sheet.names) if is_named else None
    needed = [*columns, radius[0]] if radius else columns
    values = values_of(sheet, needed)
    coordinates = values[:, : len(columns)]
    present = _present(sheet.rows, values, needed)
    present &= ~_mses_separators(coordinates)
    if not present.any():
        raise sheet.rows[0].unexpected()
    before = np.cumsum(present)
    gaps = {int(before[index]): sheet.rows[index] for index in np.flatnonzero(~present)}
    sheet = sheet._replace(rows=[row for row, is_point in zip(sheet.rows, present, strict=True) if is_point])
    values = values[present]
    coordinates = coordinates[present]
    if radius:
        centres = as_complex(coordinates)
        if not np.allclose(values[:, 2], np.abs(centres), rtol=0.01):  # else it is the polar radius
            return Table(centres, [], {}, radius[1] * values[:, 2], sheet.names[radius[0]])
    if is_named and not _varying(coordinates).all():  # x, y and z, of an upright plane
        columns = sorted({*columns, *sheet.rows[0].numeric})
        coordinates = values_of(sheet, columns)
        _present(sheet.rows, coordinates, columns)  # refuses a row that lacks one of them
    varying = np.flatnonzero(_varying(coordinates))
    if len(varying) > 2:
        raise GeometryError(
            "has three columns or more that vary; name two of them x and y in a header row, and r if it holds radii"
        )
    chosen = varying if len(varying) == 2 else [0, 1]
    points = as_complex(coordinates[:, chosen])
    read = [columns[index] for index in chosen]
    _note_unread(sheet, points, [*read, radius[0]] if radius else read)
    rows = sheet.rows
    breaks = {index for index in range(1, len(rows)) if rows[index].number > rows[index - 1].number + 1}
    return Table(points, sorted(breaks | _label_changes(rows, set(columns))), gaps)


def _varying(values: Array) -> Array:
    spans = np.ptp(values, axis=0)
    return np.asarray(spans > _ROUND_OFF * spans.max())


def _mses_separators(values: Array) -> Array:
    """Flag the rows '999 999' that part the elements of an airfoil, if they are too far out to be points."""
    separators = (values == _MSES_SEPARATOR).all(axis=1)
    others = np.abs(values[~separators])
    return np.asarray(separators & (len(others) > 5 and not (others > _MSES_SEPARATOR / 10).any()))


def _note_unread(sheet: Sheet, points: Array, read: list[int]) -> None:
    """Note the columns that an outline leaves out, if they are a z that varies or could be sizes about centres."""
    heights = [z.column for z in table_names.coordinates(sheet.names, "z")[:1]]
    could_be_centres = len(points) <= limits.OBSTACLES and len(np.unique(points)) == len(points)
    extent = max(np.ptp(points.real), np.ptp(points.imag))
    for column in sheet.rows[0].numeric:
        if column in read or not (could_be_centres or column in heights):
            continue
        name = sheet.names[column] if column < len(sheet.names) else ""
        values = rough_values(sheet.rows, column)
        if column in heights:
            if np.ptp(values) > _FLAT * extent:
                sheet.notes.append("has a z that varies, and is read as seen from above; if that is meant, remove z")
        elif _could_be_sizes(name, values, points, is_after=column > max(read)):
            called = f"'{name:.40}'" if name else str(column + 1)
            sheet.notes.append(
                f"is read as the corners of an outline, without its column {called}; if the points are centres of "
                "circles, name the columns x, y and r or d in a header row, and otherwise name that one z or remove it"
            )
            return


def _could_be_sizes(name: str, values: Array, points: Array, is_after: bool) -> bool:
    """Whether a column is named as a size, or is no label and would give circles that do not overlap."""
    if not (values > 0).all():
        return False
    if table_names.is_size(name) or table_names.radius_of([name]):
        return True
    is_count = len(values) > 2 and (np.diff(values) == 1).all()
    is_label = not is_after and (not name or (values % 1 == 0).all())
    if is_count or is_label or table_names.is_no_size(name):
        return False
    one, other = np.triu_indices(len(points), 1)
    return bool(((values[one] + values[other]) / 2 <= np.abs(points[one] - points[other])).all())


def _label_changes(rows: list[Row], coordinates: set[int]) -> set[int]:
    """Return the rows at which the label changes, in the first further column that labels runs of three or more."""
    for column in range(min(len(row.cells) for row in rows)):
        if column not in coordinates:
            changes = [
                index for index in range(1, len(rows)) if rows[index].cells[column] != rows[index - 1].cells[column]
            ]
            if changes and np.diff([0, *changes, len(rows)]).min() >= 3:
                return set(changes)
    return set()
