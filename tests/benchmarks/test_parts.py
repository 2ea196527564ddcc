"""The benchmarks' machinery. Their targets are not tests."""

import json
import sys

import click
import pytest

from benchmarks.__main__ import PARTS, benchmarks
from benchmarks.side_by_side import Ratio
from benchmarks.versions import Version
from tests.helpers import ROOT, TINY_MODEL, probe_values, relative, report, shell, species_values, write_yaml


@pytest.mark.parametrize("part", PARTS)
def test_every_part_loads(part):
    assert benchmarks.get_command(click.Context(benchmarks), part).help


def test_a_version_runs_its_own_source(tmp_path):
    (tmp_path / "crom_cli/cli").mkdir(parents=True)
    (tmp_path / "crom_cli/__init__.py").touch()
    (tmp_path / "crom_cli/cli/main.py").write_text("def main(): print('another version')")
    assert Version("other", tmp_path).crom().output == "another version\n"
    assert Version.of().crom("--version").output.startswith("crom, version")
    with pytest.raises(click.ClickException, match="clone with its history"):
        Version.of("no-such-commit")


def test_a_ratio_is_of_pairs():
    assert Ratio.of([2, 20, 200], [1, 10, 100]) == pytest.approx((2, 2, 2))
    assert Ratio.of([2, 1], [1, 2]) == pytest.approx((1, 2**-12.7062, 2**12.7062), rel=1e-4)


def test_the_baseline_solves_the_same_case(workspace):
    case = write_yaml(workspace / "case.yaml", TINY_MODEL["case"] | {"probes": [[1.1, 0.9], [2.9, 2.2]]})
    done = shell(sys.executable, "-m", "benchmarks", "plain-firedrake", workspace / "tiny.yaml", case, cwd=ROOT)
    assert relative(probe_values(json.loads(done.stdout)), probe_values(report("solve", "tiny.yaml", case))) < 0.01
    assert json.loads(done.stdout)["ordering"] == "pord"


def test_the_baseline_solves_the_same_species(scratch):
    model = {key: TINY_MODEL[key] for key in ("components", "mesh")} | {
        "species": {"a": {"diffusivity": 0.1}},
        "reactions": [{"rate": "a / (1 + 2 * a) - exp(-a) / 10", "change": {"a": -1}}],
    }
    case = TINY_MODEL["case"] | {
        "inflow": {"velocity": [0.7, -0.3], "species": {"a": 1}},
        "probes": [[1.1, 0.9], [2.9, 2.2]],
    }
    files = write_yaml(scratch / "model.yaml", model), write_yaml(scratch / "case.yaml", case)
    plain = json.loads(shell(sys.executable, "-m", "benchmarks", "plain-firedrake", *files, cwd=ROOT).stdout)
    values = [probe["species"]["a"] for probe in plain["probes"]]
    assert relative(values, species_values(report("solve", *files))["a"]) < 0.005


def test_the_baseline_never_claims_an_ordering_that_it_lacks(workspace):
    case = write_yaml(workspace / "case.yaml", {"layout": {"rows": ["circle"]}, "inflow": {"velocity": [0.1, 0]}})
    arguments = ("plain-firedrake", workspace / "tiny.yaml", case, "--ordering", "scotch")
    done = shell(sys.executable, "-m", "benchmarks", *arguments, cwd=ROOT)
    assert "built without the ordering 'scotch'" in done.stderr or json.loads(done.stdout)["ordering"] == "scotch"
