"""Damaged files, and writes that fail."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from crom_cli import api
from crom_cli.runtime.hdf5 import TreeFile, write_tree
from tests.helpers import refusal, report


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
        del file["components/circle/condensed/1/tensor"]
        file["components/circle/condensed/1/tensor"] = h5py.ExternalLink(
            "runs/tiny/rom.h5", "components/circle/condensed/1/tensor"
        )
    causes = {
        "cut.h5": "cut short",
        "text.h5": "not an HDF5 file",
        "foreign.h5": "crom did not write it",
        "newer.h5": "upgrade crom",
    }
    for name, cause in (causes | {"linked.h5": "is damaged", "runs/tiny/basis.h5": "holds 'basis'"}).items():
        assert cause in refusal("predict", name)


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.h5"
    write_tree(path, "basis", {}, {"x": np.arange(3)})
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError):
        write_tree(path, "basis", {}, {"x": np.arange(9), "y": lambda: 1 / 0})
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "member", "command", "remedy"),
    [
        ("rom", "components/circle/condensed/1/tensor", "predict", "crom build"),
        ("rom", "record", "predict", "crom build"),
        ("snapshots", "components/circle/states", "train", "crom sample"),
        ("basis", "components/empty/velocity_modes", "build", "crom train"),
    ],
)
def test_a_flipped_bit_is_found(workspace, name, member, command, remedy):
    path = Path(f"runs/tiny/{name}.h5")
    with h5py.File(path) as file:
        offset = file[member].id.get_offset() + 40
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)
    for message in (refusal("info", path), refusal(command, "tiny.yaml")):
        assert "does not match its checksum" in message
        assert remedy in message


def test_any_rows_are_read_and_checked(tmp_path):
    values = np.random.default_rng(0).random((1001, 300))
    write_tree(tmp_path / "a.h5", "basis", {}, {"x": values.T.copy().T, "none": values[:0], "one": 3})
    file = TreeFile(tmp_path / "a.h5")
    file.verify()
    for rows in (slice(0), slice(1), slice(111, 113), slice(900, 2000), slice(None)):
        np.testing.assert_array_equal(file.array("x", rows), values[rows])


def test_sound_files_are_not_called_damaged(workspace):
    expected = report("predict", "tiny.yaml")["force"]
    with h5py.File("runs/tiny/rom.h5") as source, h5py.File("packed.h5", "w") as packed:

        def repack(name, node):
            if isinstance(node, h5py.Dataset):
                options = {"compression": "gzip", "shuffle": True} if node.size > 1 else {}
                packed.create_dataset(name, data=node[()], **options).attrs.update(node.attrs)

        packed.attrs.update(source.attrs)
        source.visititems(repack)
        assert report("predict", "tiny.yaml")["force"] == expected
    assert report("predict", "packed.h5")["force"] == expected
    model = api.load("packed.h5")
    with h5py.File("packed.h5") as file:
        assert file.attrs["kind"] == "rom"
        assert model.predict().report["force"] == pytest.approx(expected)
