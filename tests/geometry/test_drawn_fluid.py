"""Shapes that are the fluid, and drawings that look as if they were."""

import numpy as np
import pytest
import shapely

from crom_cli.config.components import Obstacle
from crom_cli.config.load import load_model
from crom_cli.errors import InputError
from crom_cli.geometry.meshing import mesh_of
from crom_cli.geometry.shapes import solids_of
from tests.drawings import assert_warned, dxf
from tests.helpers import report, write_yaml

pytestmark = pytest.mark.usefixtures("scratch")

CHAMBER = [(0, 30), (25, 30), (35, 15), (65, 15), (75, 30), (100, 30)]
CHAMBER += [(x, 100 - y) for x, y in reversed(CHAMBER)]


def drawn(*shapes):
    """An outline of polygons, and of circles as (x, y, radius), in hundredths of the cell."""

    def draw(space):
        for shape in shapes:
            if isinstance(shape, tuple):
                space.add_circle(shape[:2], shape[2])
            else:
                space.add_lwpolyline(shape, close=True)

    return {"outline": str(dxf(draw)), "scale": 0.01, "keep_position": True}


def corners(*bounds):
    return list(shapely.box(*bounds).exterior.coords)[:-1]


def band(width, height, **keys):
    return {"shape": "rectangle", "size": [width, height], "invert": True, **keys}


def meshed(component):
    """Return the fluid's area, and how much of the left, right, bottom and top sides is open."""
    model = write_yaml("m.yaml", {"components": {"mine": component}, "mesh": {"side_edges": 6, "obstacle_size": 0.03}})
    mesh = mesh_of(load_model(model), "mine")
    fluid = shapely.union_all(shapely.polygons(mesh.vertices[mesh.simplices]))
    sides = [[(0, 0), (0, 1)], [(1, 0), (1, 1)], [(0, 0), (1, 0)], [(0, 1), (1, 1)]]
    return fluid.area, shapely.length(shapely.intersection(fluid, shapely.linestrings(sides)))


POST = {"shape": "circle", "radius": 0.1}
CASES = {
    "flush": (band(1, 0.4), 0.4, [0.4, 0.4, 0, 0], ""),
    "beyond the sides": (band(3, 0.4), 0.4, [0.4, 0.4, 0, 0], ""),
    "a rounding short": (band(0.999, 0.4), 0.4, [0.4, 0.4, 0, 0], ""),
    "the whole cell": (band(0.9999, 1.0001), 1, [1, 1, 1, 1], ""),
    "well short": (band(0.99, 0.4), 0.396, [0, 0, 0, 0], "just short of the cell's side"),
    "a cross with a post": (
        {"obstacles": [POST, band(1, 0.4), band(0.4, 1)]},
        0.64 - 0.01 * np.pi,
        [0.4, 0.4, 0.4, 0.4],
        "",
    ),
    "a post across the wall": (
        band(1, 0.4, obstacles=[POST | {"center": [0.5, 0.3]}]),
        0.4 - 0.005 * np.pi,
        [0.4, 0.4, 0, 0],
        "",
    ),
    "a post in the solid": (band(1, 0.4, obstacles=[POST | {"center": [0.5, 0.15]}]), 0.4, [0.4, 0.4, 0, 0], ""),
    "halves that abut": (
        {"obstacles": [band(0.3, 0.4, center=[0.15, 0.5]), band(0.7, 0.4, center=[0.65 + 1e-9, 0.5])]},
        0.4,
        [0.4, 0.4, 0, 0],
        "",
    ),
    "halves that nearly abut": (
        {"obstacles": [band(0.5, 0.4, center=[0.25, 0.5]), band(0.5, 0.4, center=[0.7505, 0.5])]},
        0.4,
        [0.4, 0.4, 0, 0],
        "just short of other fluid",
    ),
    "wrapped": (band(1, 0.4, center=[0.3, 0], wrap=True), 0.4, [0.4, 0.4, 1, 1], ""),
    "wrapped diagonal": (band(1.5, 0.2, rotate=45, wrap=True), 0.2 * 2**0.5, [0.2 * 2**0.5] * 4, ""),
    "a pore": ({"shape": "circle", "radius": 0.55, "invert": True}, 0.8880, [np.sqrt(0.21)] * 4, ""),
    "a pore that grazes": ({"shape": "circle", "radius": 0.4999, "invert": True}, np.pi / 4, [0, 0, 0, 0], ""),
    "a pore that touches": ({"shape": "circle", "radius": 0.5, "invert": True}, np.pi / 4, [0, 0, 0, 0], ""),
}


@pytest.mark.parametrize("name", CASES)
def test_inverted_shapes(name, caplog):
    component, area, openings, warning = CASES[name]
    found_area, found_openings = meshed(component)
    assert found_area == pytest.approx(area, rel=3e-3)
    assert found_openings == pytest.approx(openings, abs=1e-4)
    assert_warned(caplog, warning)


CHANNEL = corners(0, 30, 100, 70)
CROSS = [corners(0, 40, 100, 60), corners(40, 0, 60, 100)]


@pytest.mark.parametrize(
    ("shapes", "warning"),
    [
        ([CHANNEL, (30, 30, 15), (70, 70, 15)], r"at \(30, 30.*and 1 more.* across the wall"),
        ([CHANNEL, (40, 30, 10), (50, 30, 9)], "across the wall"),
        ([CHANNEL, corners(45, 15, 50, 45)], "across the wall"),
        ([CHANNEL, corners(45, 0, 50, 69)], "across the wall"),
        ([corners(0, 0, 100, 100), corners(40, -10, 60, 10)], "across the wall"),
        ([*CROSS, (40, 40, 6)], "across the wall"),
        ([*CROSS, (50, 50, 13)], "in none alone"),
        (CROSS, ""),
        ([*CROSS, (50, 50, 20)], ""),
        ([CHANNEL, corners(45, 50, 55, 100)], ""),
        ([CHANNEL, corners(45, 69.5, 55, 90)], ""),
        ([CHANNEL, corners(45, 60, 55, 90), (50, 90, 7)], ""),
        ([corners(20, 20, 80, 80), corners(0, 45, 40, 55), corners(75, 45, 100, 55)], ""),
        ([corners(0, 40, 70, 60), (70, 50, 10)], ""),
        ([corners(0, 40, 70, 60), (70, 50, 15)], ""),
        ([corners(0, 45, 70, 55), (70, 50, 25)], ""),
    ],
)
def test_outlines_of_fluid_that_overlap_are_united_with_a_warning_if_one_may_be_a_post(shapes, warning, caplog):
    solids = solids_of(Obstacle(**drawn(*shapes), invert=True))
    parts = [
        shapely.Point(shape[:2]).buffer(shape[2], 256) if isinstance(shape, tuple) else shapely.Polygon(shape)
        for shape in shapes
    ]
    assert sum(solid.polygon.area for solid in solids) == pytest.approx(shapely.union_all(parts).area / 1e4, rel=1e-4)
    assert_warned(caplog, warning)


def test_fluid_outside_the_cell_is_refused():
    with pytest.raises(InputError, match="is the fluid, but lies outside"):
        meshed({"obstacles": [POST, band(1, 0.4, center=[50, 50])]})


def test_an_inverted_chamber_has_the_flow_of_its_walls_and_post():
    walls = [
        [(x / 100, y / 100) for x, y in [(0, edge), *half, (100, edge)]]
        for edge, half in ((0, CHAMBER[:6]), (100, CHAMBER[:5:-1]))
    ]
    components = {
        "fluid": drawn(CHAMBER, (50, 50, 15)) | {"invert": True},
        "solid": {
            "shape": "circle",
            "radius": 0.15,
            "obstacles": [{"shape": "polygon", "points": wall} for wall in walls],
        },
    }
    case = {"boundaries": {"left": {"velocity": [1, 0], "profile": "parabolic"}, "right": "outflow"}}
    write_yaml("m.yaml", {"viscosity": 1, "equations": "stokes", "components": components, "case": case})
    fluid, solid = (report("solve", "m.yaml", "--set", f"layout.rows=[{name} {name}]") for name in components)
    assert fluid["pressure_drop"] == pytest.approx(solid["pressure_drop"], rel=2e-3)
    assert fluid["pressure_drop"] == pytest.approx(338.7, rel=0.01)
    assert not fluid["warnings"]


@pytest.mark.parametrize(
    ("shapes", "sign"),
    [
        ([CHAMBER, (50, 50, 15)], "encloses others"),
        ([corners(10, 10, 90, 90), (50, 50, 15)], "encloses others"),
        ([CHAMBER], "as a channel does"),
        ([corners(0, 30, 100, 70)], "as a channel does"),
        ([[(0, 40), (60, 40), (60, 100), (40, 100), (40, 60), (0, 60)]], "as a channel does"),
        (
            [[(0, 0), (30, 0), (50, 30), (70, 0), (100, 0), (100, 100), (70, 100), (50, 70), (30, 100), (0, 100)]],
            "no way",
        ),
        ([(50, 50, 30), (50, 50, 20)], ""),
        ([(50, 50, 50)], ""),
        ([corners(20, 20, 80, 80), corners(30, 30, 70, 70)], ""),
        ([corners(0, 48, 100, 52)], ""),
        ([corners(45, 0, 55, 60)], ""),
        ([corners(0, 0, 100, 20), corners(0, 80, 100, 100)], ""),
        ([corners(-20, -10, 120, 110), corners(-10, 20, 110, 80)], ""),
    ],
)
def test_a_drawing_of_the_fluid_is_told_from_one_of_solids(shapes, sign, caplog):
    settings = drawn(*shapes)
    solids_of(Obstacle(**settings, invert=True))
    solids_of(Obstacle(**settings, invert=False))
    assert_warned(caplog, "")
    solids_of(Obstacle(**settings))
    assert_warned(caplog, sign and f"{sign}.*add 'invert: true'")
