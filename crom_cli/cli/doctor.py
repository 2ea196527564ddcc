"""Checks of the installed stack. Each runs in a process of its own, because a broken library can crash it."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module, metadata

from crom_cli.runtime.mpi_launch import singleton_environment
from crom_cli.runtime.mpi_library import is_open_mpi

_SETUP = f"in crom's source folder, run: scripts/setup.sh --repair --venv {sys.prefix}"


def _packages() -> str:
    for module in (
        "ezdxf",
        "h5py",
        "matplotlib",
        "mpi4py",
        "numpy",
        "PIL",
        "pydantic",
        "rich",
        "scipy",
        "shapely",
        "svgelements",
        "cssselect2",
        "tinycss2",
        "threadpoolctl",
        "yaml",
    ):
        import_module(module)
    return ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "h5py", "pydantic"))


def _mumps() -> str:
    import numpy as np
    from scipy import sparse

    from crom_cli.solvers.mumps import RowSolver
    from crom_cli.solvers.ranks import Ranks

    matrix = sparse.csr_array([[2.0, 1], [1, 3]])
    for single in (False, True):
        solver = RowSolver(matrix, Ranks(), single, "amd")
        solver.factorise(matrix.data)
        np.testing.assert_allclose(solver.solve(np.array([4.0, 7])), [1, 2], rtol=1e-5)
    return f"PETSc {metadata.version('petsc4py')} solves in double and single precision"


def _kernels() -> str:
    import numpy as np

    from crom_cli.kernels.compiler import best_library
    from crom_cli.kernels.dense import invert

    for dtype in (np.float32, np.float64):
        np.testing.assert_allclose(invert(np.array([[[0, 2], [4, 0]]], dtype)), [[[0, 0.25], [0.5, 0]]])
    _, flags = best_library(np.dtype(np.float32))
    return f"compiled with {' '.join(flags) or 'plain vectors'}"


def _gmsh() -> str:
    from crom_cli.geometry.meshing import generate_mesh

    generate_mesh([], 2, 0.5)
    return f"{metadata.version('gmsh')} meshes a cell"


def _firedrake() -> str:
    import numpy as np

    from crom_cli.geometry.cell_mesh import cell_mesh
    from crom_cli.physics.discretising import discretisations_of
    from crom_cli.physics.registry import REGISTRY

    mesh = cell_mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]))
    (flow,) = discretisations_of(mesh, 2, (REGISTRY[0].load(),)).values()
    np.testing.assert_allclose(flow.integrals.sum(axis=0), 1)
    return f"{metadata.version('firedrake')} compiles and assembles the forms"


def _mpiexec() -> str:
    path = shutil.which("mpiexec")
    if not path:
        raise FileNotFoundError("mpiexec is not on PATH")
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
    if "HYDRA" in version and is_open_mpi():
        raise RuntimeError(f"{path} is MPICH's or Intel's, and cannot start the ranks of Open MPI")
    return path + (" (as root, it needs --allow-run-as-root)" if os.getuid() == 0 else "")


def _resources() -> str:
    from crom_cli.runtime.memory import available_bytes, room_under_ulimits

    if not os.access(".", os.W_OK):
        raise PermissionError("the current folder is not writable")
    memory = min([available_bytes(), *room_under_ulimits().values()]) / 1e9
    disk = shutil.disk_usage(".").free / 1e9
    return f"{memory:.1f} GB of memory, {disk:.0f} GB of disk, {len(os.sched_getaffinity(0))} cores"


# By name: the check, which returns what it found, and the remedy if it fails.
CHECKS: dict[str, tuple[Callable[[], str], str]] = {
    "Python packages": (_packages, _SETUP),
    "MUMPS": (_mumps, f"unset PETSC_DIR and PETSC_ARCH; or, {_SETUP}"),
    "kernels": (_kernels, "apt-get install build-essential"),
    "gmsh": (_gmsh, _SETUP),
    "Firedrake": (_firedrake, f"it needs mpicc; {_SETUP}"),
    "MPI": (_mpiexec, "apt-get install openmpi-bin, and put its mpiexec first on PATH"),
    "work folder": (_resources, "change to a folder that you can write to"),
}


def run_check(name: str) -> tuple[bool, str]:
    """Run a check in a new process. Return whether it passed, and the last line that it printed."""
    command = [sys.executable, "-P", "-m", __name__, name]
    done = subprocess.run(command, capture_output=True, errors="replace", check=False, env=singleton_environment())
    if done.returncode < 0:
        return False, f"it was killed: {signal.strsignal(-done.returncode)}"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1] if lines else f"stopped with status {done.returncode}"


if __name__ == "__main__":
    print(CHECKS[sys.argv[1]][0]())
