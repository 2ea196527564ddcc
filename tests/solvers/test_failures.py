"""Running out of memory and of indices."""

import os

import numpy as np
import pytest

from crom_cli.errors import ComputationError, InputError
from crom_cli.solvers.failures import SingularMatrixError, explained_failures, mumps_error
from crom_cli.solvers.mumps import BlockSolver
from crom_cli.solvers.ranks import Ranks, petsc
from tests.helpers import CROM, refusal, shell


def test_only_a_singular_matrix_is_called_one():
    errors = {code: mumps_error(code) for code in range(-92, 0)}
    assert [code for code, error in errors.items() if isinstance(error, SingularMatrixError)] == [-40, -10, -6]
    assert all(f"MUMPS error {code}); " in str(error) for code, error in errors.items())


def test_a_limit_that_mumps_meets_is_explained(workspace):
    options = {"PETSC_OPTIONS": "-crom_mat_mumps_icntl_23 1"}
    done = shell(CROM, "solve", "tiny.yaml", env=os.environ | options)
    assert done.returncode == 1
    assert "MUMPS error" in done.stderr
    assert "singular" not in done.stderr


def test_a_failed_allocation_in_petsc_is_explained():
    with pytest.raises(ComputationError, match=r"out of memory \(PETSc error 55\)"), explained_failures():
        petsc().Mat().createDense(2 * 10**8, comm=petsc().COMM_SELF).setUp()


@pytest.mark.parametrize(
    "command", [("predict", "--linear-solver", "direct"), ("predict", "--coupling", "penalty"), ("solve",)]
)
def test_a_matrix_past_32_bit_indices_is_refused_on_any_machine(workspace, monkeypatch, command):
    monkeypatch.setenv("CROM_SKIP_MEMORY_CHECK", "1")
    assert "32-bit" in refusal(*command, "tiny.yaml", "--set", "layout.random.size=[1000, 1000]", "--set", "probes=[]")


def test_the_solver_checks_its_own_count():
    with pytest.raises(InputError, match="32-bit"):
        BlockSolver(21, np.full((2, 700_000), 7, dtype=np.int32), Ranks(), single=True)
