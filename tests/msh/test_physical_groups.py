"""Which of a mesh is fluid, and which curves are walls."""

import numpy as np
import pytest

from crom_cli.errors import GeometryError
from crom_cli.msh.physical_groups import mesh_parts
from tests.gmsh_files import read_mesh, with_meshed_disk, with_plate
from tests.helpers import report, write_yaml


def area(mesh):
    corners = mesh.vertices[mesh.simplices]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2


@pytest.mark.parametrize(
    ("outer", "inner", "options"),
    [
        ("Fluid", "Solid", {}),
        ("water_domain", "x", {"version": 2.2}),
        ("domain", "CylinderBody", {"version": 2.2, "binary": 1}),
        ("", None, {"SaveAll": 1, "binary": 1}),
        (None, "obstacle", {"SaveAll": 1}),
    ],
)
def test_only_the_fluid_is_kept(tmp_path, outer, inner, options):
    mesh = read_mesh(with_meshed_disk(tmp_path / "a.msh", outer, inner, **options))
    assert area(mesh) == pytest.approx(1 - np.pi / 16, rel=0.01)


def test_unclear_surfaces_are_listed_and_can_be_chosen(tmp_path):
    path = with_meshed_disk(tmp_path / "a.msh", "alpha", "beta")
    with pytest.raises(GeometryError, match=r"'alpha', 'beta'.*'fluid:"):
        read_mesh(path)
    with pytest.raises(GeometryError, match=r"no group 'gamma'.*'alpha', 'beta'"):
        read_mesh(path, fluid=["gamma"])
    assert area(read_mesh(path, fluid=["Alpha"])) == pytest.approx(1 - np.pi / 16, rel=0.01)
    assert area(read_mesh(path, fluid=["alpha", "2"])) == pytest.approx(1)


def test_an_unclear_curve_is_a_wall_only_by_choice(tmp_path):
    path = with_plate(tmp_path / "a.msh", "gamma")
    with pytest.raises(GeometryError, match=r"'gamma'.*'walls:"):
        read_mesh(path)
    plain, slit = (read_mesh(path, walls=walls).on_boundary.sum() for walls in ([], ["gamma"]))
    assert slit == plain + 2 * 5
    assert read_mesh(with_plate(path, "noSlipWall")).on_boundary.sum() == slit
    assert read_mesh(with_plate(path, "interface")).on_boundary.sum() == plain


def test_a_guess_is_reported(scratch):
    with_meshed_disk(scratch / "a.msh", "fluid", "core", size=0.4)
    case = {"layout": {"rows": ["a"]}, "inflow": {"velocity": [0.1, 0]}}
    model = write_yaml("m.yaml", {"components": {"a": {"mesh": "a.msh"}}, "case": case})
    assert "'core' beside 'fluid', taken as solid" in report("solve", model)["warnings"][0]
    assert not report("solve", model, "--set", "components.a.fluid=fluid")["warnings"]


def test_groups_that_format_2_has_dropped_are_missed(tmp_path):
    options = {"version": 2.2, "SaveAll": 1}
    for path in (
        with_plate(tmp_path / "a.msh", "wall", **options),
        with_meshed_disk(tmp_path / "b.msh", "fluid", "solid", **options),
    ):
        with pytest.raises(GeometryError, match="SaveAll"):
            read_mesh(path)


def test_an_embedded_curve_in_no_group_is_noted_and_a_seam_is_not(tmp_path):
    embedded, seam = (with_plate(tmp_path / "a.msh", None, (4, -y), (4, y), SaveAll=1).read_bytes() for y in (0.5, 1))
    assert "in no group" in mesh_parts("a.msh", embedded, None, None).notes[0]
    assert not mesh_parts("a.msh", embedded, None, []).notes
    assert not mesh_parts("a.msh", seam, None, None).notes
