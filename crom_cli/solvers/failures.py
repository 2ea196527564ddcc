"""Messages for the user from PETSc's and MUMPS's error codes. MUMPS's are those of version 5's guide, section 8."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from crom_cli.errors import ComputationError, InputError, OutOfMemoryError
from crom_cli.solvers.ranks import petsc

LARGEST_INDEX = 2**31 - 1
WORKSPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)  # more of ICNTL(14) cures these
_PETSC_OUT_OF_MEMORY = 55

_SMALLER = "use a smaller array, or fewer modes"
_OPTIONS = "unset PETSC_OPTIONS and run 'crom doctor'; if it stays, please report it"
_CAUSES = (
    (WORKSPACE_TOO_SMALL, "pivoting overran the workspace", "set 'solver.precision: double', or " + _SMALLER),
    ((-19,), "the factor does not fit in the memory that ICNTL(23) allows", "raise or unset it in PETSC_OPTIONS"),
    ((-2, -16, -18, -51), "the matrix is too large for 32-bit indices", _SMALLER),
    ((-38, -50, -52, -88, -89), "the library that orders the unknowns failed or is missing", "run 'crom doctor'"),
    ((-1, -21, -23, -25), "MPI or another rank failed", "see the other ranks' output, or run without mpiexec"),
    ((*range(-79, -69), -90, -91, -92), "its files on disk could not be used", "free space in MUMPS_OOC_TMPDIR"),
)


class SingularMatrixError(ComputationError):
    """MUMPS found the matrix singular, in its structure or its values."""


def mumps_error(status: int) -> ComputationError:
    """Return the error, with its cause and remedy, for a negative status INFOG(1)."""
    if status in (-5, -7, -13):
        return OutOfMemoryError(f"MUMPS error {status}")
    if status in (-6, -10, -40):
        return SingularMatrixError(f"the matrix is singular (MUMPS error {status}); check the boundaries")
    known = ((cause, remedy) for codes, cause, remedy in _CAUSES if status in codes)
    cause, remedy = next(known, ("it was given settings that do not fit", _OPTIONS))
    return ComputationError(f"the linear solver failed: {cause} (MUMPS error {status}); {remedy}")


@contextmanager
def callback_errors_unwrapped() -> Iterator[None]:
    """Raise what Python code raised while PETSc called it, a request to stop included.

    petsc4py raises its own error 101 instead, with the original as its cause, once for each level of callback.
    """
    try:
        yield
    except petsc().Error as error:
        original: BaseException = error
        while isinstance(original, petsc().Error) and original.__cause__:
            original = original.__cause__
        raise original from original.__cause__


@contextmanager
def explained_failures() -> Iterator[None]:
    """Turn PETSc's errors and failed allocations inside the block into errors with a cause and a remedy."""
    try:
        with callback_errors_unwrapped():
            yield
    except OutOfMemoryError:
        raise
    except MemoryError:
        raise OutOfMemoryError from None
    except petsc().Error as error:
        if error.ierr == _PETSC_OUT_OF_MEMORY:
            raise OutOfMemoryError(f"PETSc error {error.ierr}") from None
        if status := re.search(r"INFOG\(1\)=(-\d+)", str(error)):
            raise mumps_error(int(status[1])) from None
        cause = str(error).strip().splitlines()[-1].partition("] ")[2]
        raise ComputationError(f"PETSc error {error.ierr}: {cause}; {_OPTIONS}") from None


def check_indices(entries: float, what: str = "this array", remedy: str = _SMALLER) -> None:
    """Refuse a matrix with too many entries for 32-bit indices.

    `entries` counts the whole matrix: the first rank analyses all of it, however many ranks there are.
    """
    if entries > LARGEST_INDEX:
        raise InputError(
            f"{what} is too large for 32-bit indices: its matrix has about {entries / 1e9:.2f} billion entries, "
            f"and the limit is {LARGEST_INDEX / 1e9:.2f}; {remedy}"
        )
