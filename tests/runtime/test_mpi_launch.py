"""Schedulers' variables, and what crom leaves for the launches that follow."""

import json
import os
import sys

import pytest

from crom_cli.runtime.mpi_launch import launched_ranks, ranks_on_this_machine
from tests.helpers import CROM, MPIEXEC, shell

SRUN = {
    **dict.fromkeys(("SLURM_JOBID", "SLURM_JOB_ID"), "42"),
    **dict.fromkeys(("SLURM_STEP_ID", "SLURM_STEPID", "SLURM_PROCID", "SLURM_LOCALID"), "0"),
    **dict.fromkeys(("SLURM_NODELIST", "SLURM_STEP_NODELIST"), "localhost"),
    **dict.fromkeys(("SLURM_NTASKS", "SLURM_STEP_NUM_TASKS", "SLURM_NNODES"), "1"),
}
TWO_TASKS = SRUN | dict.fromkeys(("SLURM_NTASKS", "SLURM_STEP_NUM_TASKS"), "2")
PMI = {"PMI_RANK": "0", "PMI_SIZE": "2", "PMI_FD": "9"}
NOISY_PETSC = {"PETSC_OPTIONS": "-log_view -options_left -mat_view ::ascii_info"}


@pytest.mark.parametrize(
    "variables",
    [SRUN | PMI | {"PMI_SIZE": "1"}, TWO_TASKS, {"PMI_RANK": "3", "PMI_SIZE": "4", "PMIX_RANK": "3"}, NOISY_PETSC],
)
def test_a_serial_prediction_answers_whatever_the_environment(workspace, variables):
    done = shell(CROM, "predict", "tiny.yaml", "--json", env=os.environ | variables)
    assert json.loads(done.stdout)["converged"], done.stderr
    assert ("PETSc Performance Summary" in done.stderr) == (variables is NOISY_PETSC)


@pytest.mark.parametrize(
    "variables",
    [
        {"PMIX_RANK": "1", "SLURM_STEP_NUM_TASKS": "4", "PMIX_SERVER_URI4": "x"},
        {"PMI_RANK": "1", "PMI_SIZE": "4", "PMI_FD": "9"},
    ],
)
def test_a_schedulers_parallel_launch_is_recognised(monkeypatch, variables):
    monkeypatch.setattr("os.environ", variables)
    assert launched_ranks() == (1, 4)


@pytest.mark.parametrize("variables", [TWO_TASKS | PMI, PMI], ids=["srun --mpi=pmi2", "hydra"])
def test_a_launcher_that_open_mpi_cannot_talk_to_is_refused(workspace, variables):
    done = shell(CROM, "predict", "tiny.yaml", env=os.environ | variables)
    assert done.returncode == 2
    assert done.stderr.startswith("error: these 2 tasks were started through PMI")
    assert "srun --mpi=pmix" in done.stderr


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({}, 12),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3),5,1", "SLURM_NODEID": "2"}, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3),5,1", "SLURM_NODEID": "3", "SLURM_TASKS_PER_NODE": "8(x5)"}, 5),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3),5,1"}, 5),
        ({"SLURM_STEP_NUM_NODES": "5"}, 3),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x3)", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, 4),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x2)", "MPI_LOCALNRANKS": "6"}, 6),
        ({"SLURM_STEP_TASKS_PER_NODE": "12", "PMI_SIZE": "1"}, 1),
    ],
)
def test_the_ranks_on_this_machine_are_counted(monkeypatch, variables, ranks):
    monkeypatch.setattr("os.environ", PMI | {"PMI_SIZE": "12"} | variables)
    assert ranks_on_this_machine() == ranks


def test_a_script_can_launch_mpi_after_it_has_used_crom():
    ranks = "from mpi4py import MPI; print(MPI.COMM_WORLD.allreduce(1))"
    script = "import os, sys; from crom_cli.solvers.ranks import petsc; petsc(); os.execvp(sys.argv[1], sys.argv[1:])"
    done = shell(sys.executable, "-c", script, *MPIEXEC, sys.executable, "-c", ranks)
    assert done.stdout.count("2") == 2, done.stderr


def test_jobs_bound_to_one_core_get_a_warning(workspace):
    pinned = ("taskset", "-c", min(os.sched_getaffinity(0)))
    assert "--bind-to none" in shell(*pinned, CROM, "sample", "tiny.yaml", "-j2", "--set", "sampling.samples=71").stderr


def test_a_serial_run_has_a_session_folder_of_its_own_and_removes_it(tmp_path):
    """In a job array, one run's end would otherwise remove the folder that another's start is making."""
    script = "import os; from crom_cli.solvers.ranks import petsc; petsc(); print(*os.listdir(os.environ['TMPDIR']))"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    first, second = (shell(sys.executable, "-c", script, env=environment).stdout.split() for _ in range(2))
    assert len(first) == len(second) == 1
    assert first != second
    assert not list(tmp_path.iterdir())
