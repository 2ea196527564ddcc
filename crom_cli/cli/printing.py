"""Run a stage that answers, save what it found, and print that as text or JSON."""

import json
import logging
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
from crom_cli.simulation.answers import UnfinishedError
from crom_cli.solvers.ranks import Ranks

log = logging.getLogger(__name__)


@contextmanager
def failing_in_json(as_json: bool) -> Iterator[None]:
    try:
        yield
    except ComputationError as error:
        if as_json and is_first_rank():
            click.echo(json.dumps(Failure(message=str(error)).plain()))
        raise


def present_result(compute: Callable[[], Result | Seconds], output: Path, as_json: bool, picture: bool) -> None:
    """A rank other than the first may have only its times to give."""
    check_destination(output)
    failure = None
    with failing_in_json(as_json):
        try:
            result = compute()
        except UnfinishedError as error:
            result, failure = error.result, str(error)

    def usage() -> RankUsage:
        seconds = result.report.seconds if isinstance(result, Result) else result
        return RankUsage(seconds=seconds.solve, peak_gigabytes=peak_gigabytes())

    _, *other_ranks = Ranks().gather(usage())
    if is_first_rank() and isinstance(result, Result):
        for warning in result.report.warnings[: -1 if failure else None]:  # the last is then the failure
            log.warning("%s", warning)
        files = save_result(result, output, picture)
        report = result.report.delivered(process_seconds(), [usage(), *other_ranks], files)
        unfinished = Failure(message=failure).plain() if failure else {}
        click.echo(json.dumps(report.plain() | unfinished) if as_json else summary(report))
    if failure:
        Ranks().barrier()  # a rank that fails ends the job
        raise ComputationError(f"{failure}. The flow's result is kept in {output}")


def present_table(outcomes: Generator[NamedOutcome, None, None], table: Path, as_json: bool) -> None:
    report = SweepReport(tabulate(outcomes, table), process_seconds(), table)
    count, failed = len(report.cases), report.failed
    if is_first_rank():
        text = f"{count - len(failed)} of {count} cases converged; wrote {table}"
        click.echo(json.dumps(report.plain()) if as_json else text)
    if failed:
        raise ComputationError(
            f"no result for {', '.join(failed[:5])}{' and others' * (len(failed) > 5)}; {table} says why"
        )
