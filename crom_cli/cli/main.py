"""The entry point. Commands import their stages only when they run, so that help answers at once."""

import logging
import os
import sys
import time

import click

from crom_cli import __version__
from crom_cli.cli import case_commands, model_commands, setup_commands, viewing_commands
from crom_cli.errors import CromError, OutOfMemoryError
from crom_cli.runtime.allocation import tune_allocation
from crom_cli.runtime.mpi_launch import launched_ranks
from crom_cli.runtime.signals import STOPPED_MESSAGE, Stopped, stop_on_signals, stop_unwrapped
from crom_cli.runtime.streams import prepare_streams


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
    model_commands.sample,
    model_commands.train,
    model_commands.build,
    model_commands.study,
    case_commands.predict,
    case_commands.solve,
    case_commands.run,
    viewing_commands.plot,
    viewing_commands.export,
    viewing_commands.info,
    setup_commands.init,
    setup_commands.doctor,
):
    crom.add_command(_command)


def main() -> None:
    """Run a command, and turn each expected failure into a message and an exit status."""
    prepare_streams()
    stop_on_signals()
    tune_allocation()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every package's metadata
    try:
        with stop_unwrapped():
            crom()
    except CromError as error:
        _fail(f"error: {error}", error.exit_status)
    except MemoryError:
        _fail(f"error: {OutOfMemoryError()}", 1)
    except OSError as error:
        _fail(f"error: {error}", 1)
    except Stopped as stopped:
        _fail(STOPPED_MESSAGE, stopped.exit_status)


def _fail(message: str, status: int) -> None:
    """Print a message and exit, once for a whole MPI job if possible."""
    rank, size = launched_ranks()
    if rank:
        try:
            time.sleep(3)  # if the first rank has the same message, it ends the job meanwhile
        except Stopped:
            os._exit(status)
    click.echo(message, err=True)
    if size > 1:  # a normal exit would wait for the other ranks
        logging.shutdown()
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
