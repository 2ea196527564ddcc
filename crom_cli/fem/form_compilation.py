"""How PyOP2 compiles the C code that Firedrake makes of the forms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import petsctools  # type: ignore[import-untyped]
from firedrake import parameters
from pyop2.exceptions import CompilationError  # type: ignore[import-untyped]

from crom_cli.errors import InputError
from crom_cli.runtime.compilers import baseline_flags, failure_reason


@contextmanager
def portable_compilation() -> Iterator[None]:
    """Compile the block's forms for every processor of this architecture, and explain a failure.

    PyOP2 compiles with `-march=native`, and its cache's key has that word but not the processor. An older machine that
    shares the cache would die of an illegal instruction. The flags are in the key, so such entries are never loaded.
    """
    options = parameters["pyop2_options"]  # Firedrake's first mesh overwrites PyOP2's own configuration with these
    users_flags = options["cflags"]
    options["cflags"] = " ".join([*baseline_flags(), users_flags])
    compiler = petsctools.get_petscvariables()["CC"]
    try:
        yield
    except CompilationError as error:
        raise _failure(compiler, _logged_reason(error)) from None
    except (FileNotFoundError, PermissionError) as error:
        if error.filename != compiler:
            raise
        raise _failure(compiler, str(error.strerror)) from None
    finally:
        options["cflags"] = users_flags


def _logged_reason(error: CompilationError) -> str:
    """Return the compiler's own words, of which PyOP2's message only names the file."""
    named = re.search(r"Compile errors in (.+)", str(error))
    if named:
        return failure_reason(Path(named[1]).read_text(errors="replace"))
    return failure_reason(str(error))


def _failure(compiler: str, reason: str) -> InputError:
    return InputError(
        f"'{compiler}' could not compile the finite element forms: {reason}; install build-essential and "
        "libopenmpi-dev, or run this once with the same work folder on a machine that has them"
    )
