"""Write answers where the user asked for them: a result with its tables and picture, or one table of many cases."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from crom_cli.artifacts.result import Result, ResultFile
from crom_cli.errors import InputError
from crom_cli.output.csv_export import flattened, write_table
from crom_cli.output.report import NamedOutcome
from crom_cli.output.tables import cell_rows, line_rows, port_rows
from crom_cli.runtime.atomic_files import check_writable
from crom_cli.runtime.hdf5 import TreeFile, is_hdf5
from crom_cli.runtime.mpi_launch import is_first_rank


def check_destination(path: Path) -> None:
    """A result may replace an earlier result, and nothing else."""
    if path.suffix.lower() in (".png", ".csv"):
        raise InputError(
            f"{path}: the result is an HDF5 file, with its picture and tables beside it; end its name in .h5"
        )
    check_writable(path)
    if path.exists() and path.stat().st_size:
        if not is_hdf5(path):
            raise InputError(f"{path} exists and is not a result; name another file with -o")
        try:
            TreeFile(path, *ResultFile.kinds).close()
        except InputError as error:
            raise InputError(f"will not replace {path}: {error}") from None


def check_table(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table's name must end in .csv")
    check_writable(path)


def save_result(result: Result, path: Path, picture: bool = True) -> list[Path]:
    """Write the artifact, and beside it the tables and the pictures. Returns what was written."""
    ResultFile.write(path, result)
    written = [path]
    for name, rows in (
        ("cells", cell_rows(result.flow, result.cells)),
        ("probes", result.report.probes),
        ("lines", line_rows(result.flow, result.species, result.lines)),
        ("ports", port_rows(result.report)),
    ):
        table = path.with_name(f"{path.stem}-{name}.csv")
        if rows:
            write_table(table, rows if name == "cells" else map(flattened, rows))
            written.append(table)
        else:
            table.unlink(missing_ok=True)  # it would pass for this result's
    of_flow = path.with_suffix(".png")
    of_error, of_species = (path.with_name(f"{path.stem}-{name}.png") for name in ("estimate", "species"))
    estimates = {field: result.cells[f"{field}_error_estimate"] for field in result.report.error_estimate or ()}
    pictures = [
        item for item, has in ((of_flow, True), (of_error, estimates), (of_species, result.species)) if picture and has
    ]
    if picture:
        from crom_cli.pictures.quicklook import write_quicklook, write_species_quicklook
        from crom_cli.pictures.view import View

        view = View.of(result.flow.grid, result.flow.units.cell_size, mean_velocity=result.report.mean_velocity)
        write_quicklook(of_flow, result.flow, view, (of_error, estimates) if estimates else None)
        if result.species:
            write_species_quicklook(of_species, result.species, view)
    for other in {of_flow, of_error, of_species}.difference(pictures):
        other.unlink(missing_ok=True)
    return written + pictures


def tabulate(outcomes: Generator[NamedOutcome, None, None], table: Path) -> list[NamedOutcome]:
    """Write a row for each outcome. If they stop short, the rows so far go to a .partial.csv file."""
    check_table(table)
    found, destination = [], table.with_suffix(".partial.csv")
    try:
        with closing(outcomes):
            for outcome in outcomes:
                found.append(outcome)
        destination = table
    finally:
        if found and is_first_rank():
            write_table(destination, (flattened(outcome.plain()) for outcome in found))
    return found
