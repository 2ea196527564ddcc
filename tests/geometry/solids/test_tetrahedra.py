"""Meshes of 3-D cells, against their exact volumes."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from crom_cli.errors import InputError
from tests.geometry.solids.measures import box, cylinder, mesh, solid_volume, sphere, spheres, together
from tests.gmsh_files import step_ring

BALL = 4 / 3 * math.pi


def on_side(cell, side):
    """The centres of its triangles, in order."""
    corners = cell.vertices[cell.simplices]
    is_on = cell.box.is_on(side, corners)
    rows = is_on.sum(axis=1) == 3
    return np.unique(corners[rows][is_on[rows]].reshape(-1, 3, 3).mean(axis=1)[:, side.tangents].round(7), axis=0)


SOLIDS = {
    "sphere": ({"shape": "sphere", "radius": 0.3}, BALL * 0.3**3),
    "wrapped anywhere": (spheres(0.3, [0.1, 0.37, 0.85]), BALL * 0.3**3),
    "body-centred": (spheres(0.35, [0, 0, 0], [0.5, 0.5, 0.5]), 2 * BALL * 0.35**3),
    "face-centred": (spheres(0.3, [0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]), 4 * BALL * 0.3**3),
    "touching": ({"shape": "sphere", "radius": 0.5}, BALL / 8),
    "overlapping": ({"shape": "sphere", "radius": 0.55}, BALL * 0.55**3 - 2 * math.pi * 0.05**2 * 1.6),
    "endless cylinder": ({"shape": "cylinder", "axis": [0, 2, 0], "radius": 0.2}, math.pi * 0.04),
    "slanted cylinder": (
        {"shape": "cylinder", "axis": [1, 1, 0], "radius": 0.2, "wrap": True},
        math.pi * 0.04 * 2**0.5,
    ),
    "strut": (
        {"shape": "strut", "points": [[0.2, 0.3, 0.5], [0.8, 0.7, 0.5]], "radius": 0.15},
        math.pi * 0.0225 * 0.52**0.5,
    ),
    "long and off centre": (
        {"shape": "strut", "points": [[0.3, 0.5, -40], [0.3, 0.5, 9]], "radius": 0.15},
        math.pi * 0.0225,
    ),
    "a corner alone": ({"shape": "box", "size": [10, 10, 10], "center": [-4.7, -4.8, 5.9]}, 0.006),
    "half buried": (
        {
            "obstacles": [
                {"shape": "sphere", "radius": 0.35},
                {"shape": "sphere", "radius": 0.2, "center": [0.7, 0.5, 0.5]},
            ]
        },
        0.1822,
    ),
    "turned box": ({"shape": "box", "size": [0.5, 0.3, 0.2], "axis": [1, 2, 3], "rotate": 25}, 0.03),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_a_mesh_leaves_out_the_volume_of_its_solids(name):
    assert solid_volume(mesh(SOLIDS[name][0])) == pytest.approx(SOLIDS[name][1], rel=0.015)


FLUIDS = {
    "pipe": (cylinder(0.3, [1, 0, 0], invert=True), math.pi * 0.09),
    "crossing pipes": (  # less the Steinmetz solid that they share
        together(cylinder(0.2, [1, 0, 0], invert=True), cylinder(0.2, [0, 1, 0], invert=True)),
        2 * math.pi * 0.04 - 16 / 3 * 0.2**3,
    ),
    "wrapped": (sphere(0.3, [0.1, 0, 0.85], invert=True, wrap=True), BALL * 0.3**3),
    "a pipe with a bead": (
        together(sphere(0.2), cylinder(0.35, [0, 0, 1], invert=True)),
        math.pi * 0.35**2 - BALL / 125,
    ),
    "the mirror image of a solid": (
        together(sphere(0.2, [0.25, 0.5, 0.5], invert=True), sphere(0.2, [0.75, 0.5, 0.5])),
        BALL * 0.2**3,
    ),
}


@pytest.mark.parametrize("name", FLUIDS)
def test_the_fluid_is_the_union_of_the_inverted_shapes_less_the_others(name):
    assert 1 - solid_volume(mesh(FLUIDS[name][0])) == pytest.approx(FLUIDS[name][1], rel=0.015)


def test_a_step_file_is_placed_like_a_drawing(scratch):
    step_ring("ring.step")  # of radii 3 and 1, around (5, 5, 5)
    with pytest.raises(InputError, match="is 8 mm long; give it a 'radius'"):
        mesh({"step": "ring.step"})
    for placing in ({"radius": 0.4}, {"scale": 0.1, "keep_position": True}):
        cell = mesh({"step": "ring.step", **placing})
        assert solid_volume(cell) == pytest.approx(2 * math.pi**2 * 0.3 * 0.1**2, rel=0.015)
        assert np.linalg.norm(cell.vertices - 0.5, axis=1).min() < 0.2 + 1e-6  # the hole is fluid


def test_a_damaged_step_file_is_refused_although_it_crashes_the_reader(scratch):
    lines = step_ring(Path("ring.step")).read_text().splitlines()
    Path("ring.step").write_text("\n".join(line for line in lines if "VERTEX_POINT" not in line))
    with pytest.raises(InputError, match=r"ring.step (is damaged|has 0 solids)"):
        mesh({"step": "ring.step"})


@pytest.mark.parametrize("seed", range(4))
def test_a_turned_box_is_mirrored_only_where_it_is_symmetric(seed):
    axis, angle = np.eye(3)[seed % 3], np.random.default_rng(seed).uniform(5, 40)
    cell = mesh({"shape": "box", "size": [0.6, 0.3, 0.2], "axis": axis.tolist(), "rotate": angle})
    corner = Rotation.from_rotvec(angle * axis, degrees=True).apply([0.3, 0.15, 0.1]) + 0.5
    assert np.linalg.norm(cell.vertices - corner, axis=1).min() < 1e-9
    assert solid_volume(cell) == pytest.approx(0.036)


def test_sides_that_no_solid_crosses_have_one_mesh():
    cells = [mesh(item, cell_size=[1, 1.5, 1]) for item in ({}, SOLIDS["sphere"][0], SOLIDS["turned box"][0])]
    for side in cells[0].box.sides:
        for cell in cells:
            np.testing.assert_array_equal(on_side(cell, side), on_side(cells[0], side.opposite))


@pytest.mark.parametrize(
    ("component", "settings", "cause"),
    [
        ({"shape": "circle"}, {}, "this is a 2-D shape"),
        ({"shape": "sphere"}, {"dimensions": 2}, "add 'dimensions: 3'"),
        ({"shape": "sphere", "center": [0.5, 0.5]}, {}, "expected three values"),
        ({"shape": "sphere", "radius": 2}, {}, "leave no fluid"),
        ({"shape": "sphere", "radius": 1e-3}, {}, "lengths are in cell widths"),
        ({"shape": "sphere", "center": [5, 5, 5]}, {}, "lies outside the cell"),
        ({"shape": "strut", "points": [[0, 0, 0], [0, 0, 0]], "radius": 0.1}, {}, "two different points"),
        ({"shape": "cylinder", "axis": [0, 0, 0]}, {}, "axis: is zero"),
        ({"step": "model.step"}, {}, "not a STEP file"),
        ({"shape": "strut", "points": [[0.8, -0.5, 0], [1.5, 0.2, 0]], "radius": 0.1}, {}, "miss the cell"),
        ({"mesh": "cell.msh"}, {}, "give the solid as a 'step' file"),
        ({"shape": "sphere"}, {"mesh": {"obstacle_size": 0.005}}, "past the limit of 60000"),
        (sphere(0.2, [5, 5, 5], invert=True), {}, "is the fluid, but lies outside"),
        (box([2, 2, 2], invert=True), {}, "inverted shapes fill the cell"),
        ({}, {"depth": 0.1}, "in 3-D they are walls"),
    ],
)
def test_a_faulty_cell_is_refused_with_its_cause(scratch, component, settings, cause):
    Path("model.step").write_text("solid made of triangles")
    with pytest.raises(InputError, match=cause):
        mesh(component, **settings)
