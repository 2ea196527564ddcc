"""How much memory this process may still take, and the refusal of work that cannot fit.

The processes on a machine share its memory and that of their control groups. Each has its own `ulimit`.
"""

import logging
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from crom_cli.errors import InputError
from crom_cli.runtime.control_groups import room_in_control_groups
from crom_cli.runtime.kernel_files import number_in, text_of
from crom_cli.runtime.mpi_launch import THREAD_VARIABLES, launched_ranks, ranks_on_this_machine

log = logging.getLogger(__name__)

_ULIMITS = {  # by the shell's option: the resource, and the key in /proc/self/status of what counts against it
    "-v": (resource.RLIMIT_AS, "VmSize"),
    "-d": (resource.RLIMIT_DATA, "VmData"),
}


class _Footprint(NamedTuple):
    """The bytes that a library maps when it is loaded and first used."""

    by_ulimit: dict[str, float]
    per_thread: float  # for each BLAS thread after the first


# The growth of VmSize and VmData, measured on Debian 12 on x86-64 with one and two threads, and rounded up.
_FOOTPRINTS = {
    "NumPy": _Footprint({"-v": 1.6e8, "-d": 1e8}, per_thread=4.5e7),
    "PETSc": _Footprint({"-v": 4e8, "-d": 1.7e8}, per_thread=1.5e8),
    "Firedrake": _Footprint({"-v": 4.7e8, "-d": 1.9e8}, per_thread=4.5e7),
}


def available_bytes(root: Path = Path("/")) -> float:
    """Return the least memory that the machine and every enclosing control group still allow."""
    on_machine = 1024 * number_in(text_of(root / "proc/meminfo"), "MemAvailable", math.inf)
    return min(on_machine, room_in_control_groups(root))


def room_under_ulimits() -> dict[str, float]:
    """Return the bytes that each `ulimit` on memory still allows this process, by its option, if it is set."""
    rooms = {}
    for option, (kind, usage) in _ULIMITS.items():
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            rooms[option] = max(limit - _own_bytes(usage), 0)
    return rooms


def _own_bytes(key: str) -> float:
    return 1024 * number_in(text_of(Path("/proc/self/status")), key, 0)


def check_room_to_load(library: str) -> None:
    """Refuse to load a library if a `ulimit` leaves too little, since OpenBLAS then aborts, or retries for ever."""
    footprint = _FOOTPRINTS[library]
    threads = _blas_threads()
    for option, room in room_under_ulimits().items():
        needed = footprint.by_ulimit[option] + footprint.per_thread * (threads - 1)
        if needed > room:
            remedy = "raise it" if threads == 1 else f"raise it, or use fewer than {threads} threads"
            raise InputError(
                f"loading {library} needs about {needed / 1e9:.2f} GB of memory, "
                f"and 'ulimit {option}' leaves {room / 1e9:.2f} GB; {remedy}"
            )


def _blas_threads() -> int:
    """Return how many threads OpenBLAS starts as it loads."""
    cores = len(os.sched_getaffinity(0))
    settings = (os.environ.get(name, "") for name in ("OPENBLAS_NUM_THREADS", *THREAD_VARIABLES))
    asked = next((int(text) for text in settings if text.isdecimal() and int(text)), cores)
    return min(asked, cores)


def _shortages(needed: float, jobs: int) -> Iterator[str]:
    """Describe each limit that is too low for `needed` bytes, which all ranks and their `jobs` share equally."""
    _, ranks = launched_ranks()
    here = needed * ranks_on_this_machine() / ranks
    available = available_bytes()
    if here > available:
        where = " on this machine" if here < needed else ""
        yield f"needs about {here / 1e9:.2f} GB of memory{where}, and {available / 1e9:.2f} GB is available"
    own = needed / (ranks * jobs)
    where = " in each process" if own < needed else ""
    for option, room in room_under_ulimits().items():
        if own > room:
            yield f"needs about {own / 1e9:.2f} GB of memory{where}, and 'ulimit {option}' leaves {room / 1e9:.2f} GB"


def has_room_for(needed: float) -> bool:
    """Return whether `needed` bytes, for all ranks together, fit in the available memory."""
    return not any(_shortages(needed, jobs=1))


def check_memory(needed: float, what: str, remedy: str, jobs: int = 1) -> None:
    """Raise InputError unless `needed` bytes fit. They are for all ranks together, each of `jobs` processes."""
    log.debug("memory: %.3f GB in use, and %.3f GB more for %s", _own_bytes("VmRSS") / 1e9, needed / 1e9, what)
    if os.environ.get("CROM_SKIP_MEMORY_CHECK"):
        return
    for shortage in _shortages(needed, jobs):
        raise InputError(f"{what} {shortage}; {remedy}")
