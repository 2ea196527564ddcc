"""Compiling on first use."""

import numpy as np
import pytest

from crom_cli.errors import InputError
from crom_cli.kernels import compiler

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


@pytest.mark.parametrize("command", ["false", "no-such-compiler"])
def test_a_missing_compiler_is_named(tmp_path, monkeypatch, command):
    monkeypatch.setattr(compiler, "_folders", lambda: iter([tmp_path]))
    monkeypatch.setenv("CC", command)
    with pytest.raises(InputError, match=f"'{command}' could not compile .* install build-essential"):
        library(np.dtype("f"), ())
    assert not list(tmp_path.iterdir())
