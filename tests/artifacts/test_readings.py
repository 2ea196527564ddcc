"""Warnings from reading reach every report, and samples go stale if a file is now read as another geometry."""

import json
import logging
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from crom_cli import api
from crom_cli.artifacts.description import open_artifact
from crom_cli.config.document import Document
from crom_cli.config.load import load_model
from crom_cli.errors import InputError
from crom_cli.geometry import meshing
from crom_cli.inputs import resolve_model
from crom_cli.runtime.hdf5 import replace_record
from crom_cli.stages.run import run
from tests.helpers import CROM, DATA, MPIEXEC, crom, refusal, report, rows_of, shell, shorten_enrichment, write_yaml

DIAMOND = "# in µm\n30 0\n0 30\n-30 0\n0 -30\n".encode("cp1252")
POST = {"outline": "post.dat", "scale": 0.01}
CASE = {
    "layout": {"rows": ["post post"]},
    "boundaries": {"left": {"velocity": [0.2, 0], "profile": "parabolic"}, "right": "outflow"},
}
MODEL = {
    "components": {"post": {"obstacles": [POST, {"shape": "circle", "center": [9, 9]}]}},
    "mesh": {"side_edges": 3, "obstacle_size": 0.3},
    "sampling": {"samples": 8, "array": [2, 1], "walls": 1, "inflow": [[0.1, 0.3], [0, 0.01]]},
    "basis": {"velocity": 10, "pressure": 6},
    "case": CASE,
}
OF_POST = [
    "components.post: post.dat is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8",
    "components.post.obstacles[1]: lies outside the cell, which is 1 by 1; lengths are in cell widths",
]
HERE = ("model.yaml", "--workdir", ".")
MISREAD = "components.post: crom now reads post.dat as another geometry"
MESH_OF = meshing.mesh_of

pytestmark = pytest.mark.usefixtures("scratch")


def trained(folder, **changes):
    folder.mkdir(exist_ok=True)
    (folder / "post.dat").write_bytes(DIAMOND)
    run(resolve_model(write_yaml(folder / "model.yaml", MODEL | changes), workdir=folder).workspace)
    return folder


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("today"))


def trained_by_an_earlier_version(folder, component, **changes):
    """Its reader made the mesh of `component` from the file, and it recorded no readings."""

    def earlier_mesh_of(model, name):
        if name != "post":
            return MESH_OF(model, name)
        return MESH_OF(load_model(Document(MODEL | {"components": {name: component}}, "earlier", folder)), name)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(meshing, "mesh_of", earlier_mesh_of)
        trained(folder, **changes)
    forget_readings(folder)
    return folder


def forget_readings(folder):
    for path in folder.rglob("*.h5"):
        with open_artifact(path) as artifact:
            record = artifact.record.plain()
        record.pop("readings", None)
        replace_record(path, record)


@pytest.fixture(scope="module")
def misread(tmp_path_factory):
    return trained_by_an_earlier_version(tmp_path_factory.mktemp("misread"), POST | {"scale": 0.0101})


@pytest.fixture(scope="module")
def remeshed(tmp_path_factory):
    return trained_by_an_earlier_version(tmp_path_factory.mktemp("remeshed"), POST | {"obstacle_size": 0.15})


def enter(folder):
    shutil.copytree(folder, ".", dirs_exist_ok=True)


def artifacts():
    return {kind: Path(f"{kind}.h5").read_bytes() for kind in ("snapshots", "basis", "rom")}


def forbid_meshing(monkeypatch):
    monkeypatch.setattr(meshing, "mesh_of", lambda *_: pytest.fail("the component was read again"))


def printed(done):
    return [line.removeprefix("warning: ") for line in done.stderr.splitlines() if line.startswith("warning: ")]


def warnings_of(*arguments):
    """Return a command's warnings, having checked that the JSON and standard error each have them once."""
    done = crom(*arguments, "--json", "--no-picture")
    warnings = json.loads(done.stdout)["warnings"]
    assert sorted(printed(done)) == sorted(set(warnings)) == sorted(warnings)
    return warnings


def test_solve_has_a_readers_warnings_from_the_cache_too(monkeypatch):
    Path("post.dat").write_bytes(DIAMOND)
    write_yaml("model.yaml", MODEL)
    assert warnings_of("solve", Path("model.yaml").absolute()) == OF_POST
    forbid_meshing(monkeypatch)
    assert warnings_of("solve", "model.yaml") == OF_POST
    assert report("info", "model.yaml")["warnings"] == OF_POST
    assert api.load_prediction("runs/model/solution.h5").report["warnings"] == OF_POST
    Path("post.dat").rename("pin.txt")
    Path("model.yaml").write_text("\n\n" + Path("model.yaml").read_text().replace("post.dat", "pin.txt"))
    assert warnings_of("solve", "model.yaml") == [text.replace("post.dat", "pin.txt") for text in OF_POST]


def test_each_artifact_keeps_them(today, monkeypatch, caplog):
    enter(today)
    forbid_meshing(monkeypatch)
    for kind in ("components", "snapshots", "basis", "rom"):
        assert report("info", f"{kind}.h5")["warnings"] == OF_POST
    for kind in ("components", "basis", "rom"):
        Path(f"{kind}.h5").unlink()
    assert printed(crom("sample", *HERE, "--set", "sampling.samples=9")) == OF_POST
    crom("train", *HERE, "--set", "sampling.samples=9")
    crom("build", *HERE, "--set", "sampling.samples=9")
    assert warnings_of("predict", *HERE, "--set", "sampling.samples=9")[:2] == OF_POST
    Path("post.dat").unlink()
    assert warnings_of("predict", "rom.h5")[:2] == OF_POST
    monkeypatch.setattr(logging.getLogger("crom_cli"), "handlers", [caplog.handler])
    caplog.clear()
    assert api.load("rom.h5").predict().report["warnings"][:2] == OF_POST
    assert not caplog.messages


def test_run_has_the_warnings_of_yaml_and_csv_files_and_its_rom_keeps_them(today):
    enter(today)
    Path("rows.csv").write_text("My device\npost,post\n")
    model = MODEL | {"case": CASE | {"layout": {"file": "rows.csv"}}}
    model["basis"] = MODEL["basis"] | {"supremizers": 5}
    Path("model.yaml").write_bytes(b"# \xb5m\n" + json.dumps(model).encode())
    warnings = warnings_of("run", *HERE)
    assert warnings[0].startswith("model.yaml is not UTF-8")
    assert warnings[1:3] == OF_POST
    assert warnings[3].startswith("rows.csv:1: skipped as a title")
    assert any("fewer supremizers" in text for text in warnings)
    assert warnings_of("predict", "rom.h5") == warnings
    assert warnings[3] not in warnings_of("predict", "rom.h5", write_yaml("other.yaml", CASE))


def test_many_cases_each_have_them_and_print_them_once(today):
    enter(today)
    write_yaml("a.yaml", CASE)
    Path("b.yaml").write_bytes(b"# \xb5m\n" + json.dumps(CASE).encode())
    done = crom("predict", *HERE, "a.yaml", "b.yaml", "--json")
    first, second = (case["warnings"] for case in json.loads(done.stdout)["cases"])
    assert first[:2] == second[:2] == OF_POST
    assert [text.split()[0] for text in second if text not in first] == ["b.yaml"]
    assert [done.stderr.count(text) for text in second[:3]] == [1, 1, 1]
    assert [row["warnings"] for row in rows_of("predictions.csv")] == [" | ".join(first), " | ".join(second)]


def test_learning_has_them_and_its_own(today, monkeypatch):
    enter(today)
    shorten_enrichment(monkeypatch)
    monkeypatch.setattr("crom_cli.enrichment.evaluation._NEARBY_ALLOWANCE", 1e-6)
    monkeypatch.setattr("crom_cli.enrichment.rounds._MOST_ROUNDS", 1)
    *of_post, own = warnings_of("run", *HERE, "--learn", "--tolerance", 0.9)
    assert of_post == OF_POST
    assert "designs near this one are off" in own
    assert api.learn("model.yaml", tolerance=0.9, workdir=".").predict().report["warnings"][:3] == [*OF_POST, own]


def test_a_failure_has_them(today):
    enter(today)
    done = shell(CROM, "predict", "rom.h5", "--json", "--tolerance", "1e-6")
    assert json.loads(done.stdout)["warnings"] == printed(done) == OF_POST


def test_a_warning_follows_the_settings(monkeypatch):
    def mesh_of(model, name):
        meshing.log.warning("%g wide, with %d species", model.settings.cell_width, len(model.settings.species))
        return MESH_OF(model, name)

    Path("post.dat").write_bytes(DIAMOND)
    monkeypatch.setattr(meshing, "mesh_of", mesh_of)
    for changes, text in (
        ({"species": {"a": {"diffusivity": 1}}}, "1 wide, with 1 species"),
        ({}, "1 wide, with 0 species"),
        ({"cell_size": 2}, "2 wide, with 0 species"),
    ):
        (entry,) = resolve_model(write_yaml("model.yaml", MODEL | changes)).workspace.components().values()
        assert entry.reading.warnings == (f"components.post: {text}", *OF_POST)


@pytest.mark.parametrize(("dimensions", "component"), [(2, POST), (3, {"shape": "box", "size": [2, 0.4, 0.4]})])
def test_meshing_depends_on_no_setting_beyond_the_reading_key(dimensions, component):
    """If this fails, add the setting to `reading_key`."""
    used = set()

    class Watched:
        def __getattr__(self, key):
            used.add(key)
            return getattr(model.settings, key)

    Path("post.dat").write_bytes(DIAMOND)
    data = {"dimensions": dimensions, "components": {"c": component}, "mesh": {"side_edges": 2, "obstacle_size": 0.5}}
    model = load_model(Document(data, "model", Path()))
    MESH_OF(replace(model, settings=Watched()), "c")
    assert used <= {"components", "mesh", "dimensions", "box", "cell_size", "cell_width", "cell_lengths", "species"}


def test_samples_on_another_mesh_of_the_geometry_stay_current(remeshed):
    enter(remeshed)
    before = artifacts()
    assert "run 'crom info' on the model file" in warnings_of("predict", "rom.h5")[0]
    assert warnings_of("run", *HERE)[:2] == OF_POST
    with pytest.MonkeyPatch.context() as patch:
        forbid_meshing(patch)
        assert warnings_of("predict", "rom.h5")[:2] == OF_POST
        assert "stale" not in crom("info", *HERE).stdout
        assert artifacts() == before
        assert "1 to solve, 8 kept" in crom("sample", *HERE, "--set", "sampling.samples=9").stderr
    crom("solve", *HERE, "--no-picture")
    cached, sampled = (report("info", f"{kind}.h5")["components"]["post"] for kind in ("components", "snapshots"))
    assert cached["triangles"] < sampled["triangles"]


def test_learning_goes_on_from_such_samples(remeshed, monkeypatch):
    enter(remeshed)
    shorten_enrichment(monkeypatch)
    triangles = report("info", "rom.h5")["components"]["post"]["triangles"]
    assert warnings_of("run", *HERE, "--learn", "--tolerance", 0.01)[:2] == OF_POST
    facts = report("info", "rom.h5")
    assert facts["learned"]["samples"] > 8
    assert facts["components"]["post"]["triangles"] == triangles


def test_ranks_check_an_earlier_model_and_a_later_predict_imports_no_reader(remeshed):
    enter(remeshed)
    done = shell(*MPIEXEC, CROM, "predict", *HERE, "--json", "--no-picture")
    assert json.loads(done.stdout)["warnings"] == printed(done)
    assert printed(done)[:2] == OF_POST
    done = shell(Path(CROM).with_name("python"), "-X", "importtime", CROM, "predict", *HERE, "--json")
    assert json.loads(done.stdout)["warnings"][:2] == OF_POST
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"gmsh", "shapely", "scipy", "firedrake", "crom_cli.geometry.meshing"}


def test_a_check_is_remembered_where_the_work_folder_takes_nothing(remeshed, monkeypatch, scratch):
    enter(remeshed)
    Path("readings").touch()  # permissions would not stop root
    monkeypatch.setenv("XDG_CACHE_HOME", str(scratch / "own"))
    states = report("info", *HERE)
    (remembered,) = Path("own").rglob("*.json")
    remembered.write_text('{"key"')
    assert report("info", *HERE) == states
    forbid_meshing(monkeypatch)
    assert report("info", *HERE) == states


def test_samples_of_a_misread_file_are_stale_and_say_why(misread, today):
    enter(misread)
    before = artifacts()
    assert [MISREAD in state for state in report("info", *HERE).values()] == [True] * 3
    for arguments in (("predict", *HERE), ("train", *HERE), ("build", *HERE), ("predict", "rom.h5")):
        assert MISREAD in refusal(*arguments)
    with pytest.raises(InputError, match=MISREAD):
        api.load("model.yaml", workdir=".")
    assert artifacts() == before
    done = crom("run", *HERE, "--json", "--no-picture")
    assert done.stderr.count(f"warning: the earlier samples are stale: {MISREAD}") == 1
    assert "8 to solve, 0 kept" in done.stderr
    right = api.load(today / "rom.h5").predict().report["pressure_drop"]
    assert json.loads(done.stdout)["pressure_drop"] == pytest.approx(right, rel=1e-6)


def test_learning_drops_them_too(misread, monkeypatch):
    enter(misread)
    shorten_enrichment(monkeypatch)
    assert crom("run", *HERE, "--learn", "--tolerance", 0.2, "--no-picture").stderr.count(MISREAD) == 1
    with open_artifact(Path("snapshots.h5")) as snapshots:
        assert not snapshots.record.learned.has_random_samples


def test_an_unfinished_run_on_a_misread_file_is_not_resumed(monkeypatch):
    Path("post.dat").write_bytes(DIAMOND)
    write_yaml("model.yaml", MODEL)
    crom("sample", *HERE, "--shard", "1/2")
    Path("other.dat").write_text("20 0\n0 30\n-30 0\n0 -30\n")
    other = load_model(Document(MODEL | {"components": {"post": POST | {"outline": "other.dat"}}}, "m", Path()))
    monkeypatch.setattr(meshing, "mesh_of", lambda _, name: MESH_OF(other, name))
    monkeypatch.setattr("crom_cli.artifacts.reading.READER_VERSION", 1000)  # all that a correction needs
    log = crom("sample", *HERE).stderr
    assert MISREAD in log
    assert "8 to solve, 0 kept" in log


def test_samples_from_before_a_misread_component_was_added_stay(scratch):
    trained(scratch, components={"open": {}}, case=None)
    both = MODEL["components"] | {"open": {}}
    trained_by_an_earlier_version(scratch, {"shape": "circle"}, components=both, basis={"velocity": 5, "pressure": 3})
    assert "8 to solve, 8 kept" in crom("sample", *HERE).stderr


def test_a_file_that_is_now_refused_serves_no_samples(remeshed):
    def mesh_of(model, name):
        raise model.document.error(("components", name), "post.dat has two outlines")

    enter(remeshed)
    before = artifacts()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(meshing, "mesh_of", mesh_of)
        for command in ("predict", "run", "sample", "solve"):
            assert "components.post: post.dat has two outlines" in refusal(command, *HERE)
    assert artifacts() == before
    assert "stale" not in crom("info", *HERE).stdout


def test_a_model_that_cannot_be_checked_here_predicts_with_a_warning(remeshed):
    enter(remeshed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "crom_cli.geometry.meshing", None)
        assert "cannot be read here" in warnings_of("predict", *HERE)[0]
    assert warnings_of("predict", *HERE)[:2] == OF_POST


def test_built_in_shapes_stay_current_even_if_the_mesher_changes_them(scratch):
    components = {"post": {"obstacles": [{"shape": "circle"}, {"shape": "circle", "center": [9, 9]}]}}
    trained_by_an_earlier_version(scratch, {"shape": "circle", "radius": 0.26}, components=components)
    outside, difference, *_ = warnings_of("predict", "rom.h5")
    assert outside == OF_POST[1]
    assert "the samples are on an earlier version's mesh" in difference
    assert "stale" not in crom("info", *HERE).stdout


@pytest.mark.parametrize(("stored", "is_remade"), [("format-4", False), ("format-6", True)], ids=["2-D", "3-D"])
def test_an_earlier_cache_is_remade_only_where_it_may_be_wrong(stored, is_remade):
    enter(DATA / stored)
    before = artifacts()
    assert ("assembling" in crom("solve", *HERE, "--no-picture").stderr) == is_remade
    assert artifacts() == before
