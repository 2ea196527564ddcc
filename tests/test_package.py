"""The package's layers, its help, and its installation."""

import ast
import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import CROM, ROOT, crom, shell

from crom_cli.cli.main import crom as commands

LAYERS = ["cli", "stages", "output", "store", "reduction", "assembly", "solvers", "fem", "geometry", "config"]
ONLY_IN = {"h5py": "store", "firedrake": "fem", "gmsh": "geometry", "petsc4py": "solvers", "click": "cli"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    for path in (ROOT / "crom_cli" / layer).rglob("*.py"):
        for package, *inner in imports_of(path):
            assert ONLY_IN.get(package, layer) == layer, path
            assert package != "pickle"
            if package == "crom_cli" and inner:
                assert inner[0] not in LAYERS[: LAYERS.index(layer)], path


@pytest.mark.parametrize("name", commands.commands)
def test_every_command_has_an_example_and_takes_set(name):
    text = crom(name, "--help").stdout
    assert f"crom {name}" in text.partition("Example:")[2]
    assert "--set" in text


def test_help_imports_nothing_heavy():
    done = shell(sys.executable, "-X", "importtime", CROM, "predict", "--help")
    assert done.returncode == 0
    assert not {"numpy", "pydantic", "h5py"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_doctor_passes_and_names_what_is_broken(scratch):
    Path("broken").mkdir()
    Path("broken/gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    done = shell(CROM, "doctor", env=os.environ | {"PYTHONPATH": "broken"})
    assert done.returncode == 1
    assert done.stdout.count("FAILED") == 1
    assert "libGLU" in done.stdout
    assert "scripts/setup.sh --repair" in done.stdout


def test_a_wheel_carries_every_module_and_config(scratch):
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__"))
    done = shell(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        "site",
        "./source",
    )
    assert done.returncode == 0, done.stderr
    modules = [{path.relative_to(top) for path in Path(top, "crom_cli").rglob("*.py")} for top in ("site", "source")]
    assert modules[0] == modules[1]
    Path("configs").mkdir()
    Path("configs/demo.yaml").write_text("mine")
    assert shell("site/bin/crom", "init", env=os.environ | {"PYTHONPATH": "site"}).returncode == 0
    assert {*(path.name for path in Path("configs").iterdir()), "__init__.py"} == {
        path.name for path in Path("source/configs").iterdir()
    }
    assert Path("configs/demo.yaml").read_text() == "mine"
