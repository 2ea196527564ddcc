"""Work that does not fit."""

import pytest

from crom_cli.runtime.memory import available_bytes
from tests.helpers import CROM, refusal, shell


def test_a_case_too_large_for_memory_is_refused_with_the_estimate(workspace, monkeypatch):
    monkeypatch.setattr("crom_cli.runtime.memory.available_bytes", lambda: 1e9)
    for command in ("predict", "solve"):
        message = refusal(command, "tiny.yaml", "--set", "layout.random.size=[330, 330]", "--set", "probes=[]")
        assert "GB of memory, and 1.00 GB is available" in message


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/memory.max": 3e9, "job/memory.current": 1e9, "job/step/memory.current": 1e8}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": 3e9, "memory/job/memory.usage_in_bytes": 1e9}),
    ],
)
def test_container_limits_count(tmp_path, line, files):
    texts = {f"sys/fs/cgroup/{name}": f"{size:.0f}\n" for name, size in files.items()}
    for name, text in (texts | {"proc/self/cgroup": line, "proc/meminfo": "MemAvailable:  9000000 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_bytes(tmp_path) == 2e9


def test_a_limit_too_low_to_load_the_solver_is_refused(workspace):
    done = shell("sh", "-c", f"ulimit -v 450000; exec timeout -s KILL 60 {CROM} predict tiny.yaml")
    assert done.returncode == 2
    assert "ulimit -v" in done.stderr
