"""Compile the kernels for this processor on first use, and keep them in a cache.

Firedrake needs the same compiler. A wheel that held them compiled would fit one kind of machine alone.
Nothing is written inside the package: pip would leave it behind, and its folders would hide the next install.
Running this module compiles them for every processor of this architecture, for all users of the environment.
"""

import ctypes
import logging
import os
import platform
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy._core import _multiarray_umath  # type: ignore[attr-defined]

from crom_cli.errors import CromError, InputError
from crom_cli.runtime.atomic_files import atomic_copy
from crom_cli.runtime.caches import ENVIRONMENT_CACHE, user_caches
from crom_cli.runtime.compilers import baseline_flags, failure_reason

log = logging.getLogger(__name__)

_SOURCE = Path(__file__).with_name("small_matrices.c")
_FLAGS = ("-O3", "-std=gnu11", "-shared", "-fPIC", "-ffp-contract=fast")
_C_TYPES = {"float32": "float", "float64": "double"}
_IN_CACHE = "crom/kernels"
# The flags for each kind of x86 processor, best first, by NumPy's names for what it must have.
_X86_LEVELS = {
    ("AVX512F", "AVX512VL", "AVX2", "FMA3"): ("-mavx512f", "-mavx512vl", "-mavx2", "-mfma"),
    ("AVX2", "FMA3"): ("-mavx2", "-mfma"),
}


def processor_flags() -> list[tuple[str, ...]]:
    """Return the sets of compiler flags whose code this processor can run, best first."""
    # NumPy asks the processor itself. Under an emulator or Valgrind, /proc/cpuinfo describes the host.
    features = _multiarray_umath.__cpu_features__
    return [*(flags for needs, flags in _X86_LEVELS.items() if all(map(features.get, needs))), ()]


def _folders() -> Iterator[Path]:
    """Yield the folders in which a compiled library may be cached, in order of preference."""
    for root in (*user_caches(), ENVIRONMENT_CACHE):
        yield root / _IN_CACHE


@cache
def library(dtype: np.dtype, flags: tuple[str, ...] | None = None) -> ctypes.CDLL:
    """Load the kernels for one precision: with these flags, or else the best that are cached or can be compiled."""
    return _load(dtype, flags) if flags is not None else best_library(dtype)[0]


def best_library(dtype: np.dtype) -> tuple[ctypes.CDLL, tuple[str, ...]]:
    """Load the fastest kernels that are cached or can be compiled. Return them, and their flags."""
    failures = []
    for flags in processor_flags():
        try:
            return _load(dtype, flags), flags
        except InputError as failure:
            log.debug("%s", failure)
            failures.append(failure)
    raise failures[-1]  # of the plainest flags, which every compiler knows


def _load(dtype: np.dtype, flags: tuple[str, ...]) -> ctypes.CDLL:
    options, name = _options_and_name(dtype, flags)
    for folder in _folders():
        with suppress(OSError):
            return ctypes.CDLL(str(folder / name))
    with _compiled(options, name) as built:
        for folder in _folders():
            with suppress(OSError, CromError):  # it is read-only or full, or mounted with noexec
                return ctypes.CDLL(str(_copied(built, folder)))
        try:
            return ctypes.CDLL(str(built))
        except OSError as error:
            raise InputError(
                f"crom's kernels were compiled, but cannot be loaded: {error}; "
                "check CC, and set XDG_CACHE_HOME to a folder that you can write to and run programs from"
            ) from None


def _options_and_name(dtype: np.dtype, flags: tuple[str, ...]) -> tuple[list[str], str]:
    """Return the compiler's options, and a file name that changes with them and with the source."""
    options = [*_FLAGS, *baseline_flags(), *flags, f"-Dreal={_C_TYPES[dtype.name]}"]
    digest = zlib.crc32(_SOURCE.read_bytes() + " ".join(options).encode())
    return options, f"{_SOURCE.stem}-{platform.machine()}-{digest:08x}.so"


@contextmanager
def _compiled(options: list[str], name: str) -> Iterator[Path]:
    """Compile the kernels, and yield their temporary file."""
    import shlex  # late, as only a first use needs these
    import subprocess
    import tempfile

    compiler = os.environ.get("CC", "").strip() or "cc"
    with tempfile.TemporaryDirectory() as private:
        built = Path(private, name)
        try:
            command = [*shlex.split(compiler), *options, "-o", str(built), str(_SOURCE)]
            done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
        except OSError as error:
            raise _failure(compiler, error.strerror or str(error)) from None
        except ValueError as error:  # an unmatched quote
            raise _failure(compiler, str(error)) from None
        if done.returncode or not built.exists():
            raise _failure(compiler, failure_reason(done.stdout.decode(errors="replace")))
        yield built


def _failure(compiler: str, reason: str) -> InputError:
    return InputError(f"'{compiler}' could not compile crom's kernels: {reason}; install build-essential, or set CC")


def _copied(built: Path, folder: Path) -> Path:
    """Copy a library to a folder, and return its path. That is atomic, as several processes may do it at once."""
    with built.open("rb") as file:
        atomic_copy(file, folder / built.name)
    return folder / built.name


def compile_ahead(folder: Path) -> None:
    """Compile the kernels into a folder, for every processor of this architecture."""
    levels: Iterable[tuple[str, ...]] = _X86_LEVELS.values() if platform.machine() == "x86_64" else ()
    for flags in (*levels, ()):
        for kind in _C_TYPES:
            with _compiled(*_options_and_name(np.dtype(kind), flags)) as built:
                _copied(built, folder)


if __name__ == "__main__":
    try:
        compile_ahead(ENVIRONMENT_CACHE / _IN_CACHE)
    except CromError as error:
        sys.exit(f"error: {error}")
