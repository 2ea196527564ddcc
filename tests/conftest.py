import os
import shutil

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy loads

import pytest
from hypothesis import settings

from crom_cli.inputs import resolve_built, resolve_model
from crom_cli.solvers.ranks import start_firedrake
from crom_cli.stages.run import run
from tests.helpers import DEVICE_MODEL, REACTING_MODEL, TINY_MODEL, write_yaml

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
start_firedrake()


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A folder with tiny.yaml and all its artifacts. Tests must not change it."""
    folder = tmp_path_factory.mktemp("trained")
    run(resolve_model(write_yaml(folder / "tiny.yaml", TINY_MODEL), workdir=folder / "runs/tiny").workspace)
    return folder


@pytest.fixture(scope="session")
def built(trained):
    return resolve_built(trained / "runs/tiny/rom.h5")[1]


@pytest.fixture(scope="session")
def device(tmp_path_factory):
    """A work folder with model.yaml and all its artifacts. Tests must not change it."""
    folder = tmp_path_factory.mktemp("device")
    run(resolve_model(write_yaml(folder / "model.yaml", DEVICE_MODEL), workdir=folder).workspace)
    return folder


@pytest.fixture(scope="session")
def reacting(tmp_path_factory):
    """A work folder with model.yaml and all its artifacts. Tests must not change it."""
    folder = tmp_path_factory.mktemp("reacting")
    run(resolve_model(write_yaml(folder / "model.yaml", REACTING_MODEL), workdir=folder).workspace)
    return folder


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def workspace(trained, scratch):
    """The current folder is a copy of the trained one."""
    shutil.copytree(trained, scratch, dirs_exist_ok=True)
    return scratch
