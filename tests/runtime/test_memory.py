"""Work that does not fit."""

import json
import sys

import pytest

from crom_cli.errors import InputError
from crom_cli.runtime.memory import available_bytes, check_memory
from tests.helpers import CROM, MPIEXEC, refusal, shell

V1_JOB = {"memory.limit_in_bytes": 3e9, "memory.usage_in_bytes": 1e9}
V2_JOB = {"memory.max": 3e9, "memory.current": 1e9}
V1_CACHE = "active_file 1\ntotal_cache 2500000000\ntotal_inactive_file 500000000\ntotal_active_file 1500000000"
V2_CACHE = (
    "file 2400000000\nshmem 500000000\ninactive_file 400000000\nactive_file 1500000000\nslab_reclaimable 100000000"
)
# For each way to lay out a group with 2 GB left: /proc/self/cgroup, /proc/self/mountinfo, and the files of each folder.
GROUPS = {
    "2, nested": ("0::/job/step", "", {"sys/fs/cgroup/job": V2_JOB, "sys/fs/cgroup/job/step": {"memory.max": "max"}}),
    "1": ("4:memory:/job", "", {"sys/fs/cgroup/memory/job": V1_JOB}),
    "2, full of cache": ("0::/", "", {"sys/fs/cgroup": V2_JOB | {"memory.current": 3e9, "memory.stat": V2_CACHE}}),
    "1, full of cache": (
        "4:memory:/",
        "",
        {"sys/fs/cgroup/memory": V1_JOB | {"memory.usage_in_bytes": 3e9, "memory.stat": V1_CACHE}},
    ),
    "2, throttled": ("0::/", "", {"sys/fs/cgroup": V2_JOB | {"memory.max": "max", "memory.high": 3e9}}),
    "2, mounted elsewhere": ("0::/job", "42 32 0:39 / /cg rw shared:9 - cgroup2 none rw", {"cg/job": V2_JOB}),
    "1, with another controller, inside a container": (
        "5:pids:/other\n4:cpu,memory:/docker/1f/job\n0::/",
        "36 32 0:33 /docker/1f /sys/fs/cgroup/cpu,memory ro - cgroup cgroup rw,cpu,memory",
        {"sys/fs/cgroup/cpu,memory/job": V1_JOB},
    ),
    "1, under a hidden limit": (
        "4:memory:/pod/box",
        "36 32 0:33 /pod/box /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory",
        {
            "sys/fs/cgroup/memory": V1_JOB
            | {"memory.limit_in_bytes": 9e18, "memory.stat": "hierarchical_memory_limit 3000000000"}
        },
    ),
}


def test_a_case_too_large_for_memory_is_refused_with_the_estimate(workspace, monkeypatch):
    monkeypatch.setattr("crom_cli.runtime.memory.available_bytes", lambda: 1e9)
    for command in ("predict", "solve"):
        message = refusal(command, "tiny.yaml", "--set", "layout.random.size=[330, 330]", "--set", "probes=[]")
        assert "GB of memory, and 1.00 GB is available" in message


@pytest.mark.parametrize("name", GROUPS)
def test_a_control_groups_limit_counts_and_its_cache_does_not(tmp_path, name):
    groups, mounts, folders = GROUPS[name]
    kernel = {"proc/self": {"cgroup": groups, "mountinfo": mounts}, "proc": {"meminfo": "MemAvailable:  9000000 kB"}}
    for folder, files in (folders | kernel).items():
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for file, value in files.items():
            (tmp_path / folder / file).write_text(value if isinstance(value, str) else f"{value:.0f}\n")
    assert available_bytes(tmp_path) == 2e9


def test_each_node_is_charged_for_its_own_ranks(monkeypatch):
    step = {"PMIX_RANK": "0", "PMIX_SERVER_URI4": "x", "SLURM_STEP_NUM_TASKS": "8", "SLURM_NODEID": "0"}
    monkeypatch.setattr("os.environ", step | {"SLURM_STEP_TASKS_PER_NODE": "2(x4)"})
    monkeypatch.setattr("crom_cli.runtime.memory.available_bytes", lambda: 1e9)
    check_memory(3.9e9, "it", "shrink it")
    with pytest.raises(InputError, match=r"1\.10 GB of memory on this machine, and 1\.00 GB is available"):
        check_memory(4.4e9, "it", "shrink it")


@pytest.mark.parametrize("option", ["-v", "-d"])
def test_each_process_has_its_own_ulimit(option):
    """Two ranks of two jobs have 1 GB each."""
    script = """
from crom_cli.runtime import memory
memory.available_bytes = lambda: 1e12
assert memory.has_room_for(1.8e9) and not memory.has_room_for(2.2e9)
memory.check_memory(3.6e9, "the first", "shrink it", jobs=2)
memory.check_memory(4.4e9, "the second", "shrink it", jobs=2)
"""
    done = shell(*MPIEXEC, "sh", "-c", f'ulimit {option} 1000000; exec "$@"', "sh", sys.executable, "-c", script)
    assert f"the second needs about 1.10 GB of memory in each process, and 'ulimit {option}' leaves" in done.stderr


def predicting_under(limit):
    return shell("sh", "-c", f"ulimit {limit}; exec timeout -s KILL 60 {CROM} predict tiny.yaml --json --no-picture")


@pytest.mark.parametrize("limit", ["-v 100000", "-v 450000", "-d 80000", "-d 200000"])
def test_a_limit_too_low_to_load_the_libraries_is_refused(workspace, limit):
    done = predicting_under(limit)
    assert done.returncode == 2
    assert f"'ulimit {limit[:2]}' leaves" in done.stderr


def test_a_limit_that_is_enough_is_accepted(workspace):
    assert json.loads(predicting_under("-d 500000").stdout)["converged"]


def test_a_factorisation_needs_no_room_that_the_check_missed():
    """OpenBLAS would try for ever to map its buffer."""
    script = """
import numpy as np
from scipy import sparse
from crom_cli.runtime.memory import room_under_ulimits
from crom_cli.solvers.mumps import RowSolver
from crom_cli.solvers.ranks import Ranks
matrix = sparse.csr_array(np.eye(200) + 1)
solver = RowSolver(matrix, Ranks(), False, "amd")
all_but_30_mb = np.empty(int(room_under_ulimits()["-v"] - 3e7), np.uint8)
solver.factorise(matrix.data)
print(round(solver.solve(np.full(200, 201.0)).sum()))
"""
    done = shell("sh", "-c", 'ulimit -v 2000000; exec timeout -s KILL 60 "$@"', "sh", sys.executable, "-c", script)
    assert done.stdout == "200\n", done.stderr
