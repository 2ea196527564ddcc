import os
import shutil

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy loads

import pytest
from helpers import TINY_MODEL, write_yaml
from hypothesis import settings

from crom_cli.stages.components import start_firedrake
from crom_cli.stages.project import Project
from crom_cli.stages.rom import Rom
from crom_cli.stages.run import update

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
start_firedrake()


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A folder with tiny.yaml and all its artifacts. Tests must not change it."""
    folder = tmp_path_factory.mktemp("trained")
    update(Project.open(write_yaml(folder / "tiny.yaml", TINY_MODEL), workdir=folder / "runs/tiny"))
    return folder


@pytest.fixture(scope="session")
def rom(trained):
    project = Project.open(trained / "tiny.yaml", workdir=trained / "runs/tiny")
    return Rom(project.current("rom"), project.settings)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def workspace(trained, scratch):
    """The current folder is a copy of the trained one."""
    shutil.copytree(trained, scratch, dirs_exist_ok=True)
    return scratch
