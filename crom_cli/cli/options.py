"""The arguments, options and logging that the commands share."""

import functools
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from crom_cli.runtime.memory import check_room_to_load
from crom_cli.runtime.mpi_launch import THREAD_VARIABLES, is_first_rank
from crom_cli.runtime.warning_log import each_warning_once

PATH = click.Path(path_type=Path)

model_argument = click.argument("model", type=PATH)
workdir_option = click.option("--workdir", type=PATH, help="Folder of the artifacts.  [default: runs/<MODEL's stem>]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(1, 1024), default=1, help="Sample in this many processes."
)


class _PlainLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)  # looked up late: a progress bar replaces it


def _log_level(quiet: bool, verbose: bool) -> int:
    if not is_first_rank():
        return logging.ERROR
    if verbose:
        return logging.DEBUG
    return logging.WARNING if quiet else logging.INFO


def command(example: str) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command with the common options. The function receives `overrides`."""

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def prepared(settings: tuple[str, ...], threads: int, quiet: bool, verbose: bool, **arguments: Any) -> None:
            # BLAS libraries read these as they load, which is after this point.
            os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
            log = logging.getLogger("crom_cli")
            log.handlers = [_PlainLog()]
            log.propagate = False
            log.setLevel(_log_level(quiet, verbose))
            check_room_to_load("NumPy")
            from crom_cli.config.overrides import Override

            with each_warning_once():
                function(overrides=[Override.parse(text) for text in settings], **arguments)

        made = click.command(epilog="\b\nExample:\n  " + example.replace("\n", "\n  "))(prepared)
        made.params += [
            click.Option(
                ["--set", "settings"], multiple=True, metavar="A.B=VALUE", help="Override a setting; may be repeated."
            ),
            click.Option(
                ["--threads"],
                type=click.IntRange(1),
                default=1,
                envvar="CROM_THREADS",
                help="BLAS threads.  [default: 1]",
            ),
            click.Option(["-q", "--quiet"], is_flag=True, help="Log warnings only."),
            click.Option(["-v", "--verbose"], is_flag=True, help="Log each solver step."),
        ]
        return made

    return decorate
