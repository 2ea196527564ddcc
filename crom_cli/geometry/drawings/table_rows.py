"""The text of a table as a header and rows of cells, without its comments and titles."""

import csv
import re
from itertools import takewhile
from typing import NamedTuple

from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.table_names import UNIT, axes_of, names_in

GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
MISSING = re.compile(r"(-?nan|#?n/?a)?")
_NUMBER = re.compile(
    rf"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|{GROUPED[','].pattern}|{GROUPED['.'].pattern}", flags=re.ASCII
)
_SPACED_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019\u2009]\d{3})+([.,]\d*)?")
_WITH_COMMA = re.compile(rf"([-+]?\d+(,\d+)?|{GROUPED[','].pattern}|{GROUPED['.'].pattern})({UNIT})?")
_WITH_UNIT = re.compile(rf"(.*[\d.]) ?({UNIT})")
_FAULTY = re.compile(r"[-+]?\.?\d|(nan|[-+]?inf(inity)?|n/?a|null|none)$|#")
_COMMENT = re.compile(r'[\s"]*(?!#(n/a|[a-z/0]+[!?]))[#%!]+', flags=re.IGNORECASE)  # not a spreadsheet's error
_CONSTRUCTION = re.compile(r"(mean|camber|mean camber|chord) ?line:?")
_LONGEST_HEADER = 10_000  # characters; chosen by hand, to bound the work on a line of text


class Row(NamedTuple):
    """One line of a table, split into cells."""

    number: int
    text: str
    delimiter: str
    cells: list[str]
    numeric: dict[int, str]  # the columns that hold a number, each with its unit, which may be empty

    @property
    def is_title(self) -> bool:
        """Whether the row is a title. One may hold a number, as an airfoil's name does, but is no damaged point."""
        starts_as_point = bool(_FAULTY.match(self.cells[0])) and len(self.cells) > 1 and bool(self.numeric)
        has_words = 0 not in self.numeric or (len(self.numeric) == 1 and self.cells[0].isdigit())
        return not self.numeric or (self.delimiter == " " and has_words and not starts_as_point)

    @property
    def names(self) -> list[str]:
        """The names that the row would give to columns as a header."""
        if self.numeric or len(self.text) > _LONGEST_HEADER:
            return []
        return names_in(self.cells) if self.delimiter == " " else self.cells

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def unexpected(self) -> GeometryError:
        return GeometryError(f"has '{self.text:.60}' on line {self.number}, where x and y were expected")


class Sheet(NamedTuple):
    """A table's rows of data, and the names of its columns if it has a header."""

    names: list[str]
    rows: list[Row]
    notes: list[str]


def sheet_of(text: str) -> Sheet:
    lines = text.split("\n", 3 * limits.TABLE_POINTS)
    parsed = (_row(number, line) for number, line in enumerate(lines, start=1) if not _COMMENT.match(line))
    rows = [row for row in parsed if any(row.cells)]
    if len(rows) > limits.TABLE_POINTS:
        raise GeometryError(f"has more than the limit of {limits.TABLE_POINTS} points")
    titles = _titles(rows)
    rows = _without_titles(rows, titles)
    if not rows:
        return Sheet([], [], [])
    names = _header([*_comments(lines[: rows[0].number - 1]), *titles], rows)
    if len(names) > 3:  # outlines side by side may differ in length, and then their tabs do more than align
        placed = (_row(row.number, lines[row.number - 1], len(names)) if row.delimiter == "\t" else row for row in rows)
        rows = list(placed)
    if titles and _is_mses_domain(rows):
        return Sheet(names, rows[1:], [])
    if _is_count(rows):
        note = f"starts with '{rows[0].text}', which is read as the numbers of points and columns, and not as a point"
        return Sheet(names, rows[1:], [f"{note}; remove that line, or write it with decimals if it is a point"])
    return Sheet(names, rows, [])


def _titles(rows: list[Row]) -> list[Row]:
    """Return the rows above the data. Above a header, those may be settings, such as 'Chord,100'."""
    titles = list(takewhile(lambda row: row.is_title, rows))
    if any(axes_of(row.names) for row in titles):
        return titles
    for index, row in enumerate(rows):
        if axes_of(row.names):
            return [*rows[:index], *takewhile(lambda row: row.is_title, rows[index:])]
        if len(row.numeric) > 1 and not row.is_title:
            break
    return titles


def _without_titles(rows: list[Row], titles: list[Row]) -> list[Row]:
    """Return the rows of data, without an airfoil's camber and chord lines.

    The titles may stand again above each outline, and the header may do so under a new title.
    """
    repeated = {title.text for title in titles}
    headers = {title.text for title in titles if axes_of(title.names)}
    data = []
    is_construction = False
    for index, row in enumerate(rows):
        is_above_header = index + 1 < len(rows) and rows[index + 1].text in headers
        if not row.numeric and _CONSTRUCTION.fullmatch(" ".join(row.cells).strip()):
            is_construction = True
        elif index < len(titles) or row.text in repeated or (is_above_header and row.is_title):
            is_construction = is_construction and not is_above_header
        elif not (is_construction and row.numeric):
            is_construction = False
            data.append(row)
    return data


def _comments(lines: list[str]) -> list[Row]:
    """Return the comments that could be a header, as NumPy and gnuplot write one."""
    rows = []
    for number, line in enumerate(lines, start=1):
        if _COMMENT.match(line) and len(line) <= _LONGEST_HEADER:
            text = re.sub(r"^[\s#%!]*(\w+: )?", "", line)
            if not re.search(r"\s(and|vs|versus|against|is|up|down|along)\b", text):  # else it is prose
                rows.append(_row(number, text))
    return rows


def _header(candidates: list[Row], rows: list[Row]) -> list[str]:
    """Return the names in the last row that has one for each column, preferring a row that names x and y."""
    widths = {width for row in (rows[0], rows[-1]) for width in (len(row.cells), _filled(row.cells))}
    headers = [row.names for row in reversed(candidates)]
    fitting = [names for names in headers if names and {len(names), _filled(names)} & widths]
    return next(filter(axes_of, fitting), fitting[0] if fitting else [])


def _filled(cells: list[str]) -> int:
    """Count the cells up to the last that is not empty."""
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def _is_mses_domain(rows: list[Row]) -> bool:
    """Whether the first row is the extent of the flow's domain, which MSES and ISES put under an airfoil's name."""
    is_long = rows[0].delimiter != "," and len(rows[0].numeric) == len(rows[0].cells) in (4, 5)
    return is_long and len(rows) > 3 and all(len(row.cells) == 2 for row in rows[1:])


def _is_count(rows: list[Row]) -> bool:
    """Whether the first row counts the other rows and their columns, and is the only one of whole numbers."""
    if len(rows) < 4 or rows[0].cells != [str(len(rows) - 1), str(len(rows[1].cells))]:
        return False
    return not any(all(cell.lstrip("-").isdigit() for cell in row.cells) for row in rows[1:])


def _row(number: int, line: str, width: int | None = None) -> Row:
    """Split a line into cells, inferring its delimiter. Tabs only align two cells, unless they make `width` cells."""
    text = line.strip(" ").casefold().replace("\u2212", "-")
    unquoted = re.sub('"[^"]*"', "_", text)
    delimiter = next((mark for mark in ";|" if mark in unquoted), "\t" if "\t" in unquoted.strip() else ",")
    if delimiter == ",":
        text = re.sub(rf"(?<=[\d.]) ({UNIT})(?= |$)", r"\1", text)
        words = text.split()
        if "," not in unquoted or (len(words) > 1 and all(map(_is_number_with_comma, words))):
            delimiter = " "
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise GeometryError(f"cannot be split into cells on line {number}: {error}") from None
    cells = [cell.strip().strip(",").lstrip("'") for cell in cells]
    if delimiter == "\t" and sum(map(bool, cells)) == 2 and len(cells) != width:
        cells = list(filter(None, cells))
    quantities = [_quantity(cell) for cell in cells]
    found = {column: quantity for column, quantity in enumerate(quantities) if quantity}
    if len(found) < 2:  # one length alone is part of a title
        found = {column: (value, unit) for column, (value, unit) in found.items() if not unit}
    for column, (value, _) in found.items():
        cells[column] = value
    units = {column: unit for column, (_, unit) in found.items()}
    return Row(number, line.strip(), delimiter, cells, units)


def _is_number_with_comma(word: str) -> bool:
    """Whether a word is one number, in which a comma is a decimal mark or groups thousands."""
    return bool(_WITH_COMMA.fullmatch(word) or ("," not in word and _NUMBER.fullmatch(word)))


def _quantity(cell: str) -> tuple[str, str] | None:
    """Return the number in a cell and its unit of length, which may be empty."""
    if _NUMBER.fullmatch(cell):
        return cell, ""
    found = _WITH_UNIT.fullmatch(cell)
    value, unit = found.groups() if found else (cell, "")
    if _SPACED_GROUPS.fullmatch(value):
        value = re.sub(r"[^-+\d.,]", "", value)
    return (value, unit) if _NUMBER.fullmatch(value) else None
