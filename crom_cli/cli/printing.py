"""Run a stage that solves cases, save what it found, and print that as text or JSON."""

import json
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from crom_cli.artifacts.result import Result
from crom_cli.delivery import check_destination, save_result, tabulate
from crom_cli.errors import ComputationError
from crom_cli.output.report import Failure, NamedOutcome, RankUsage, Seconds, SweepReport
from crom_cli.output.summary import summary
from crom_cli.runtime.mpi_launch import is_first_rank
from crom_cli.runtime.usage import peak_gigabytes, process_seconds
from crom_cli.runtime.warning_log import log_warnings
from crom_cli.simulation.answers import UnfinishedError
from crom_cli.solvers.ranks import Ranks


@contextmanager
def failing_in_json(as_json: bool) -> Iterator[None]:
    """Log the warnings of a failed computation, and print it as a JSON object too, if JSON was asked for."""
    try:
        yield
    except ComputationError as error:
        log_warnings(error.warnings)
        if as_json and is_first_rank():
            click.echo(json.dumps(Failure(message=str(error), warnings=list(error.warnings)).plain()))
        raise


def present_result(compute: Callable[[], Result | Seconds], output: Path, as_json: bool, picture: bool) -> None:
    """Compute a result, save it and print its report. A rank other than the first may compute only its times."""
    check_destination(output)
    failure = None
    with failing_in_json(as_json):
        try:
            result = compute()
        except UnfinishedError as error:
            result = error.result
            failure = str(error)

    def usage() -> RankUsage:
        seconds = result.report.seconds if isinstance(result, Result) else result
        return RankUsage(seconds=seconds.solve, peak_gigabytes=peak_gigabytes())

    _, *other_ranks = Ranks().gather(usage())
    if is_first_rank() and isinstance(result, Result):
        warnings = result.report.warnings
        if failure:
            warnings = warnings[:-1]  # the last is the failure, which is raised below
        log_warnings(warnings)
        files = save_result(result, output, picture)
        report = result.report.delivered(process_seconds(), [usage(), *other_ranks], files)
        unfinished = Failure(message=failure).plain() if failure else {}
        click.echo(json.dumps(report.plain() | unfinished) if as_json else summary(report))
    if failure:
        Ranks().barrier()  # a rank that fails ends the job
        raise ComputationError(f"{failure}. The flow's result is kept in {output}")


def present_table(outcomes: Generator[NamedOutcome, None, None], table: Path, as_json: bool) -> None:
    """Write the table of many cases and print its summary. Raises ComputationError if any case failed."""
    report = SweepReport(tabulate(outcomes, table), process_seconds(), table)
    count = len(report.cases)
    failed = report.failed
    if is_first_rank():
        text = f"{count - len(failed)} of {count} cases converged; wrote {table}"
        click.echo(json.dumps(report.plain()) if as_json else text)
    if failed:
        others = " and others" if len(failed) > 5 else ""
        raise ComputationError(f"no result for {', '.join(failed[:5])}{others}; {table} says why")
