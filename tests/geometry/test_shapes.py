"""Obstacle outlines."""

import numpy as np
import pytest

from crom_cli.config.components import Obstacle
from crom_cli.geometry.shapes import solids_of
from tests.helpers import refusal, write_yaml


def boundary(**settings):
    (solid,) = solids_of(Obstacle(**settings))
    return np.concatenate([curve.at(np.arange(200) / 200) for curve in solid.loop])


@pytest.mark.parametrize(("shape", "tip", "tips"), [("triangle", -1, 3), ("square", 1j, 4)])
def test_regular_shapes_have_tangent_arcs_at_their_tips(shape, tip, tips):
    loop = (boundary(shape=shape) - (0.5 + 0.5j)) / tip
    half_angle = np.pi / 2 - np.pi / tips
    assert loop.real.max() == pytest.approx(0.25 - 0.05 / np.cos(half_angle) + 0.05 * np.tan(half_angle))
    edges = np.roll(loop, -1) - loop
    assert np.abs(np.angle(edges / np.roll(edges, 1))).max() < 0.02


def test_centre_radius_and_rotation_move_a_shape():
    standard = boundary(shape="star") - (0.5 + 0.5j)
    assert np.abs(standard).min() == pytest.approx(0.15)
    moved = boundary(shape="star", center=(0.3, 0.6), radius=0.1, rotate=90)
    np.testing.assert_allclose(moved, 0.3 + 0.6j + 0.4j * standard, atol=1e-12)


@pytest.mark.parametrize(
    "points",
    [
        [[0, 0], [0, 0], [1, 0], [0, 1], [0, 0]],
        [[0, 0], [1, 0], [0, 1], [1e-5, 2e-5]],
        [[-0.002, 0], [1, 0], [0, 1], [0, -0.002]],
        [[0, 0], [1, 0], [1.004, 0], [1, 0], [0, 1]],
    ],
    ids=["repeats", "nearly closed", "overshoot", "spike"],
)
def test_small_faults_of_an_outline_are_mended(points):
    (solid,) = solids_of(Obstacle(shape="polygon", points=points))
    assert solid.polygon.area == pytest.approx(0.5)
    assert len(solid.loop) == 3


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        ({"shape": "circle", "radius": 30}, "leave no fluid"),
        ({"shape": "circle", "center": [30, 30]}, "lies outside the cell"),
        ({"shape": "circle", "radius": 3e-5}, "too small to mesh"),
        ({"shape": "ellipse", "radius": 0.2}, "'shape: ellipse' and 'radii' go together"),
        ({"shape": "rectangle", "size": [0.1, 0]}, "must be greater than 0"),
        ({"shape": "circle", "outline": "a.dxf"}, "either 'shape' or 'outline'"),
        ({"outline": "missing.dxf"}, "cannot be read"),
        ({"outline": "m.yaml"}, "must end in one of"),
        (
            {"shape": "polygon", "points": [[0.2, 0.2], [0.8, 0.8], [0.8, 0.2], [0.2, 0.8]]},
            "crosses itself at (0.5, 0.5)",
        ),
        ({"shape": "polygon", "points": [[0.2, 0.2], [0.4, 0.4], [0.8, 0.8]]}, "no area"),
        ({"shape": "square", "size": 0.4}, "takes a 'radius'"),
        ({"shape": "circle", "side_edges": 200, "obstacle_size": 0.0005}, "past the limit"),
        ({"mesh": "missing.msh"}, "cannot be read"),
        ({"mesh": "m.yaml"}, "not a Gmsh mesh"),
    ],
)
def test_impossible_geometry_is_refused(scratch, component, cause):
    message = refusal("sample", write_yaml("m.yaml", {"components": {"mine": component}, "sampling": {"samples": 1}}))
    assert "components.mine" in message
    assert cause in message
