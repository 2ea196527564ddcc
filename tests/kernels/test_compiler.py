"""Compiling on first use."""

import os
import shutil
import sys

import numpy as np
import pytest

from crom_cli.errors import InputError
from crom_cli.kernels import compiler
from tests.helpers import ROOT, shell
from tests.machine_code import uses_avx

library = compiler.library.__wrapped__


def test_it_is_kept_in_the_first_folder_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(compiler, "_folders", lambda: iter([tmp_path / "file/inside", tmp_path / "cache"]))
    assert library(np.dtype("f"), ()).invert
    assert [path.suffix for path in (tmp_path / "cache").iterdir()] == [".so"]
    monkeypatch.setenv("CC", "false")
    assert library(np.dtype("f"), ()).invert


def test_it_needs_no_folder(monkeypatch):
    monkeypatch.setattr(compiler, "_folders", lambda: iter([]))
    assert library(np.dtype("f"), ()).invert


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_folders", lambda: iter([tmp_path]))
    return tmp_path


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("false", "it gave no reason"),
        ("true", "it gave no reason"),
        ("no-such-compiler", "No such file"),
        ("cc '-O", "No closing quotation"),
        ("cc -include absent.h", "absent.h: No such file"),
        ("cc -nostdinc", "stddef.h"),
        ("cc -wrapper sh,-c,'echo \"Disk quota exceeded\"; exit 1'", "Disk quota exceeded"),
    ],
)
def test_a_failure_names_the_compiler_and_its_reason(cache, monkeypatch, command, reason):
    monkeypatch.setenv("CC", command)
    with pytest.raises(InputError, match=f"could not compile crom's kernels: .*{reason}.*build-essential") as caught:
        library(np.dtype("f"))
    assert str(caught.value).startswith(f"'{command}'")
    assert not list(cache.iterdir())


def test_a_plainer_cached_build_serves_without_a_compiler(cache, monkeypatch):
    monkeypatch.setenv("CC", " ")  # blank, so the default
    library(np.dtype("f"), ())
    monkeypatch.setenv("CC", "no-such-compiler")
    assert library(np.dtype("f")).invert


def test_a_build_for_a_newer_processor_is_never_loaded(cache, monkeypatch):
    monkeypatch.setattr(compiler._multiarray_umath, "__cpu_features__", {"AVX2": True, "FMA3": False})
    monkeypatch.setenv("CC", "cc -march=native")
    assert compiler.best_library(np.dtype("f"))[1] == ()
    (built,) = cache.iterdir()
    assert not uses_avx(built)


def test_nothing_is_written_in_the_package_for_pip_to_leave_behind(scratch):
    shutil.copytree(ROOT / "crom_cli", "crom_cli", ignore=shutil.ignore_patterns("__pycache__"))
    installed = set(scratch.glob("crom_cli/**/*"))
    script = "import numpy; from crom_cli.kernels.compiler import library; library(numpy.dtype('d'), ('-O0',))"
    done = shell(sys.executable, "-B", "-c", script, env=os.environ | {"XDG_CACHE_HOME": str(scratch / "cache")})
    assert done.returncode == 0, done.stderr
    assert set(scratch.glob("crom_cli/**/*")) == installed
    assert list(scratch.glob("cache/crom/kernels/*.so"))
