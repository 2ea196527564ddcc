"""The iterative full-order solver. It serves either dimension, so these tests take the cheaper."""

import json
import signal
import sys

import pytest

from crom_cli.errors import ComputationError, OutOfMemoryError
from crom_cli.physics.flow import full_order
from crom_cli.solvers import saddle_point
from crom_cli.solvers.failures import mumps_error
from crom_cli.solvers.newton import Inversion
from crom_cli.solvers.ranks import petsc
from tests.helpers import CROM, MPIEXEC, probe_values, relative, report, shell, write_yaml

LAYOUT = {"layout": {"rows": ["circle empty circle", "empty circle circle"]}, "probes": [[1.1, 0.9], [2.9, 1.2]]}
CASES = {
    "slip": {"boundaries": {"left": {"velocity": [0.8, 0]}, "right": "outflow", "top": "slip"}},
    "cavity": {"boundaries": {"top": {"velocity": [0.5, 0]}}, "equations": "stokes"},
    "mean velocity": {"boundaries": {"left": "periodic", "top": "periodic"}, "mean_velocity": [0.3, 0.1]},
}
ITERATIVE = "--set=solver.linear_solver=iterative"


def solving(name):
    return "solve", "tiny.yaml", write_yaml("c.yaml", LAYOUT | CASES[name]), "--no-picture"


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_direct_answer(workspace, name):
    direct = report(*solving(name))
    iterative = report(*solving(name), ITERATIVE)
    assert (direct["linear_solver"], iterative["linear_solver"]) == ("direct", "iterative")
    assert relative(probe_values(iterative), probe_values(direct)) < 1e-7


def test_ranks_give_the_serial_answer(workspace):
    done = shell(*MPIEXEC, CROM, *solving("slip"), ITERATIVE, "--json")
    assert done.returncode == 0, done.stderr
    assert relative(probe_values(json.loads(done.stdout)), probe_values(report(*solving("slip")))) < 1e-7


def test_the_direct_solver_follows_a_stall(workspace, monkeypatch):
    monkeypatch.setattr(saddle_point, "_MOST_STEPS", 1)
    with pytest.raises(ComputationError, match=r"stalled.*linear_solver to auto"):
        report(*solving("slip"), ITERATIVE)
    monkeypatch.setattr(full_order, "first_inversion", lambda *_: Inversion.KRYLOV)
    assert report(*solving("slip"))["linear_solver"] == "direct"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_in_the_preconditioner_is_a_stop(workspace, number):
    script = f"""
import signal
from crom_cli.cli.main import main
from crom_cli.solvers import saddle_point
saddle_point._times = lambda *_: signal.raise_signal({number:d})
main()
"""
    done = shell(sys.executable, "-c", script, *solving("slip"), ITERATIVE, "--json", "--quiet")
    assert (done.returncode, done.stdout, done.stderr.partition(";")[0]) == (128 + number, "", "stopped")


def failing_with(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    ("raised", "reported", "words"),
    [
        (MemoryError(), OutOfMemoryError, "out of memory;"),
        (mumps_error(-13), OutOfMemoryError, "MUMPS error -13"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "a bug"),
    ],
)
def test_an_error_in_the_preconditioner_keeps_its_meaning(workspace, monkeypatch, raised, reported, words):
    monkeypatch.setattr(saddle_point, "_times", failing_with(raised))
    with pytest.raises(reported, match=words):
        report(*solving("slip"), ITERATIVE)


def test_petscs_own_failure_in_the_preconditioner_keeps_its_code(workspace, monkeypatch):
    monkeypatch.setattr(saddle_point, "_times", lambda *_: petsc().Mat().createDense(2 * 10**8).setUp())
    with pytest.raises(OutOfMemoryError, match="PETSc error 55"):
        report(*solving("slip"), ITERATIVE)
