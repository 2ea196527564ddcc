"""The values of a table's cells, in which a comma or a point may mark decimals or group thousands."""

import re

import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.budget import check_coordinates
from crom_cli.geometry.drawings.table_names import unit_of
from crom_cli.geometry.drawings.table_rows import GROUPED, Row, Sheet

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500 is 1500 or 1.5


def values_of(sheet: Sheet, columns: list[int]) -> Array:
    """Return the numbers in some columns, with NaN for any other cell, and note a doubt about their notation."""
    cells = [[row.cells[column] if column in row.numeric else "nan" for column in columns] for row in sheet.rows]
    used = [cell for row in cells for cell in row if cell != "nan"]
    separator = _thousands_separator(sheet, used)
    values = np.array([[_value(cell, separator) for cell in row] for row in cells])
    check_coordinates(values[~np.isnan(values)])
    _check_units(sheet, columns, values)
    return values


def rough_values(rows: list[Row], column: int) -> Array:
    """Return the numbers in a column that is not read, with NaN for any cell that is not a plain number."""
    cells = (row.cells[column] if column in row.numeric else "nan" for row in rows)
    return np.array([_value(cell, "") if cell.count(",") + cell.count(".") < 2 else np.nan for cell in cells])


def _value(cell: str, separator: str) -> float:
    if separator and GROUPED[separator].fullmatch(cell):
        cell = cell.replace(separator, "")
    if cell.count(",") + cell.count(".") > 1:
        raise GeometryError(
            f"has '{cell:.60}' among numbers in another notation; write them with no thousands separator"
        )
    return float(cell.replace(",", ".").replace("d", "e"))


def _thousands_separator(sheet: Sheet, used: list[str]) -> str:
    """Return the mark that groups thousands, if one does. Numbers that can be read in only one way decide it."""
    numbers = (row.cells[column] for row in sheet.rows for column in row.numeric)
    certain = [cell for cell in numbers if not _EITHER.fullmatch(cell)]
    decimal = {mark for mark in ",." if any(mark in cell and not GROUPED[mark].fullmatch(cell) for cell in certain)}
    for mark in ",.":
        if mark not in decimal and any(mark in cell for cell in certain):
            return mark
    for mark in ",.":
        doubtful = [cell for cell in used if mark in cell]
        if doubtful and mark not in decimal:
            return mark if mark == "," and decimal else _guess(sheet, used, doubtful, mark, bool(decimal))
    return ""


def _guess(sheet: Sheet, used: list[str], doubtful: list[str], mark: str, has_other_decimals: bool) -> str:
    """Return the mark if it is likelier to group thousands than to mark decimals, and note any real doubt."""
    whole = [cell.lstrip("+-") for cell in used if cell.lstrip("+-").isdigit()]
    has_hundreds = any(len(cell) == 3 for cell in whole)
    # A format that writes 2 and not 2,000 would write 1,5 and not 1,500.
    has_zeros = bool(whole) and any(cell.endswith("0") for cell in doubtful)
    delimiter = sheet.rows[0].delimiter
    if mark == ".":
        is_grouped = has_other_decimals
        is_in_doubt = is_grouped or (delimiter in ";\t" and has_hundreds and has_zeros)
    elif delimiter == ";":  # the usual one where decimals take a comma
        is_grouped = has_hundreds and has_zeros
        is_in_doubt = has_hundreds or has_zeros
    else:
        is_grouped = has_hundreds or has_zeros
        is_in_doubt = True
    separator = mark if is_grouped else ""
    if is_in_doubt:
        sheet.notes.append(
            f"has '{doubtful[0]}', which is read as {_value(doubtful[0], separator):g}, though '{mark}' could mark "
            "either decimals or thousands; write the numbers with no thousands separator, and not with three decimals"
        )
    return separator


def _check_units(sheet: Sheet, columns: list[int], values: Array) -> None:
    units = set()
    for column, sizes in zip(columns, np.abs(values.T), strict=True):
        named = unit_of(sheet.names[column]) if column < len(sheet.names) else ""
        units |= {row.numeric[column] or named for row, size in zip(sheet.rows, sizes, strict=True) if size > 0}
    units = {unit.replace("μ", "u").replace("inch", "in") for unit in units if unit}
    if len(units) > 1:
        raise GeometryError(f"has lengths in {' and '.join(sorted(units))}; write them all in one unit")
