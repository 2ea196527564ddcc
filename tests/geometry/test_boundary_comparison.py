"""Meshes of one geometry compare as the same, whatever their sizes, and those of two do not."""

from pathlib import Path

import numpy as np
import pytest

from crom_cli.config.document import Document
from crom_cli.config.load import load_model
from crom_cli.geometry.boundary_comparison import farthest_difference
from crom_cli.geometry.meshing import mesh_of

COARSE = (2, 0.5)
FINE = (5, 0.06)
POST = {"shape": "circle", "radius": 0.3}
SQUARE = [[0.3, 0.3], [0.7, 0.3], [0.7, 0.7], [0.3, 0.7]]


def meshed(component, sizes, dimensions=2):
    mesh = dict(zip(("side_edges", "obstacle_size"), sizes, strict=True))
    model = {"dimensions": dimensions, "components": {"c": component}, "mesh": mesh}
    return mesh_of(load_model(Document(model, "model", Path())), "c")


def polygon(points):
    return {"shape": "polygon", "points": np.asarray(points).tolist()}


def ring(radii):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    return polygon(0.5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


def blob(seed):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    waves = (random.normal(0, 0.04 / count) * np.cos(count * angles + random.uniform(0, 6)) for count in range(2, 8))
    return ring(0.3 + sum(waves))


@pytest.mark.parametrize(
    "component",
    [{}, {"shape": "star"}, {"shape": "circle", "radius": 0.5}, {"shape": "ellipse", "radii": [0.45, 0.05]}]
    + [blob(seed) for seed in range(3)],
)
def test_two_meshes_of_one_outline_are_the_same(component):
    assert farthest_difference(meshed(component, COARSE), meshed(component, FINE)) is None


def test_a_circle_is_the_same_as_its_fine_polyline():
    assert farthest_difference(meshed(POST, COARSE), meshed(ring(np.full(900, 0.3)), COARSE)) is None


@pytest.mark.parametrize(
    ("one", "other", "place"),
    [
        (POST, POST | {"radius": 0.301}, None),
        (POST, ring(np.full(12, 0.3)), None),  # whose corners are the coarse circle's vertices
        (POST, {"obstacles": [POST, {"shape": "circle", "radius": 0.002, "center": [0.1, 0.2]}]}, [0.1, 0.2]),
        (POST, {"obstacles": [POST, {"shape": "circle", "radius": 0.003, "center": [0.79, 0.577]}]}, [0.79, 0.577]),
        (polygon(SQUARE), polygon([*SQUARE, [0.3, 0.42], [0.302, 0.41], [0.3, 0.4]]), [0.302, 0.41]),
    ],
    ids=["radius", "facets", "speck", "bump", "notch"],
)
def test_a_small_change_shows_on_a_coarse_mesh(one, other, place):
    meshes = [meshed(one, COARSE), meshed(other, COARSE)]
    for found in (farthest_difference(*meshes), farthest_difference(*meshes[::-1])):
        assert found is not None
        assert place is None or np.linalg.norm(found - place) < 0.01


def test_solids():
    rod = {"shape": "cylinder", "radius": 0.3}  # whose edges on the sides are straightened
    coarse = meshed(rod, COARSE, 3)
    assert farthest_difference(coarse, meshed(rod, (3, 0.15), 3)) is None
    assert farthest_difference(coarse, meshed(rod | {"radius": 0.31}, (3, 0.15), 3)) is not None
    bead = {"shape": "sphere", "radius": 0.03, "center": [0.1, 0.1, 0.5]}
    found = farthest_difference(coarse, meshed({"obstacles": [rod, bead]}, COARSE, 3))
    assert np.linalg.norm(found - bead["center"]) < 0.031
