"""Which launchers the installed MPI library can talk to, found without starting MPI."""

import os

from crom_cli.errors import InputError
from crom_cli.runtime.mpi_launch import is_launched_by_pmi, launched_ranks

LAUNCHER_REMEDY = (
    "for one parallel run use 'srun --mpi=pmix' or the mpiexec that 'crom doctor' names, "
    "and for separate runs 'srun --mpi=none'"
)


def check_launcher() -> None:
    """Refuse a launcher that Open MPI cannot talk to. Under Slurm, it would abort the process as it starts."""
    if is_launched_by_pmi() and is_open_mpi() and not _open_mpi_speaks_pmi():
        raise InputError(
            f"these {launched_ranks()[1]} tasks were started through PMI, as by 'srun --mpi=pmi2' or MPICH's mpiexec, "
            f"and this Open MPI has only PMIx; {LAUNCHER_REMEDY}"
        )


def is_open_mpi() -> bool:
    import mpi4py

    mpi4py.rc.initialize = False  # PETSc does that
    from mpi4py import MPI

    return MPI.get_vendor()[0] == "Open MPI"


def _open_mpi_speaks_pmi() -> bool:
    """Say whether Open MPI has a component for this launcher's PMI. Up to version 4, a site may build one in."""
    import subprocess

    components = ("flux",) if "FLUX_JOB_ID" in os.environ else ("s1", "s2", "cray")
    try:
        listing = subprocess.run(["ompi_info", "--parsable"], capture_output=True, text=True, check=False).stdout
    except OSError:
        return False
    return any(f"mca:pmix:{name}:" in listing for name in components)
