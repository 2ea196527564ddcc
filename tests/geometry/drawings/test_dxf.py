"""What DXF files show, against regions known in closed form, and what they warn of."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from ezdxf.addons import acadctb
from ezdxf.xclip import XClip

from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.outline_file import read_outline
from tests.drawings import assert_warned, dxf, solid, table

pytestmark = pytest.mark.usefixtures("scratch")

DISC = 100 * np.pi


def box(x, y, width, height):
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


def lines(space, points, **attributes):
    for start, end in pairwise(points):
        space.add_line(start, end, dxfattribs=attributes)


def post(space, **attributes):
    return space.add_circle((0, 0), 10, dxfattribs=attributes)


def hatch(space, *radii, style=0):
    filled = space.add_hatch()
    filled.dxf.hatch_style = style
    for radius, flags in zip(radii, (1, 16, 0), strict=False):
        filled.paths.add_edge_path(flags).add_arc((0, 0), radius)
    return filled


def placed_on(space, state, inner):
    """A square, and a post on the layer `inner` of a block that is placed on a layer in this state."""
    space.add_lwpolyline(box(20, 0, 5, 5), close=True, dxfattribs={"layer": "shown"})
    post(space.doc.blocks.new("post"), layer=inner)
    getattr(space.doc.layers.add("Aux"), state)()
    space.add_blockref("post", (0, 0), dxfattribs={"layer": "AUX"})


def layer_zero_off(space):
    placed_on(space, "on", "0")
    space.doc.layers.get("0").off()
    space.add_line((-50, 0), (50, 0))


def hidden_leftovers(space):
    post(space)
    space.doc.layers.add("old").freeze()
    space.add_3dface(box(0, 0, 50, 50), dxfattribs={"layer": "old"})
    space.add_text("old", dxfattribs={"layer": "old"})
    space.add_circle((0, 0), 5, dxfattribs={"invisible": 1})
    space.add_point((90, 90))


def spline_fit(space):
    polyline = space.add_polyline2d([], close=True)
    polyline.append_vertices(box(-9, -9, 30, 30), dxfattribs={"flags": 16})
    polyline.append_vertices(box(0, 0, 10, 10), dxfattribs={"flags": 8})


def shared_edge(space):
    for x in (0, 10):
        lines(space, [*box(x, 0, 10, 20), (x, 0)])


def tee_with_rounding(space):
    space.add_lwpolyline([(0, 0), (30, 10), (0, 10)], close=True)
    lines(space, [(10, 3.3333), (10, 0), (20, 0), (20, 6.6667)])


def fractured(space):
    """A mask editor's strips, which are more than the limit on outlines."""
    for x in range(150):
        space.add_lwpolyline(box(x, 0, 1, 10 + x % 2), close=True)


def hatched_ring(space):
    post(space)
    space.add_circle((0, 0), 5)
    hatch(space, 10, 5).set_pattern_fill("ANSI31")


def wiped(space):
    hatch(space, 10)
    space.add_wipeout(box(-20, 0, 40, 20))


def wiped_below(space):
    wiped(space)
    space.set_redraw_order({entity.dxf.handle: order for entity, order in zip(space, "BA", strict=True)})


def clipped_block(space):
    post(space.doc.blocks.new("post"))
    reference = space.add_blockref("post", (7, 7), dxfattribs={"rotation": 30, "xscale": 2})
    XClip(reference).set_block_clipping_path([(0, 0), (20, 20)])


def stretched_width(space):
    space.doc.blocks.new("wall").add_lwpolyline([(0, 0), (0, 10)], dxfattribs={"const_width": 2})
    space.add_blockref("wall", (0, 0), dxfattribs={"xscale": 3})


def centre_lines(space):
    post(space)
    for end in (12, 12j):
        lines(space, [(-end.real, -end.imag), (end.real, end.imag)], linetype="CENTER")


def spokes(space):
    post(space)
    space.add_circle((0, 0), 5)
    lines(space, [(5, 0), (10, 0)])
    lines(space, [(-5, 0), (-10, 0)])


def annotated(space):
    post(space)
    space.add_mtext("post")
    space.add_linear_dim((0, 15), (-10, 0), (10, 0)).render()
    space.add_image(space.doc.add_image_def("elsewhere.png", (9, 9)), (0, 0), (9, 9))


def outlines(space, *boxes):
    for own in boxes:
        space.add_lwpolyline(box(*own), close=True)


def hole_drawn_twice(space):
    outlines(space, (-20, -20, 40, 40))
    post(space)
    space.add_lwpolyline([(-10, 0, 1), (10, 0, 1)], "xyb", close=True)


def diamonds(space, count):
    for x, y in 2 * np.array(list(np.ndindex(count, count))):
        lines(space, [(x - 1, y), (x, y - 1), (x + 1, y), (x, y + 1), (x - 1, y)])


def bricks_around_a_gap(space):
    for own in ((0, 0, 3, 1), (0, 2, 3, 1), (0, 1, 1, 1), (2, 1, 1, 1)):
        lines(space, [*box(*own), own[:2]])


def on_walls(space, points, heights=(-10,)):
    for y in heights:
        space.add_hatch().paths.add_polyline_path(box(-50, y, 100, 10))
    for own in points:
        lines(space, own)


def bump(space, y):
    on_walls(space, [])
    space.add_arc((0, y), 10, 0, 180)


KEYHOLE = [(0, 0), (0, 7), (3, 7), (3, 3), (7, 3), (7, 7), (0, 7), (0, 10), (10, 10), (10, 0)]
PLAIN = {
    "block on a layer that is off": (lambda space: placed_on(space, "off", "shown"), DISC + 25),
    "its layer 0": (lambda space: placed_on(space, "off", "0"), 25),
    "block on a frozen layer": (lambda space: placed_on(space, "freeze", "shown"), 25),
    "layer 0 off": (layer_zero_off, DISC + 25),
    "hidden leftovers": (hidden_leftovers, DISC),
    "donut": (lambda space: space.add_lwpolyline([(-5, 0, 10, 10, 1), (5, 0, 10, 10, 1)], close=True), DISC),
    "wide outline": (
        lambda space: space.add_lwpolyline(box(0, 0, 40, 40), close=True, dxfattribs={"const_width": 10}),
        1600,
    ),
    "thin outline": (
        lambda space: space.add_lwpolyline(box(0, 0, 40, 40), close=True, dxfattribs={"const_width": 0.1}),
        1600,
    ),
    "thin path": (lambda space: space.add_lwpolyline([(0, 0), (100, 0)], dxfattribs={"const_width": 0.2}), 20),
    "taper": (lambda space: space.add_lwpolyline([(0, 0, 2, 2), (10, 0, 6, 0), (20, 0)], "xyse"), 50),
    "stretched width": (stretched_width, 60),
    "solid": (lambda space: space.add_solid([(0, 0), (4, 0), (0, 4), (4, 4)]), 16),
    "face": (lambda space: space.add_3dface(box(0, 0, 4, 4)), 16),
    "polyface": (lambda space: space.add_polyface().append_faces([box(0, 0, 4, 4), box(4, 0, 4, 2)]), 24),
    "mpolygon": (lambda space: space.add_mpolygon().paths.add_polyline_path(box(0, 0, 4, 4)), 16),
    "nested islands": (lambda space: hatch(space, 10, 5, 2), 79 * np.pi),
    "outer islands": (lambda space: hatch(space, 10, 5, 2, style=1), 75 * np.pi),
    "no islands": (lambda space: hatch(space, 10, 5, 2, style=2), DISC),
    "hatch with its outlines": (hatched_ring, 75 * np.pi),
    "wipeout": (wiped, DISC / 2),
    "wipeout sent to the back": (wiped_below, DISC),
    "clipped block": (clipped_block, DISC / 2),
    "spline fit": (spline_fit, 100),
    "shared edge": (shared_edge, 400),
    "tee": (tee_with_rounding, 200),
    "abutting polygons": (fractured, 1575),
    "overlapping polygons": (lambda space: [space.add_lwpolyline(box(x, x, 4, 4), close=True) for x in (0, 2)], 28),
    "keyhole": (lambda space: space.add_polyline2d(KEYHOLE, close=True), 84),
    "keyhole in lines": (lambda space: lines(space, [*KEYHOLE, KEYHOLE[0]]), 84),
    "hole drawn twice": (hole_drawn_twice, 1600 - DISC),
    "holes that overlap": (lambda space: outlines(space, (0, 0, 10, 10), (2, 2, 4, 4), (4, 4, 4, 4)), 72),
    "holes that abut": (lambda space: outlines(space, (0, 0, 10, 10), (2, 2, 3, 4), (5, 3, 3, 2)), 82),
    "hole across a seam": (lambda space: outlines(space, (0, 0, 5, 10), (5, 0, 5, 10), (4, 4, 2, 2)), 96),
    "four diamonds": (lambda space: diamonds(space, 2), 8),
    "nine diamonds": (lambda space: diamonds(space, 3), 18),
    "bump on a hatch": (lambda space: bump(space, 0), 1000 + DISC / 2),
    "bump a rounding off a hatch": (lambda space: bump(space, 0.001), 1000.02 + DISC / 2),
    "bump and diamonds": (
        lambda space: [on_walls(space, [[(20, -5), (20, 9), (25, 9), (25, -5)]], (-15,)), diamonds(space, 2)],
        1078,
    ),
    "narrow walls that loop": (
        lambda space: [space.add_lwpolyline(path, dxfattribs={"const_width": 0.2}) for path in LOOP + FEEDS],
        0.2 * 219.8,
    ),
    "rib drawn into a hatch": (lambda space: on_walls(space, [[(0, -3), (0, 9), (5, 9), (5, -3)]]), 1045),
}
DOUBTFUL = {
    "dashed circle": (lambda space: post(space, linetype="DASHED"), DISC, "dashed outline"),
    "wide dashes": (
        lambda space: space.add_lwpolyline([(0, 0), (9, 0)], dxfattribs={"const_width": 2, "linetype": "DASHED"}),
        18,
        "wide dashed line",
    ),
    "centre lines": (centre_lines, DISC, "dashed lines .* left out"),
    "annotations": (annotated, DISC, "1 MTEXT, 1 DIMENSION, 1 IMAGE"),
    "spokes": (spokes, DISC, "divide an outline"),
    "bricks around a gap": (bricks_around_a_gap, 9, r"at \(1.5, 1.5\) among lines"),
    "lines between hatches": (
        lambda space: on_walls(space, [[(x, 0), (x, 20)] for x in (0, 5)], (-10, 20)),
        2100,
        "only the filled shapes",
    ),
    "spoke": (
        lambda space: outlines(space, (0, 0, 10, 10), (2, 2, 6, 6), (4, 4, 2, 2), (1, 4.5, 3.5, 1)),
        66.5,
        "crosses both a hole and an island",
    ),
    "outline in two holes together": (
        lambda space: outlines(space, (0, 0, 10, 10), (1, 1, 5, 4), (4, 1, 5, 4), (3, 2, 4, 1)),
        68,
        "in none alone",
    ),
    "tangent hole": (lambda space: [space.add_lwpolyline(box(0, 0, x, x), close=True) for x in (9, 4)], 81, "no hole"),
    "tilted": (lambda space: post(space, extrusion=(0, 3, 4)), 0.8 * DISC, "not flat in the XY plane"),
}


@pytest.mark.parametrize("name", [*PLAIN, *DOUBTFUL])
def test_the_area_and_the_warning(name, caplog):
    draw, area, *warning = (PLAIN | DOUBTFUL)[name]
    parts = read_outline(dxf(draw))
    assert sum(part.area for part in parts) == pytest.approx(area, rel=3e-5)
    assert_warned(caplog, "".join(warning))


LOOP = [[(30, 0), (30, y), (70, y), (70, 0)] for y in (-20, 20)]
FEEDS = [[(0, 0), (30, 0)], [(70, 0), (100, 0)]]
RACETRACK = [[*box(30, -20, 40, 40), (30, -20)]]


@pytest.mark.parametrize(
    ("narrow", "wide", "area", "warning"),
    [
        (LOOP + FEEDS, [], 220 * 0.2, ""),
        (RACETRACK + FEEDS, [], 220 * 0.2, ""),
        (RACETRACK, [], 1600, ""),
        (LOOP, FEEDS, 1600 + 60 * 2, "polylines with a small width"),
    ],
)
def test_narrow_paths_of_fluid_may_loop(narrow, wide, area, warning, caplog):
    def draw(space):
        for paths, width in ((narrow, 0.2), (wide, 2)):
            for path in paths:
                space.add_lwpolyline(path, dxfattribs={"const_width": width})

    (fluid,) = read_outline(dxf(draw), is_fluid=True)
    assert fluid.area == pytest.approx(area, rel=2e-3)
    assert_warned(caplog, warning)


def test_a_spline_that_only_its_flag_closes_is_periodic():
    def draw(space):
        space.add_spline(
            [(10 * np.cos(angle), 10 * np.sin(angle)) for angle in np.arange(12) * np.pi / 6]
        ).closed = True

    radii = np.hypot(*shapely.get_coordinates(solid(dxf(draw))).T)
    np.testing.assert_allclose(radii, 10, rtol=3e-4)


@pytest.mark.parametrize(("xscale", "yscale", "rotation"), [(2, 2, 0), (1, -1, 0), (3, 0.5, 40)])
def test_a_turned_array_follows_the_block_that_holds_it(xscale, yscale, rotation):
    def draw(space):
        space.doc.blocks.new("post").add_lwpolyline(box(0, 0, 2, 1), close=True)
        array = space.doc.blocks.new("array").add_blockref("post", (1, 2), dxfattribs={"rotation": 25, "xscale": 1.5})
        array.grid(size=(2, 3), spacing=(4, 5))
        space.add_blockref("array", (7, 0), dxfattribs={"xscale": xscale, "yscale": yscale, "rotation": rotation})

    expected = shapely.union_all([shapely.box(x, y, x + 3, y + 1) for x in (0, 5, 10) for y in (0, 4)])
    expected = shapely.affinity.translate(shapely.affinity.rotate(expected, 25, (0, 0)), 1, 2)
    expected = shapely.affinity.rotate(
        shapely.affinity.scale(expected, xscale, yscale, origin=(0, 0)), rotation, (0, 0)
    )
    assert solid(dxf(draw)).symmetric_difference(shapely.affinity.translate(expected, 7)).area < 1e-9


def bare(entities, version="AC1006"):
    """A file as mask editors write it, with no handles and no subclass markers."""
    header = version and f"0 SECTION 2 HEADER 9 $ACADVER 1 {version} 0 ENDSEC"
    words = f"{header} 0 SECTION 2 ENTITIES {entities} 0 ENDSEC 0 EOF"
    return table("\n".join(words.split()), "a.dxf")


CORNERS = "10 30 20 20 10 30 20 80 10 75 20 50"


@pytest.mark.parametrize(
    "entity",
    [
        f"0 LWPOLYLINE 8 L1D0 90 3 70 1 43 0 {CORNERS}",
        f"0 HATCH 8 L1D0 70 1 91 1 92 3 72 0 73 1 93 3 {CORNERS}",
        "0 SOLID 8 L1D0 10 30 20 20 11 30 21 80 12 75 22 50 13 75 23 50",
        "0 POLYLINE 8 L1D0 70 1 40 0 41 0 66 1" + f" {CORNERS}".replace(" 10 ", " 0 VERTEX 8 L1D0 10 ") + " 0 SEQEND",
    ],
    ids=lambda entity: entity.split()[1],
)
@pytest.mark.parametrize("version", ["", "AC1006", "AC1009", "AC1015"])
def test_the_polygons_of_mask_editors(entity, version, caplog):
    assert solid(bare(entity, version)).equals(shapely.Polygon([(30, 20), (30, 80), (75, 50)]))
    assert_warned(caplog, "")


def test_an_unknown_entity_is_named(caplog):
    assert solid(bare("0 CIRCLE 10 0 20 0 40 10 0 AEC_WALL 100 AcDbEntity 8 0")).area == pytest.approx(DISC, rel=1e-5)
    assert_warned(caplog, "1 AEC_WALL")


def test_a_region_is_refused():
    with pytest.raises(GeometryError, match="holds a REGION"):
        read_outline(bare("0 REGION 100 AcDbEntity 8 0 100 AcDbModelerGeometry 70 1"))


def test_the_plot_style_that_a_drawing_names_is_not_opened():
    def draw(space):
        post(space)
        space.dxf_layout.dxf.current_style_sheet = str(table("damaged", "style.ctb").absolute())

    path = dxf(draw)
    with pytest.raises(Exception, match=r"(?i)decompress"):
        acadctb.load("style.ctb")
    assert solid(path).area == pytest.approx(DISC, rel=1e-5)


def huge_array(space):
    space.doc.blocks.new("nothing")
    space.add_blockref("nothing", (0, 0)).grid(size=(30_000, 30_000), spacing=(0, 1))


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda space: post(space, extrusion=(0, -1, 0)), "upright plane"),
        (lambda space: [post(space), space.add_line((-12, 0), (12, 0))], r"not closed: a curve ends at \(-?12, 0\)"),
        (lambda space: [post(space), space.add_line((10, 0), (12, 0))], r"not closed: a curve ends at \(12, 0\)"),
        (lambda space: space.add_polyline2d([(0, 0), (2, 2), (2, 0), (0, 2)], close=True), "crosses itself"),
        (lambda space: on_walls(space, [[(0, 0), (0, 9)]]), r"not closed: a curve ends at \(0, 9\)"),
        (lambda space: on_walls(space, [[(0, 0), (0, 20)]], (-10, 20)), "not closed"),
        (huge_array, "more than the limit"),
    ],
)
def test_refusals(draw, cause):
    with pytest.raises(GeometryError, match=cause):
        read_outline(dxf(draw))
