"""Cache folders that are missing or cannot be written."""

import os
import sys
from pathlib import Path

import pytest

from crom_cli.runtime import caches
from tests.helpers import shell

NOWHERE = "/dev/null/folder"  # not even root can create it
FOLDERS = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")


@pytest.mark.parametrize(
    ("environment", "variables", "expected"),
    [
        ("env", {}, ["env/pyop2", "env/tsfc", "env"]),
        ("env", {"XDG_CACHE_HOME": "mine", "PYOP2_CACHE_DIR": "op2"}, ["op2", "env/tsfc", "mine"]),
        ("env", {"FIREDRAKE_CACHE_DIR": "mine"}, ["mine/pyop2", "mine/tsfc", "mine"]),
        ("env", dict.fromkeys((*FOLDERS, "FIREDRAKE_CACHE_DIR"), NOWHERE), ["env/pyop2", "env/tsfc", "env"]),
        (NOWHERE, {"HOME": "me"}, ["me/.cache/pyop2", "me/.cache/tsfc", "me/.cache"]),
        (NOWHERE, {"HOME": NOWHERE, "XDG_CACHE_HOME": "mine"}, ["mine/pyop2", "mine/tsfc", "mine"]),
    ],
)
def test_firedrake_gets_the_first_folders_that_it_can_use(tmp_path, monkeypatch, environment, variables, expected):
    monkeypatch.setattr(caches, "ENVIRONMENT_CACHE", tmp_path / environment)
    monkeypatch.setattr("os.environ", {name: str(tmp_path / folder) for name, folder in variables.items()})
    caches.place_firedrake_caches()
    assert [Path(os.environ[name]) for name in FOLDERS] == [tmp_path / folder for folder in expected]


def test_firedrake_runs_with_no_cache_and_leaves_nothing(tmp_path):
    script = f"""
import os, pathlib
from crom_cli.runtime import caches
from crom_cli.solvers.ranks import start_firedrake
caches.ENVIRONMENT_CACHE = pathlib.Path("{NOWHERE}")
start_firedrake()
import firedrake, pyop2.compilation
print(pyop2.compilation.load("int seven(void) {{ return 7; }}", "c", comm=firedrake.COMM_SELF).seven())
"""
    nowhere = dict.fromkeys((*FOLDERS, "FIREDRAKE_CACHE_DIR", "HOME"), NOWHERE)
    done = shell(sys.executable, "-c", script, env=os.environ | nowhere | {"TMPDIR": str(tmp_path)})
    assert done.stdout == "7\n", done.stderr
    assert not list(tmp_path.glob("crom-*"))
