"""The ways a command fails, and their exit statuses."""

import difflib
from collections.abc import Iterable, Sequence


class CromError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1


class InputError(CromError):
    """A file, setting or artifact cannot be used. The message names the cause and the fix."""

    exit_status = 2


class ComputationError(CromError):
    """The input was valid, but the computation did not succeed."""

    warnings: Sequence[str] = ()  # about that input, which may be the cause


class OutOfMemoryError(ComputationError, MemoryError):
    """An allocation failed. `source` is what reported the failure, if that is known."""

    def __init__(self, source: str = "") -> None:
        detail = f" ({source})" if source else ""
        super().__init__(
            f"out of memory{detail}; "
            "use a smaller array or basis, allow the job more memory, or spread it over machines with mpiexec"
        )


class GeometryError(ValueError):
    """A shape, drawing or mesh cannot be a component. It becomes an InputError that names the component."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint for a misspelt word: the closest known word, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from: {', '.join(known)}"
