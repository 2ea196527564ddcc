"""Cells with few mirror planes, whose meshes gmsh leaves coarse inside."""

import gmsh
import numpy as np
import pytest

from crom_cli.geometry.gmsh_bridge import gmsh_session
from crom_cli.geometry.neighbour_search import search_tree
from tests.geometry.solids.measures import box, curved_wall_area, mesh, sphere
from tests.helpers import report, write_yaml


def test_a_step_sphere_has_the_pressure_drop_of_a_built_in_one_on_the_advised_mesh(scratch):
    with gmsh_session():
        gmsh.model.occ.addSphere(0, 0, 0, 0.3)
        gmsh.model.occ.synchronize()
        gmsh.write("bead.step")
    case = {
        "layout": {"rows": ["c"]},
        "boundaries": {"left": {"flow_rate": 1, "profile": "parabolic"}, "right": "outflow"},
    }
    model = {"dimensions": 3, "equations": "stokes", "viscosity": 1, "case": case}
    beads = {"step": "bead.step"}, {"step": "bead.step", "side_edges": 8}, sphere(0.3)
    coarse, advised, built_in = (
        report("solve", write_yaml("m.yaml", model | {"components": {"c": bead}}), "--no-picture") for bead in beads
    )
    assert "give it 'side_edges: 8'" in coarse["warnings"][0]
    assert not advised["warnings"]
    assert advised["pressure_drop"] == pytest.approx(built_in["pressure_drop"], rel=0.01)


def test_halving_keeps_a_mesh_conforming_and_symmetric():
    """Any facet without its twin would count as a wall."""
    cell = mesh(box([0.3, 0.2, 0.25], [0.45, 0.5, 0.5]))
    assert curved_wall_area(cell) == pytest.approx(0.37)
    centres = cell.vertices[cell.simplices].mean(axis=1)
    assert search_tree(centres).query(np.abs([0, 1, 0] - centres))[0].max() < 1e-9


def test_a_built_in_sphere_with_no_mirror_plane_is_reported(caplog):
    bead = sphere(0.3, [0.47, 0.52, 0.54])
    mesh(bead | {"side_edges": 8})
    assert not caplog.text
    mesh(bead)
    assert "give it 'side_edges: 8'" in caplog.text
