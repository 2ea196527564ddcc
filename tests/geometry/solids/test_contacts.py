"""Solids that touch each other or a side, against their exact areas."""

import math

import gmsh
import numpy as np
import pytest

from crom_cli.errors import InputError
from crom_cli.geometry.gmsh_bridge import gmsh_session
from crom_cli.geometry.graphs import connected_components
from tests.geometry.solids.measures import (
    box,
    curved_wall_area,
    cylinder,
    mesh,
    solid_volume,
    sphere,
    spheres,
    together,
)

SPECIES = {"species": {"a": {"diffusivity": 1}}}
FLOOR = box([2, 2, 0.4], [0.5, 0.5, 0])
TOUCHING = {  # each with its area over π
    "simple cubic": (sphere(0.5), 1),
    "body-centred": (spheres(0.433, [0, 0, 0], [0.5, 0.5, 0.5]), 8 * 0.433**2),
    "face-centred": (spheres(0.3536, [0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]), 16 * 0.3536**2),
    "a wire on a side": (cylinder(0.25, [0, 1, 0], [0.5, 0.5, 0.25]), 0.5),
    "a wire a hair above a side": (cylinder(0.25, [0, 1, 0], [0.5, 0.5, 0.2505]), 0.5),
    "a wire on a box": (together(FLOOR, cylinder(0.2, [0, 1, 0], [0.5, 0.5, 0.4])), 1 / math.pi + 0.4),
    "a bead on a box": (together(FLOOR, sphere(0.2, [0.45, 0.5, 0.4])), 1 / math.pi + 0.16),
    "crossed wires": (
        together(cylinder(0.25, [0, 1, 0], [0.5, 0.5, 0.25]), cylinder(0.25, [1, 0, 0], [0.5, 0.5, 0.75])),
        1,
    ),
    "a post a hair short": (cylinder(0.2, [0, 0, 1], length=0.9999), 0.4),
}


@pytest.mark.parametrize("name", TOUCHING)
def test_touching_solids_keep_their_surface(caplog, name):
    component, area = TOUCHING[name]
    assert curved_wall_area(mesh(component, **SPECIES)) == pytest.approx(math.pi * area, rel=0.02)
    assert not caplog.text


def test_the_solids_of_a_step_file_get_bridges_too(scratch):
    with gmsh_session():
        gmsh.model.occ.addCylinder(1.5, 0, 0.75, 0, 3, 0, 0.75)
        gmsh.model.occ.synchronize()
        gmsh.write("wire.step")
    cell = mesh({"step": "wire.step", "scale": 0.3333, "keep_position": True})
    assert curved_wall_area(cell) == pytest.approx(math.pi / 2, rel=0.02)
    assert np.linalg.norm(cell.vertices[:, [0, 2]] - [0.5, 0], axis=1).min() > 0.01


def test_bridges_that_hide_much_are_reported_if_there_are_species(caplog):
    fibre = cylinder(0.5, [0, 0, 1])
    hidden = 1 - curved_wall_area(mesh(fibre)) / math.pi
    assert not caplog.text
    mesh(fibre, **SPECIES)
    assert float(caplog.text.split("hide ")[1].split("%")[0]) == pytest.approx(100 * hidden, abs=0.3)


@pytest.mark.parametrize(
    ("component", "pieces"),
    [
        (box([0.7071, 0.7071, 2], rotate=45), 4),
        (together(box([0.5, 0.5, 2], [0.25, 0.25, 0.5]), box([0.5, 0.5, 2], [0.75, 0.75, 0.5])), 2),
    ],
    ids=["on the sides", "on each other"],
)
def test_edges_that_touch_part_the_fluid(component, pieces):
    cell = mesh(component)
    labels = connected_components(len(cell.vertices), cell.simplices[:, 1:].ravel(), cell.simplices[:, 0].repeat(3))
    assert labels.max() + 1 == pieces


@pytest.mark.parametrize(
    ("component", "floor"),
    [
        (box([0.4] * 3, [0.5, 0.5, 0.28284], rotate=45, axis=[1, 0, 0]), 0),
        (box([0.4] * 3, [0.5, 0.5, 0.28284], rotate=45, axis=[1, 0, 0], wrap=True), 0),
        (box([0.4] * 3, [0.5, 0.5, 0.3464], rotate=54.7356, axis=[1, -1, 0]), 0),
        (together(FLOOR, box([0.4] * 3, [0.5, 0.5, 0.48284], rotate=45, axis=[1, 0, 0])), 0.2),
    ],
    ids=["an edge on a side", "with its image", "a corner on a side", "an edge on a box"],
)
def test_a_cube_that_touches_but_for_rounding_is_meshed(component, floor):
    assert solid_volume(mesh(component)) == pytest.approx(0.4**3 + floor, rel=1e-4)


def test_a_rod_that_lies_in_a_pipe_is_refused_with_their_contact():
    cell = together(cylinder(0.4, [1, 0, 0], invert=True), cylinder(0.2, [1, 0, 0], [0.5, 0.5, 0.3]))
    with pytest.raises(InputError, match=r"two solids touch, or all but, at \(.*0.100\)"):
        mesh(cell)


def test_a_contact_that_cannot_be_meshed_is_named():
    blocks = together(box([0.2, 0.1, 0.1], [0.4, 0.5, 0.5]), box([0.2, 0.1, 0.1], [0.60015, 0.5, 0.5]))
    with pytest.raises(InputError, match=r"two solids touch, or all but, at \(0.500, .*stand apart"):
        mesh(blocks, mesh={"side_edges": 2, "obstacle_size": 0.5})
