"""How this process was launched. Imports nothing heavy, and starts no MPI."""

import os


def launched_ranks() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher gave them."""
    for rank, size in (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE")):
        if rank in os.environ and size in os.environ:
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def prepare_mpi() -> None:
    """Call before anything starts MPI. A lone process needs no daemon and no network, and probing for them is slow."""
    if launched_ranks()[1] == 1:
        for name, value in (("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self"), ("osc", "^ucx")):
            os.environ.setdefault(f"OMPI_MCA_{name}", value)
        os.environ.setdefault("HWLOC_COMPONENTS", "-pci,-opencl,-gl,-xml_libxml,-levelzero,-rsmi,-nvml,-cuda")
