"""The entry point. Commands import their stages only when they run, so that help answers at once."""

import logging
import os
import signal
import sys
import time
from types import FrameType

import click

from crom_cli import __version__
from crom_cli.cli import housekeeping, results, solving, training
from crom_cli.errors import CromError


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="\b\nExample:\n  crom init\n  crom run configs/demo.yaml",
)
@click.version_option(__version__, prog_name="crom")
def crom() -> None:
    """Predict steady flow through very large arrays of cells, after training on tiny ones.

    Exit status: 0 done, 1 the computation failed, 2 bad input.
    """


for _command in (
    *(training.sample, training.train, training.build, training.study),
    *(solving.predict, solving.solve, solving.run),
    *(results.plot, results.export, results.info),
    *(housekeeping.init, housekeeping.doctor),
):
    crom.add_command(_command)


class _Stopped(BaseException):
    """Unwinds like Ctrl-C, so that finished work is saved."""


def _stop(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise _Stopped(number)


def main() -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _stop)
    try:
        crom()
    except CromError as error:
        _fail(f"error: {error}", error.exit_status)
    except MemoryError:
        _fail("error: out of memory; use a smaller array or basis, or more MPI ranks on more machines", 1)
    except OSError as error:
        _fail(f"error: {error}", 1)
    except _Stopped as stopped:
        _fail("stopped; finished work is kept, and the same command resumes it", 128 + stopped.args[0])


def _fail(message: str, status: int) -> None:
    from crom_cli.solvers.launch import launched_ranks

    rank, size = launched_ranks()
    if rank:
        time.sleep(3)  # if the first rank has the same message, it ends the job meanwhile
    click.echo(message, err=True)
    if size > 1:  # a normal exit would wait for the other ranks
        logging.shutdown()
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
