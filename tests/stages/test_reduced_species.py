"""Species through every stage and every output of the reduced model."""

import json
import shutil
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from crom_cli import api
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.config.load import load_model
from crom_cli.config.overrides import Override
from crom_cli.errors import ComputationError
from crom_cli.estimation import defect_correction
from crom_cli.physics.transport.sampler import TransportSampler
from tests.helpers import (
    CROM,
    MPIEXEC,
    REACTING_MODEL,
    crom,
    has_content,
    refusal,
    relative,
    report,
    rows_of,
    shell,
    shorten_enrichment,
    species_values,
    write_yaml,
)

CASE, NAMES = REACTING_MODEL["case"], ("T", "a", "b")
FED = "boundaries.left.feed={a: 1, b: 0.8, T: 300}"


@pytest.fixture
def predict(reacting, scratch):
    return "predict", reacting / "rom.h5", "-o", "r.h5", "--no-picture"


def numbers(answers, name):
    return {key: value for key, value in answers["species"][name].items() if value is not None}


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["solver.coupling=penalty"],
        ["parameters.k=2.5", "species.b.diffusivity=0.1", "boundaries.left.species.a=0.7", "obstacles.species.T=310"],
        [f"species.{name}.diffusivity=6" for name in NAMES],
        [FED],
        [FED, "solver.coupling=penalty"],
        [FED, "solver.linear_solver=two-level", *(f"species.{name}.diffusivity=0.6" for name in NAMES)],
        [FED, "boundaries.left.pressure=6", "boundaries.left.profile=uniform", "boundaries.right={pressure: 0}"],
    ],
    ids=[
        "as trained",
        "penalty",
        "other numbers",
        "Péclet 0.1",
        "feed",
        "feed, penalty",
        "feed, Péclet 1",
        "feed by pressure",
    ],
)
def test_a_prediction_is_near_the_full_order_model_and_its_estimate_knows_how_near(predict, settings):
    answers = report(*predict, "--compare", "--estimate", *sets(*settings))
    for name in NAMES:
        assert answers["error"][name] < 0.015
        assert answers["error_estimate"][name] == pytest.approx(answers["error"][name], rel=0.2)
        assert abs(answers["species"][name]["balance"]) < 0.01


def test_the_reduced_answers_are_those_of_solve(reacting, predict):
    reduced = report(*predict, "--mesh-error")
    full = report("solve", reacting / "model.yaml", "--workdir", ".", "--no-picture", "--mesh-error")
    for name in NAMES:
        assert numbers(reduced, name) == pytest.approx(numbers(full, name), rel=0.02, abs=0.01)
        assert reduced["mesh_error"][name] == pytest.approx(full["mesh_error"][name], rel=0.4)
    assert not [warning for warning in reduced["warnings"] if "outside the training" in warning]


def test_an_error_that_cannot_be_estimated_counts_as_whole(predict, monkeypatch):
    sweeps = defect_correction.accelerated_sweeps

    def failing_for_species(field, *arguments):
        return sweeps(field, *arguments) if "velocity" in field.problem.fields else (field.corrections, False)

    monkeypatch.setattr(defect_correction, "accelerated_sweeps", failing_for_species)
    answers = report(*predict, "--estimate")
    assert [answers["error_estimate"][name] for name in NAMES] == [1, 1, 1]
    assert "did not converge" in answers["warnings"][0]


@pytest.mark.parametrize("settings", [["solver.linear_solver=two-level"], ["solver.precision=double"]], ids=str)
def test_every_solver_gives_the_same_species(predict, settings):
    found, exact = (species_values(report(*predict, *sets(*own))) for own in (settings, ["solver.tolerance=1e-8"]))
    assert max(np.abs(found[name] - exact[name]).max() / np.ptp(exact[name]) for name in NAMES) < 1e-3


@pytest.mark.parametrize("coupling", ["condensed", "penalty"])
def test_two_ranks_give_the_same_species(predict, coupling):
    arguments = (*predict, "--coupling", coupling, "--estimate", *sets("boundaries.left.feed.a=1"))
    alone, shared = report(*arguments), json.loads(shell(*MPIEXEC, CROM, *arguments, "--json").stdout)
    for name in NAMES:
        assert numbers(shared, name) == pytest.approx(numbers(alone, name), rel=1e-3, abs=1e-4)
    assert shared["error_estimate"] == pytest.approx(alone["error_estimate"], rel=0.05)


def test_a_tolerance_covers_each_species(predict):
    """With few face modes for them alone, the species are what falls short."""
    few = sets("solver.species_face_modes=2")
    first = report(*predict, *few, "--estimate")["error_estimate"]
    assert max(first, key=first.get) in NAMES
    richer = report(*predict, *few, "--tolerance", 0.9 * max(first.values()))
    assert richer["basis"]["species"] > 29
    with pytest.raises(ComputationError, match=r"was not met.*\(in [Tab]\).*--learn"):
        crom(*predict, *few, "--tolerance", 1e-4)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("parameters.k=30", "parameters.k is 30 and was 1.5, so reactions[0] is 20 times as fast"),
        (
            "species.a.diffusivity=0.01",
            "species.a.diffusivity is 0.01, and at this flow the training covered 0.02 to 0.08",
        ),
        ("boundaries.left.species.b=9", "the greatest value of 'b' is 9 and was 0.8"),
        ("obstacles.species.a=1", "'a' is fixed on the obstacles, and was in no sample"),
        ("parameters.k=2.9", None),
        ("boundaries.left.species.a=0.7", None),
        ("obstacles.species.T=330", None),
    ],
)
def test_a_case_outside_the_training_gets_a_warning(predict, setting, said):
    warnings = [item for item in report(*predict, *sets(setting))["warnings"] if "outside the training:" in item]
    assert said in warnings[0] if said else not warnings


def test_species_unlike_the_snapshots_are_novel_in_an_ordinary_flow(predict):
    assert report(*predict)["cells_outside_training"] == 0
    assert report(*predict, *sets("species.T.diffusivity=0.002"))["cells_outside_training"] > 0


def test_a_species_that_hardly_changes_is_not_called_unbalanced(predict):
    assert not [item for item in report(*predict, *sets("parameters.k=0"))["warnings"] if "balance" in item]


@pytest.mark.parametrize("coupling", ["condensed", "penalty"])
def test_a_tiny_conversion_is_as_accurate_as_its_estimate_says(reacting, predict, coupling):
    slow = sets(FED, "case.parameters.k=1e-7")
    reduced = report(*predict, *slow, "--coupling", coupling, "--estimate", "--compare")
    full = report("solve", reacting / "model.yaml", "--workdir", ".", "--no-picture", *slow)
    assert 0 < reduced["species"]["a"]["conversion"] < 1e-6
    assert reduced["species"]["a"]["conversion"] == pytest.approx(full["species"]["a"]["conversion"], rel=0.02)
    assert 1e-4 < reduced["error"]["a"] < 0.02
    assert reduced["error_estimate"]["a"] == pytest.approx(reduced["error"]["a"], rel=0.2)


def test_random_samples_have_feeds_if_the_case_has(scratch, monkeypatch):
    solve = TransportSampler.solve
    are_fed = []

    def recording(sampler, draw, earlier):
        solution = solve(sampler, draw, earlier)
        are_fed.append(solution.problem.is_entered is not None and solution.problem.is_entered.any())
        return solution

    monkeypatch.setattr(TransportSampler, "solve", recording)
    few = {
        "sampling": {"samples": 12, "array": [2, 1], "inflow": 0.5},
        "basis": {"velocity": 4, "pressure": 4, "species": 4},
    }
    crom("run", write_yaml("model.yaml", REACTING_MODEL | few), *sets(FED), "--no-picture")
    assert 6 < sum(are_fed) <= len(are_fed) == 12


def test_a_millikelvin_drop_is_learned_on_its_own_scale(scratch, monkeypatch):
    shorten_enrichment(monkeypatch)
    inlet = {"flow_rate": 0.5, "profile": "parabolic", "feed": {"a": 1, "T": 300}}
    model = {
        "equations": "stokes",
        "components": {"post": {"shape": "circle"}},
        "mesh": REACTING_MODEL["mesh"],
        "species": {"a": {"diffusivity": 0.03}, "T": {"diffusivity": 0.04}},
        "parameters": {"dH": 1e-3},
        "reactions": [{"rate": "exp(20 - 6300 / T) * a", "change": {"a": -1, "T": "-dH"}}],
        "case": {"layout": {"rows": ["post post post"]}, "boundaries": {"left": inlet, "right": "outflow"}},
    }
    learned = api.learn(write_yaml("model.yaml", model))
    answers = learned.predict(compare=True, estimate=True).report
    drop = 300 - answers["species"]["T"]["outlet_mean"]
    assert drop == pytest.approx(1e-3 * answers["species"]["a"]["conversion"], rel=0.01)
    assert answers["error_estimate"]["T"] == pytest.approx(answers["error"]["T"], rel=0.2)
    stronger = learned.predict(model["case"] | {"parameters": {"dH": 5}}).report
    assert "parameters.dH is 5 and was 0.001" in stronger["warnings"][0]


def test_a_very_fast_equilibrium_is_learned_and_estimated(scratch, monkeypatch):
    shorten_enrichment(monkeypatch)
    inlet = {"flow_rate": 0.5, "profile": "parabolic", "feed": {"a": 1}}
    model = {
        "equations": "stokes",
        "components": {"post": {"shape": "circle"}},
        "mesh": REACTING_MODEL["mesh"],
        "species": {"a": {"diffusivity": 0.05}, "b": {"diffusivity": 0.1}},
        "reactions": [
            {"rate": "1e9 * (a - b / 2)", "change": {"a": -1, "b": 1}},
            {"rate": "b / 3", "change": {"b": -1}},
        ],
        "case": {"layout": {"rows": ["post post post"]}, "boundaries": {"left": inlet, "right": "outflow"}},
    }
    answers = api.learn(write_yaml("model.yaml", model), tolerance=0.02).predict(compare=True, estimate=True).report
    assert answers["error"]["b"] < 0.02
    assert answers["error_estimate"]["b"] == pytest.approx(answers["error"]["b"], rel=0.3)


def test_only_the_models_own_numbers_make_samples_stale(reacting, scratch):
    shutil.copytree(reacting, scratch, dirs_exist_ok=True)
    write_yaml("model.yaml", REACTING_MODEL | {"case": CASE | {"parameters": {"k": 2}, "obstacles": None}})
    assert report("predict", "model.yaml", "--workdir", ".", *sets("species.a.diffusivity=0.05"))["converged"]
    write_yaml("model.yaml", REACTING_MODEL | {"reactions": REACTING_MODEL["reactions"][:1]})
    assert "stale: reactions was" in refusal("predict", "model.yaml", "--workdir", ".")


def test_a_model_without_species_holds_and_loads_nothing_of_them(trained, reacting, scratch):
    flow, species = (
        shell(Path(CROM).with_name("python"), "-X", "importtime", CROM, "predict", rom, "-o", "r.h5", "--json")
        for rom in (trained / "runs/tiny/rom.h5", reacting / "rom.h5")
    )
    assert "species" not in flow.stdout
    assert not [name for name in ("physics.transport", "config.formula") if name in flow.stderr]
    assert "physics.transport.condensed" in species.stderr
    assert "scipy" not in species.stderr


def test_every_output_has_the_species(reacting, predict):
    answers = report(
        *predict[:-1], "--compare", "--estimate", *sets("lines.across={start: [0.6, 1.4], end: [4.7, 1.2]}")
    )
    probes, found = species_values(answers), answers["species"]
    assert [float(row["species.b"]) for row in rows_of("r-probes.csv")] == pytest.approx(probes["b"])
    assert float(rows_of("r-lines.csv")[-1]["species.T"]) == pytest.approx(probes["T"][-1])
    assert float(rows_of("r-ports.csv")[1]["species.a"]) == pytest.approx(found["a"]["outlet_mean"])
    cells = rows_of("r-cells.csv")
    assert sum(float(row["species.b.obstacle_flux"]) for row in cells) == pytest.approx(found["b"]["obstacle_flux"])
    assert all(300 <= float(row["species.T.mean"]) < 320 and float(row["a_error_estimate"]) > 0 for row in cells)
    stored = api.load_prediction("r.h5")
    assert relative(stored.species_at(CASE["probes"])["a"], probes["a"]) < 1e-6
    assert np.isnan(stored.species_at([[0.5, 0.5]])["T"]).all()
    assert "conversion" in crom(*predict[:2], "-o", "other.h5").stdout

    for source, what in (("r.h5", "species"), ("r.h5", "error"), (predict[1], "eqp"), (predict[1], "spectra")):
        crom("plot", source, what, "-o", f"{what}.png")
    assert all(has_content(f"{name}.png") for name in ("r-species", "r-estimate", "species", "error", "eqp", "spectra"))
    crom("export", "r.h5")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName("r.vtu")
    reader.Update()
    points, values = (
        vtk_to_numpy(item)
        for item in (reader.GetOutput().GetPoints().GetData(), reader.GetOutput().GetPointData().GetArray("b"))
    )
    inside = np.flatnonzero((np.abs(points[:, :2] % 1 - 0.5) < 0.49).all(axis=1))[::37]
    np.testing.assert_allclose(values[inside], stored.species_at(points[inside, :2])["b"], atol=1e-5)
    assert report("info", predict[1])["components"]["post"]["rate_points"].keys() == {"fluid", "obstacles"}


def test_failed_species_keep_the_flow_in_python_and_in_a_table(reacting, scratch):
    model, broken = api.load(reacting / "rom.h5"), CASE | {"obstacles": {"species": {"T": -1}}}
    with pytest.raises(api.SpeciesError, match=r"not finite|did not converge") as caught:
        model.predict(broken)
    assert caught.value.prediction.report["pressure_drop"] == model.predict().report["pressure_drop"]
    assert model.species == list(NAMES)
    with pytest.raises(ComputationError, match=r"no result for bad\.yaml"):
        crom(
            "predict",
            reacting / "rom.h5",
            write_yaml("bad.yaml", broken),
            write_yaml("good.yaml", CASE),
            "--table",
            "t.csv",
        )
    bad, good = rows_of("t.csv")
    assert (bad["converged"], bad["pressure_drop"], bad["species.a.conversion"]) == ("false", good["pressure_drop"], "")
    assert 0 < float(good["species.a.conversion"]) < 1


def test_learning_brings_each_species_within_the_tolerance(scratch, monkeypatch):
    shorten_enrichment(monkeypatch)
    model = {key: REACTING_MODEL[key] for key in ("species", "parameters", "reactions", "mesh")} | {
        "components": {"open": {}, "post": {"shape": "circle"}},
        "case": deepcopy(CASE) | {"layout": {"rows": ["open post post open post open"] * 3}, "probes": []},
    }
    model["species"] = model["species"] | {"inert": {"diffusivity": 0.05}}
    model["case"]["boundaries"]["left"]["species"]["inert"] = 0.79
    learned = api.learn(write_yaml("model.yaml", model), tolerance=0.03)
    answers = learned.predict(compare=True).report
    assert max(answers["error"].values()) < 0.03
    assert max(abs(item["balance"]) for item in answers["species"].values()) < 0.03
    assert not [warning for warning in answers["warnings"] if "outside the training" in warning]
    faster = learned.predict(model["case"] | {"parameters": {"k": 20}}).report
    assert "parameters.k is 20 and was 1.5" in faster["warnings"][0]
    with SnapshotsFile(Path("runs/model/snapshots.h5")) as file:
        for setting, is_kept in (("parameters.k=2", True), ("species.a.diffusivity=1", True), ("reactions=[]", False)):
            assert (
                bool(file.record.current_series(load_model(Path("model.yaml"), [Override.parse(setting)]))) == is_kept
            )
