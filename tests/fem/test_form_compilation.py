"""Forms that every processor can run, and a compiler that fails."""

import sys

import firedrake as fd
import petsctools
import pytest
from pyop2.compilation import load

from crom_cli.errors import InputError
from crom_cli.fem.form_compilation import portable_compilation
from tests.helpers import shell
from tests.machine_code import uses_avx


def test_no_form_needs_more_than_the_oldest_processor():
    """In a new process, because Firedrake's first mesh resets PyOP2's settings."""
    script = """
import os
from crom_cli.cli.doctor import CHECKS
CHECKS["Firedrake"][0]()
print(*{line.split()[-1] for line in open("/proc/self/maps") if os.environ["PYOP2_CACHE_DIR"] in line})
"""
    done = shell(sys.executable, "-c", script)
    loaded = done.stdout.split()
    assert loaded, done.stderr
    assert not list(filter(uses_avx, loaded))


def test_a_failed_compile_gives_its_reason_and_leaves_the_users_flags():
    before = fd.parameters["pyop2_options"]["cflags"]
    with pytest.raises(InputError, match=r"forms: .*absent\.h: No such file"), portable_compilation():
        load("#include <absent.h>", "c", comm=fd.COMM_SELF)
    assert fd.parameters["pyop2_options"]["cflags"] == before


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setitem(petsctools.get_petscvariables(), "CC", "no-such-mpicc")
    with pytest.raises(InputError, match=r"'no-such-mpicc' could not compile .*No such file"), portable_compilation():
        load("int never_compiled;", "c", comm=fd.COMM_SELF)
