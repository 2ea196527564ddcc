"""The refinement of a mesh at its solids' sharp edges."""

import numpy as np
import pytest

from crom_cli.config import limits
from crom_cli.geometry.solids.sharp_edges import sharp_edges_of
from crom_cli.topology import simplex_edges
from tests.geometry.solids.measures import box, curved_wall_area, cylinder, mesh, solid_volume, sphere


def sharp_length(cell):
    ends = np.unique(np.sort(cell.simplices[:, simplex_edges(3)][sharp_edges_of(cell)], axis=-1), axis=0)
    return np.linalg.norm(np.diff(cell.vertices[ends], axis=1), axis=-1).sum()


@pytest.mark.parametrize("component", [sphere(0.05), cylinder(0.2, [1, 0, 0]), box([2, 0.4, 0.4], invert=True)])
def test_smooth_walls_and_a_ducts_corners_are_not_sharp(component):
    assert sharp_length(mesh(component)) == 0


def test_a_graded_mesh_is_conforming_and_keeps_its_curved_walls():
    """Any facet without its twin would count as a wall."""
    cell = mesh(cylinder(0.3, [1, 0, 0], length=0.1))
    assert sharp_length(cell) == pytest.approx(2 * 0.6 * np.pi, rel=0.01)
    assert curved_wall_area(cell) == pytest.approx(2 * np.pi * 0.3 * 0.4, rel=0.001)
    assert solid_volume(cell) == pytest.approx(np.pi * 0.009, rel=0.001)


def test_a_gap_that_is_too_narrow_to_resolve_is_reported(caplog):
    mesh(box([0.04, 0.7, 2]))
    assert not caplog.text
    mesh(box([0.04, 0.99, 2]), cell_size=[1, 1, 0.3])
    assert "too coarse for the gap of 0.01 cell widths" in caplog.text


def test_a_mesh_with_no_room_for_grading_is_reported(caplog, monkeypatch):
    monkeypatch.setattr(limits, "MESH_TETRAHEDRA", 2000)
    assert len(mesh(box([0.04, 0.7, 2])).simplices) < 2000
    assert "too coarse for its sharp edges" in caplog.text
