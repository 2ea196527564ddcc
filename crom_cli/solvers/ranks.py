"""The MPI ranks that share one solve, and the start of PETSc."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import InputError
from crom_cli.runtime.caches import place_firedrake_caches
from crom_cli.runtime.memory import check_room_to_load, room_under_ulimits
from crom_cli.runtime.mpi_launch import launched_ranks, mpi_start
from crom_cli.runtime.mpi_library import LAUNCHER_REMEDY, check_launcher

Item = TypeVar("Item")


@cache
def petsc() -> Any:
    """Return the PETSc module, and start it and MPI on the first call."""
    check_room_to_load("PETSc")
    check_launcher()
    import petsc4py

    with mpi_start():
        petsc4py.init(["crom", "-no_signal_handler", "-skip_petscrc"])
        from petsc4py import PETSc

    _, launched = launched_ranks()
    if launched != PETSc.COMM_WORLD.size:
        raise InputError(
            f"MPI has started {PETSc.COMM_WORLD.size} rank(s), and the launcher says {launched}; {LAUNCHER_REMEDY}"
        )
    if room_under_ulimits():
        _map_blas_buffer(PETSc)
    return PETSc


def _map_blas_buffer(module: Any) -> None:
    """Have OpenBLAS map its buffer now, by a tiny factorisation, so that the memory check counts it as used.

    If a solve took that room first, OpenBLAS would retry for ever.
    """
    matrix = module.Mat().createDense(2, array=np.eye(2), comm=module.COMM_SELF)
    order = module.IS().createStride(2, comm=module.COMM_SELF)
    matrix.factorLU(order, order)
    matrix.destroy()
    order.destroy()


@cache
def start_firedrake() -> None:
    """Start PETSc for Firedrake, whose import would otherwise start it with crom's command line."""
    petsc()
    check_room_to_load("Firedrake")
    place_firedrake_caches()
    warnings.filterwarnings("ignore", "Calling petsctools.init")
    logging.getLogger("firedrake").addFilter(_is_not_about_threads)


def _is_not_about_threads(record: logging.LogRecord) -> bool:
    """Filter out Firedrake's warning about threads: the Python interface limits them where Firedrake does not look."""
    return "OMP_NUM_THREADS" not in record.getMessage()


class Ranks:
    """An MPI communicator and its collective operations.

    Each rank has consecutive cells, with their part of every vector, matrix and factor.
    """

    def __init__(self, together: bool = True) -> None:
        self.comm = petsc().COMM_WORLD if together else petsc().COMM_SELF
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size

    def share(self, count: int, rank: int | None = None) -> slice:
        """Return a rank's part of `count` items, by default this rank's."""
        rank = self.rank if rank is None else rank
        return slice(count * rank // self.size, count * (rank + 1) // self.size)

    def sum(self, part: Array) -> Array:
        """Return the sum over all ranks of their arrays, which have one shape."""
        if self.size == 1:
            return part
        total = np.empty_like(part)
        self.comm.tompi4py().Allreduce(part, total)
        return total

    def largest(self, part: Array) -> float:
        """Return the largest of all ranks' entries and 0, or NaN if any entry is."""
        return float(np.max(self.gather(part.max(initial=0))))

    def joined(self, rows: Array, everywhere: bool = True) -> Array | None:
        """Concatenate all ranks' rows in rank order. Without `everywhere`, all ranks but the first get None."""
        if self.size == 1:
            return rows
        comm = self.comm.tompi4py()
        counts = np.array(self.gather(len(rows)))
        width = math.prod(rows.shape[1:])
        whole = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype) if everywhere or self.rank == 0 else None
        collect = comm.Allgatherv if everywhere else comm.Gatherv
        collect(np.ascontiguousarray(rows), None if whole is None else (whole, counts * width))
        return whole

    def gather(self, item: Item) -> list[Item]:
        """Return the list of all ranks' items, on every rank."""
        return [item] if self.size == 1 else list(self.comm.tompi4py().allgather(item))

    @contextmanager
    def failing_together(self, kind: type[Exception]) -> Iterator[None]:
        """Raise this kind of error on every rank if any rank raises it inside the block."""
        failed = False
        try:
            yield
        except kind:
            failed = True
        if any(self.gather(failed)):
            raise kind

    def barrier(self) -> None:
        self.comm.barrier()
