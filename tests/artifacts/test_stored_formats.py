"""The files of earlier versions."""

import json
import shutil
from pathlib import Path

import pytest

from crom_cli import api
from tests.helpers import DATA, crom, probe_values, relative, report, species_values


@pytest.mark.parametrize("stored", sorted(DATA.glob("format-*")), ids=lambda path: path.name)
def test_files_of_every_format_version_still_work(scratch, stored):
    """Never regenerate these folders: a new format version adds one."""
    shutil.copytree(stored, scratch, dirs_exist_ok=True)
    expected = json.loads(Path("expected.json").read_text())
    kinds = {report("info", path)["kind"] for path in Path().rglob("*.h5")}
    axes, fields = ("xyz", "uvwp") if "z" in expected["solution"]["probes"][0] else ("xy", "uvp")
    of_studies = {"reference"} if axes == "xy" else set()
    assert kinds == {"components", "plan", "chunk", "snapshots", "basis", "rom", "prediction", "solution", *of_studies}
    for kind, answers in expected.items():
        prediction = api.load_prediction(f"{kind}.h5")
        assert prediction.report["force"] == answers["force"]
        assert relative(prediction.at(probe_values(answers, axes)), probe_values(answers, fields)) < 1e-6
        for name, values in species_values(answers).items():
            assert relative(prediction.species_at(probe_values(answers, axes))[name], values) < 1e-6
    assert report("info", "rom.h5").get("warnings") == expected["prediction"].get("reader_warnings")
    for remove in ("prediction.h5", "rom.h5", "basis.h5"):
        Path(remove).unlink()
        done = crom("run", "model.yaml", "--workdir", ".", "--json")
        assert "to solve" not in done.stderr
        assert (
            relative(probe_values(json.loads(done.stdout), fields), probe_values(expected["prediction"], fields)) < 1e-3
        )
        for name, values in species_values(expected["prediction"]).items():
            assert relative(species_values(json.loads(done.stdout))[name], values) < 1e-3
        if remove == "rom.h5":
            Path(remove).unlink()
    log = crom(
        "sample", "model.yaml", "--workdir", ".", "--set", "sampling.samples=12"
    ).stderr  # one sample waits in the journal
    assert "1 to solve, 11 kept" in log


@pytest.mark.parametrize("stored", sorted(DATA.glob("format-*/learned")), ids=lambda path: path.parent.name)
def test_a_learned_model_still_predicts_and_its_unfinished_step_resumes(scratch, stored):
    shutil.copytree(stored, scratch, dirs_exist_ok=True)
    answers, samples = report("predict", "rom.h5"), report("info", "snapshots.h5")["samples"]
    assert answers["pressure_drop"] == pytest.approx(
        json.loads(Path("expected.json").read_text())["pressure_drop"], 1e-3
    )
    assert not [warning for warning in answers["warnings"] if "write 'feed' instead" not in warning]
    Path("later.yaml").write_text(Path("model.yaml").read_text() + "\nsolver: {linear_solver: two-level}")
    assert report("predict", "later.yaml", "--workdir", ".")["linear_solver"] == "two-level"
    log = crom("run", "model.yaml", "--workdir", ".", "--learn", "--tolerance", 0.1, "--verbose").stderr
    assert f"to solve, {samples + 1} kept" in log
