"""How this process was launched, alone or as an MPI rank. This imports nothing heavy, and does not start MPI."""

import ctypes
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LAUNCHER_PREFIXES = ("OMPI_", "ORTE_", "OPAL_", "PMIX_", "PMI_")
_SCHEDULER_PREFIXES = ("SLURM_", "PMIX_", "PMI_", "FLUX_")  # Open MPI reads these, and aborts if no server answers
# A launcher's own count comes before Slurm's, which then describes its daemons: Open MPI, MPICH's Hydra, HPE's PALS.
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
_MACHINE_COUNTS = ("FLUX_JOB_NNODES", "SLURM_STEP_NUM_NODES", "SLURM_NNODES")
_TEMPORARY_FOLDERS = ("OMPI_MCA_orte_tmpdir_base", "TMPDIR", "TEMP", "TMP")  # in Open MPI's order
_SINGLETON_SETTINGS = {  # a process on its own needs no daemon and no network, and probing for them is slow
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_osc": "^ucx",
    "HWLOC_COMPONENTS": "-pci,-opencl,-gl,-xml_libxml",
}


def launched_ranks() -> tuple[int, int]:
    """Return this process's rank and the number of ranks. A rank counts only if it can reach its launcher."""
    for rank, size, channels in (
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", ("OMPI_COMM_WORLD_SIZE",)),
        ("PMIX_RANK", "SLURM_STEP_NUM_TASKS", ("PMIX_SERVER_URI",)),
        ("PMIX_RANK", "SLURM_NTASKS", ("PMIX_SERVER_URI",)),
        ("PMI_RANK", "PMI_SIZE", ("PMI_FD", "PMI_PORT")),
    ):
        numbers = os.environ.get(rank, ""), os.environ.get(size, "")
        if all(map(str.isdecimal, numbers)) and any(name.startswith(channels) for name in os.environ):
            return int(numbers[0]), int(numbers[1])
    return 0, 1


def ranks_on_this_machine() -> int:
    """Return how many of the ranks share this machine: all of them, unless the launcher says otherwise."""
    _, ranks = launched_ranks()
    for name in _LOCAL_SIZES:
        if local := _whole_number(name):
            return min(local, ranks)
    if tasks := _slurm_tasks_per_node():
        node = _whole_number("SLURM_NODEID")
        return min(max(tasks) if node is None or node >= len(tasks) else tasks[node], ranks)
    machines = next(filter(None, map(_whole_number, _MACHINE_COUNTS)), 1)
    return math.ceil(ranks / machines)


def _whole_number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _slurm_tasks_per_node() -> list[int]:
    """Return the tasks on each node of this job step. Slurm writes 2, 2, 2, 1 as `2(x3),1`."""
    layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE") or os.environ.get("SLURM_TASKS_PER_NODE", "")
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", layout)
    return [int(tasks) for tasks, repeats in runs for _ in range(int(repeats or 1))]


def is_launched_by_pmi() -> bool:
    """Return whether this is one of several ranks whose launcher speaks PMI-1 or PMI-2 alone, and not PMIx."""
    has_pmix = any(name.startswith(("PMIX_SERVER_URI", "OMPI_COMM_WORLD_SIZE")) for name in os.environ)
    return launched_ranks()[1] > 1 and not has_pmix


def is_first_rank() -> bool:
    """Return whether this is rank 0, which alone writes files and prints."""
    return launched_ranks()[0] == 0


def singleton_environment() -> dict[str, str]:
    """Return the environment for a child that is to be an MPI singleton, even when this process is a rank."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)}


@contextmanager
def mpi_start() -> Iterator[None]:
    """Set up the environment for a block that initialises MPI, and restore it afterwards.

    A singleton then leaves nothing in the environment for an mpiexec that it launches.
    """
    if launched_ranks()[1] > 1 or "OMPI_COMM_WORLD_SIZE" in os.environ:
        yield
        return
    before = dict(os.environ)
    for name in before:
        if name.startswith(_SCHEDULER_PREFIXES):
            del os.environ[name]
    # Singletons would share one session folder, which one that ends may remove while another is making it.
    base = next(filter(None, map(before.get, _TEMPORARY_FOLDERS)), "/tmp")
    folder = Path(base, f"ompi.crom.{os.urandom(8).hex()}")
    settings = _SINGLETON_SETTINGS | {"OMPI_MCA_orte_top_session_dir": str(folder)}
    os.environ.update({name: value for name, value in settings.items() if name not in before})
    try:
        yield
    finally:
        for name in _names_in_c() - before.keys():
            if name in _SINGLETON_SETTINGS or name.startswith(_LAUNCHER_PREFIXES):
                os.environ.pop(name, None)
                os.unsetenv(name)
        os.environ.update(before)


def _names_in_c() -> set[str]:
    """Return the names in the C environment, which children inherit. `os.environ` misses what a library sets."""
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    return {os.fsdecode(entry.partition(b"=")[0]) for entry in takewhile(bool, (entries[at] for at in count()))}
