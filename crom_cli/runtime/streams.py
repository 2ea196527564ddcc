"""Keep standard output for the answers, whatever state the standard streams are in."""

import errno
import io
import os
import select
import sys
from contextlib import suppress
from typing import Any, TextIO


def prepare_streams() -> None:
    """Redirect file descriptor 1 to standard error, and keep `sys.stdout` on the real standard output.

    PETSc, MUMPS and child processes write to descriptor 1, even at exit.
    """
    _open_closed_descriptors()
    answers = _text_stream(_Answers(os.dup(1), "w"), like=sys.stdout)
    log = _text_stream(_Log(2, "w", closefd=False), like=sys.stderr)
    os.dup2(2, 1)
    # The originals are replaced too: if they differ, petsc4py sends what PETSc prints to `sys.stdout`.
    vars(sys).update(stdout=answers, __stdout__=answers, stderr=log, __stderr__=log)


def _open_closed_descriptors() -> None:
    """Put the null device in place of each closed standard stream, or the next file to be opened would become it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _text_stream(file: io.FileIO, like: TextIO | None) -> TextIO:
    """Return a line-buffered stream in the encoding of another. It escapes what that encoding cannot show."""
    encoding = like.encoding if like else "utf-8"
    errors = like.errors if like and like.errors != "strict" else "backslashreplace"
    return io.TextIOWrapper(io.BufferedWriter(file), encoding, errors, line_buffering=True)


class _Waiting(io.FileIO):
    """A file that waits while its pipe is full, even if the reader has made the pipe non-blocking."""

    def write(self, data: Any) -> int:
        while (count := super().write(data)) is None:
            select.select([], [self], [])
        return count


class _Log(_Waiting):
    """Standard error, which drops what cannot be written: a lost log is no reason to lose the computation."""

    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data)
        return len(data)


class _Answers(_Waiting):
    """Standard output, which reports its first failure alone, so that Python's last flush does not repeat it."""

    _has_failed = False

    def write(self, data: Any) -> int:
        if self._has_failed:
            return len(data)
        try:
            return super().write(data)
        except OSError as error:
            self._has_failed = True
            if error.errno == errno.EPIPE:  # the reader wants no more, and Click ends quietly
                raise
            raise OSError(f"could not write to standard output: {error.strerror}") from None
