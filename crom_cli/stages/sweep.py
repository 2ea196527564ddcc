"""Predict many cases with one loaded model, into one table."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from crom_cli.config.load import CaseFile
from crom_cli.errors import ComputationError, InputError
from crom_cli.output.tables import flattened, write_table
from crom_cli.solvers.launch import launched_ranks
from crom_cli.stages.predict import Checks, pose_on_rom, predict
from crom_cli.stages.progress import progress
from crom_cli.stages.rom import Rom
from crom_cli.store.atomic import check_writable

log = logging.getLogger(__name__)


def sweep(rom: Rom, cases: Sequence[tuple[str, CaseFile]], checks: Checks, table: Path) -> list[dict[str, Any]]:
    """Every case is checked before any is solved. One that fails gets a row that says why."""
    if table.suffix.lower() != ".csv":
        raise InputError(f"{table}: the table's name must end in .csv")
    check_writable(table)
    posed = [(name, pose_on_rom(rom, case, checks)) for name, case in cases]
    reports: list[dict[str, Any]] = []
    try:
        with progress("predict", len(posed)) as report:
            for name, case in posed:
                try:
                    reports.append({"case": name} | predict(rom, case, checks).report)
                except ComputationError as error:
                    reports.append({"case": name, "converged": False, "warnings": [str(error)]})
                for warning in reports[-1]["warnings"]:
                    log.warning("%s: %s", name, warning)
                report(len(reports))
    finally:
        if reports and launched_ranks()[0] == 0:
            finished = len(reports) == len(posed)
            write_table(table if finished else table.with_suffix(".partial.csv"), map(flattened, reports))
    return reports
