import csv
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from hypothesis import strategies
from PIL import Image

from crom_cli.cli.main import crom as crom_group
from crom_cli.config.components import Obstacle
from crom_cli.config.document import Document
from crom_cli.config.load import load_case
from crom_cli.errors import InputError
from crom_cli.geometry.meshing import generate_mesh
from crom_cli.geometry.shapes import solids_of
from crom_cli.physics.flow.fields import pressure_of

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
CROM = str(Path(sys.executable).with_name("crom"))
MPIEXEC = ["mpiexec", "-n", "2", "--oversubscribe", *["--allow-run-as-root"] * (os.getuid() == 0)]

seeds = strategies.integers(0, 10**6)

TINY_MODEL = {
    "components": {"empty": {}, "circle": {"shape": "circle"}},
    "mesh": {"side_edges": 6, "obstacle_size": 0.12},
    "sampling": {
        "samples": 70,
        "array": [3, 2],
        "walls": 0.25,
        "slip": 0.1,
        "periodic": 0.1,
        "solid": 0.05,
        "body_force": 0.3,
    },
    "basis": {"velocity": 36, "pressure": 30, "inner_product": "energy", "normalize": True, "symmetry": True},
    "solver": {"face_modes": 6},
    "case": {
        "layout": {"rows": ["circle empty circle circle", "empty circle circle empty", "circle circle empty circle"]},
        "inflow": {"velocity": [0.7, -0.3]},
        "probes": [[1.1, 0.9], [2.9, 2.2], [0.75, 0.5]],
    },
}

# Oblong cells in SI units, with a pin across two sides, and a cell whose fluid is in two pieces.
DEVICE_MODEL = {
    "cell_size": [1e-3, 1.25e-3],
    "depth": 2e-3,
    "density": 1000,
    "dynamic_viscosity": 1e-3,
    "components": {
        "open": {},
        "pin": {"shape": "circle", "center": [0, 0.6], "radius": 0.25, "wrap": True},
        "split": {"shape": "rectangle", "size": [2, 0.25]},
    },
    "mesh": {"side_edges": 5, "obstacle_size": 0.14},
    "sampling": {
        "samples": 130,
        "array": [3, 2],
        "inflow": 0.01,
        "pressure": 0.3,
        "mean_velocity": 0.005,
        "ports": 0.5,
        "walls": 0.2,
        "periodic": 0.2,
        "solid": 0.05,
    },
    "basis": {"velocity": 56, "pressure": 32, "inner_product": "energy", "normalize": True, "symmetry": True},
}
DEVICE_CASES = {
    "ports": {
        "layout": {"rows": ["open pin pin split", "open split pin open", "pin pin open open"]},
        "boundaries": {
            "left": [
                {"name": "feed", "span": [0, 1.25e-3], "volume_rate": 8e-9, "profile": "parabolic"},
                {"name": "side", "span": [2.5e-3, 3.75e-3], "pressure": 100.8},
            ],
            "right": {"pressure": 100},
            "top": "slip",
        },
    },
    "mean velocity": {
        "layout": {"rows": ["pin open split", "open pin pin"]},
        "boundaries": {"left": "periodic", "top": "periodic"},
        "mean_velocity": [0.003, 0.001],
    },
    "pores": {
        "layout": {"rows": ["open pin open", "split split split"]},
        "boundaries": {
            "left": {"span": [1.25e-3, 2.5e-3], "pressure": 0.5},
            "right": {"span": [1.25e-3, 2.5e-3], "pressure": 0},
        },
    },
}

# Pins that cross the sides, and three species of which two react with each other.
REACTING_MODEL = {
    "components": {
        "open": {},
        "pin": {"shape": "circle", "center": [0, 0.5], "radius": 0.25, "wrap": True},
        "post": {"shape": "circle"},
    },
    "species": {"a": {"diffusivity": 0.04}, "b": {"diffusivity": 0.06}, "T": {"diffusivity": 0.05}},
    "parameters": {"k": 1.5, "K": 2.0},
    "reactions": [
        {"rate": "k * exp(3 - 900 / T) * a * b / (1 + K * a)", "change": {"a": -1, "b": -0.5}},
        {"where": "obstacles", "rate": "0.05 * sqrt(b)", "change": {"b": -1}},
    ],
    "mesh": {"side_edges": 6, "obstacle_size": 0.12},
    "sampling": {"samples": 40, "array": [3, 2], "inflow": [[0.2, 0.7], [-0.2, 0.2]], "walls": 0.7},
    "basis": {
        "velocity": 30,
        "pressure": 20,
        "species": 28,
        "inner_product": "energy",
        "normalize": True,
        "reserve": 1,
    },
    "solver": {"face_modes": 6},
    "case": {
        "layout": {"rows": ["open post pin pin open", "post open pin post open"]},
        "boundaries": {
            "left": {"velocity": [0.6, 0], "profile": "parabolic", "species": {"a": 1, "b": 0.8, "T": 300}},
            "right": "outflow",
        },
        "obstacles": {"species": {"T": 320}},
        "probes": [[0.6, 1.4], [1.5, 0.6], [2.5, 1.1], [3.9, 0.3], [4.7, 1.2]],
    },
}


def write_yaml(path, data):
    Path(path).write_text(yaml.safe_dump(data))
    return Path(path)


def case_of(data):
    return load_case(Document(data, "case", Path()))


def crom(*arguments):
    """Run a command in this process, and return its output. Errors arrive as exceptions."""
    done = CliRunner().invoke(crom_group, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def report(*arguments):
    return json.loads(crom(*arguments, "--json").stdout)


def refusal(*arguments):
    with pytest.raises(InputError) as caught:
        crom(*arguments)
    return str(caught.value)


def shell(*arguments, **options):
    """Run a command as a user does. Passing `env` keeps out what MPI has added to this process's."""
    options.setdefault("env", dict(os.environ))
    return subprocess.run(
        list(map(str, arguments)), capture_output=True, text=True, check=False, timeout=200, **options
    )


def shorten_enrichment(monkeypatch):
    monkeypatch.setattr("crom_cli.enrichment.patch_sampler._CELLS", {2: (45, 0)})
    monkeypatch.setattr("crom_cli.enrichment.evaluation._NEARBY_CELLS", {2: (0, 40)})


def probe_values(answers, keys="uvp"):
    return np.array([[probe[key] for key in keys] for probe in answers["probes"]])


def species_values(answers):
    names = answers["probes"][0].get("species", ())
    return {name: np.array([probe["species"][name] for probe in answers["probes"]]) for name in names}


def relative(values, exact):
    return np.linalg.norm(np.subtract(values, exact)) / np.linalg.norm(exact)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def has_content(path):
    """Whether more than empty axes were drawn. tests/pictures/test_fields.py checks what the fields show."""
    pixels = np.asarray(Image.open(path).convert("RGB"))
    coloured = np.mean(np.ptp(pixels, axis=-1) > 0)
    inked = np.mean(pixels.min(axis=-1) < 255)
    return coloured > 0.001 or inked > 0.15  # empty axes have no colour, and about 4% of ink; a mesh is grey


def fluid_volume(discretisation):
    return pressure_of(discretisation.integrals).sum()


@cache
def discretised(side_edges, order=2, shape=None, size=0.1):
    from crom_cli.fem.firedrake_bridge import curved_mesh
    from crom_cli.fem.form_compilation import portable_compilation
    from crom_cli.physics.flow.weak_form import discretise

    mesh = generate_mesh(solids_of(Obstacle(shape=shape)) if shape else [], side_edges, size)
    with portable_compilation():
        return discretise(curved_mesh(mesh), order, mesh.box)
