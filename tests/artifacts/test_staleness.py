"""What is stale, and what is redone."""

from pathlib import Path

import pytest

from tests.helpers import crom, refusal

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
    ],
)
def test_a_stale_artifact_is_named_with_the_setting(workspace, command, setting, cause):
    assert cause in refusal(command, "tiny.yaml", "--set", setting)


def test_a_basis_has_no_more_modes_than_snapshots_and_images(workspace):
    train = ("train", "tiny.yaml", "--set", "basis.velocity=290", "--set")
    assert "more modes (290) than 'circle' has snapshots (" in refusal(*train, "basis.symmetry=false")
    assert "can have snapshots and images (192)" in refusal("run", *train[1:], "sampling.samples=4")
