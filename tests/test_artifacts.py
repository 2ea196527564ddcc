"""Staleness, damaged files, and the files of earlier versions."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import DATA, crom, probe_values, refusal, relative, report

from crom_cli import api
from crom_cli.store.artifact import write_artifact

KINDS = ("snapshots", "basis", "rom")


def remade_by(*settings):
    def stamps():
        return {kind: Path(f"runs/tiny/{kind}.h5").stat().st_mtime_ns for kind in KINDS}

    before = stamps()
    crom("run", "tiny.yaml", *(word for setting in settings for word in ("--set", setting)))
    return [kind for kind, stamp in stamps().items() if stamp != before[kind]]


def test_run_redoes_only_what_changed(workspace):
    assert remade_by("solver.face_modes=5", "inflow.velocity=[0.1, 0.4]") == []
    assert remade_by("eqp.tolerance=0.2") == ["rom"]
    assert remade_by("basis.velocity=12") == ["basis", "rom"]
    assert remade_by("basis.velocity=12", "sampling.samples=71") == list(KINDS)


@pytest.mark.parametrize(
    ("command", "setting", "cause"),
    [
        ("predict", "basis.velocity=20", "rom.h5 is stale: basis.velocity was 36 and is now 20"),
        ("build", "basis.pressure=9", "basis.h5 is stale: basis.pressure was 30 and is now 9; run 'crom train'"),
        ("train", "mesh.side_edges=7", "snapshots.h5 is stale: mesh.side_edges was 6 and is now 7; run 'crom sample'"),
        ("train", "components.circle.radius=0.2", "components.circle.radius was added"),
        ("train", "basis.velocity=290", "more modes (290) than 'circle' has snapshots"),
    ],
)
def test_a_stale_artifact_is_named_with_the_setting(workspace, command, setting, cause):
    assert cause in refusal(command, "tiny.yaml", "--set", setting)


def test_sizes_by_missing_energy_and_per_component(workspace):
    settings = ("basis.velocity=0.05", "basis.pressure=0.02", "basis.components.empty={velocity: 9, supremizers: 2}")
    log = crom("run", "tiny.yaml", *(word for setting in settings for word in ("--set", setting))).stderr
    circle, empty = report("info", "runs/tiny/rom.h5")["components"].values()
    assert 0.04 < circle["missing_energy"]["velocity"] <= 0.05
    assert 0.015 < circle["missing_energy"]["pressure"] <= 0.02
    assert (empty["velocity_modes"], empty["supremizers"], circle["supremizers"]) == (9, 2, circle["pressure_modes"])
    assert "warning: empty has fewer supremizers" in log


def test_unusable_files_get_a_clear_error(workspace):
    whole = Path("runs/tiny/rom.h5").read_bytes()
    Path("cut.h5").write_bytes(whole[: len(whole) // 2])
    Path("text.h5").write_text("hello")
    h5py.File("foreign.h5", "w").close()
    for name in ("newer.h5", "linked.h5"):
        Path(name).write_bytes(whole)
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with h5py.File("linked.h5", "r+") as file:
        del file["components/circle/tensor"]
        file["components/circle/tensor"] = h5py.ExternalLink("runs/tiny/rom.h5", "components/circle/tensor")
    causes = {
        "cut.h5": "cut short",
        "text.h5": "not an HDF5 file",
        "foreign.h5": "crom did not write it",
        "newer.h5": "upgrade crom",
    }
    for name, cause in (causes | {"linked.h5": "is damaged", "runs/tiny/basis.h5": "holds 'basis'"}).items():
        assert cause in refusal("predict", name)


def test_a_result_never_replaces_another_kind_of_file(workspace):
    for target in ("runs/tiny/rom.h5", "tiny.yaml"):
        before = Path(target).read_bytes()
        assert target in refusal("predict", "tiny.yaml", "-o", target)
        assert Path(target).read_bytes() == before


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.h5"
    write_artifact(path, "basis", {}, {"x": np.arange(3)})
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError):
        write_artifact(path, "basis", {}, {"x": np.arange(9), "y": lambda: 1 / 0})
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("stored", sorted(DATA.glob("format-*")), ids=lambda path: path.name)
def test_files_of_every_format_version_still_work(scratch, stored):
    """Never regenerate these folders: a new format version adds one."""
    shutil.copytree(stored, scratch, dirs_exist_ok=True)
    expected = json.loads(Path("expected.json").read_text())
    kinds = {report("info", path)["kind"] for path in Path().rglob("*.h5")}
    assert kinds == {"components", "plan", "chunk", "snapshots", "basis", "rom", "prediction", "solution", "reference"}
    for kind, answers in expected.items():
        prediction = api.load_prediction(f"{kind}.h5")
        assert prediction.report["force"] == answers["force"]
        assert relative(prediction.at(probe_values(answers, "xy")), probe_values(answers)) < 1e-6
    for remove in ("prediction.h5", "rom.h5", "basis.h5"):
        Path(remove).unlink()
        done = crom("run", "model.yaml", "--workdir", ".", "--json")
        assert "to solve" not in done.stderr
        assert relative(probe_values(json.loads(done.stdout)), probe_values(expected["prediction"])) < 1e-3
        if remove == "rom.h5":
            Path(remove).unlink()
    log = crom(
        "sample", "model.yaml", "--workdir", ".", "--set", "sampling.samples=12"
    ).stderr  # one sample waits in the journal
    assert "1 to solve, 11 kept" in log
