"""Hang-ups, and a container's process 1."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.helpers import CROM, shell, write_yaml

MODEL = {"components": {"a": {}}, "mesh": {"side_edges": 4}, "sampling": {"samples": 100_000}}
IN_A_CONTAINER = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"]


def sampling(*launcher):
    """It has meshed its component by now."""
    command = [*launcher, CROM, "sample", write_yaml("m.yaml", MODEL)]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=dict(os.environ))
    next(line for line in process.stderr if "to solve" in line)
    return process


def test_nohup_outlives_a_hang_up_and_a_request_to_stop_saves_the_work(scratch):
    with sampling("nohup") as process:
        process.send_signal(signal.SIGHUP)
        time.sleep(1)
        process.terminate()
        assert "stopped" in process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM
    assert list(Path("runs/m/journal").glob("chunk*"))


def test_process_1_stops_on_request(scratch):
    if not shutil.which("unshare") or shell(*IN_A_CONTAINER, "true").returncode:
        pytest.skip("this machine allows no new process namespace")
    with sampling(*IN_A_CONTAINER) as process:
        os.kill(int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()), signal.SIGTERM)
        assert "stopped" in process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM


def test_a_long_call_into_a_library_does_not_delay_the_stop():
    script = """
import hashlib, os, subprocess
from crom_cli.runtime.signals import stop_on_signals, stopping_at_once
stop_on_signals()
with stopping_at_once():
    subprocess.Popen(["sh", "-c", f"sleep 0.2; kill {os.getpid()}"])
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
"""
    assert shell(sys.executable, "-c", script).returncode == -signal.SIGTERM


INTERRUPTED_COMMANDS = {
    "making a class": """
class Interrupted:
    def __set_name__(self, owner, name):
        signal.raise_signal(signal.SIGTERM)
def command():
    type("Imported", (), {"attribute": Interrupted()})
""",
    "converting an argument for C": """
class Interrupted:
    @property
    def _as_parameter_(self):
        signal.raise_signal(signal.SIGTERM)
def command():
    ctypes.CDLL(None).abs(Interrupted())
""",
    "swallowed by a library": """
from crom_cli.runtime import signals
signals._GRACE_SECONDS = 0.2
def command():
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException:
        time.sleep(100)
""",
    "in a destructor": """
class Interrupted:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
def command():
    Interrupted()
    time.sleep(100)
""",
}


@pytest.mark.parametrize("name", INTERRUPTED_COMMANDS)
def test_a_stop_that_python_wraps_or_discards_is_still_a_stop(name):
    script = f"""
import ctypes, signal, time
from crom_cli.cli import main
{INTERRUPTED_COMMANDS[name]}
main.crom = command
main.main()
"""
    done = shell(sys.executable, "-c", script)
    assert (done.returncode, done.stderr.partition(";")[0]) == (128 + signal.SIGTERM, "stopped")
