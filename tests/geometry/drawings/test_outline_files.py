"""Outlines from DXF, SVG and tables, against areas known in closed form."""

import numpy as np
import pytest
import shapely
from ezdxf.math import rational_bspline_from_arc

from crom_cli.config.components import Obstacle
from crom_cli.errors import GeometryError, InputError
from crom_cli.geometry.drawings.outline_file import read_outline
from crom_cli.geometry.shapes import solids_of
from tests.drawings import dxf, solid, svg, table
from tests.helpers import refusal, relative, report, write_yaml

pytestmark = pytest.mark.usefixtures("scratch")

WEDGE = [(0, 0), (4, 0), (0, 3)]


def stadium(space):
    """In no order, with one line reversed and one drawn twice."""
    space.add_line((0, 1), (3, 1))
    space.add_arc((0, 0), 1, 90, 270)
    space.add_line((0, -1), (3, -1))
    space.add_line((3, 1), (0, 1))
    space.add_arc((3, 0), 1, -90, 90)


def with_clutter(space):
    space.add_lwpolyline(WEDGE, close=True)
    space.add_text("wedge")
    space.doc.layers.add("guides").off()
    space.add_line((-9, 0), (9, 0), dxfattribs={"layer": "guides"})


def from_blocks(space):
    space.doc.blocks.new("post").add_circle((0, 0), 1)
    space.add_blockref("post", (0, 0), dxfattribs={"xscale": 2, "yscale": 0.5})
    space.add_blockref("post", (9, 0)).grid(size=(2, 2), spacing=(3, 3))


def half_disc_spline(space):
    space.add_spline().apply_construction_tool(rational_bspline_from_arc(radius=2, end_angle=180))
    space.add_line((-2, 0), (2, 0))


@pytest.mark.parametrize(
    ("draw", "area"),
    [
        (lambda space: space.add_circle((5e4, 7e4), 2), 4 * np.pi),
        (lambda space: space.add_ellipse((0, 0), (3, 4), 0.2), 5 * np.pi),
        (
            lambda space: space.add_lwpolyline([(0, 0, 0), (2, 0, 1), (2, 2, 0), (0, 2, 0)], "xyb", close=True),
            4 + np.pi / 2,
        ),
        (lambda space: space.add_polyline2d(WEDGE, close=True), 6),
        (
            lambda space: space.add_open_spline([(0, 0), (1, 2), (2, 0), (1, 0), (0, 0)], 2, [0, 0, 0, 1, 1, 2, 2, 2]),
            4 / 3,
        ),
        (lambda space: [space.add_circle((0, 0), radius) for radius in (3, 2, 1)], 6 * np.pi),
        (stadium, 6 + np.pi),
        (with_clutter, 6),
        (from_blocks, 5 * np.pi),
        (half_disc_spline, 2 * np.pi),
    ],
)
def test_dxf_areas(draw, area):
    assert solid(dxf(draw)).area == pytest.approx(area, rel=3e-5)


@pytest.mark.parametrize("saving", [{"version": "R12"}, {"fmt": "bin"}])
def test_old_and_binary_dxf(saving):
    assert solid(dxf(stadium, **saving)).area == pytest.approx(6 + np.pi, rel=1e-5)


def test_a_mirrored_dxf_arc_is_where_it_is_drawn():
    path = dxf(lambda space: space.add_circle((3, 1), 1, dxfattribs={"extrusion": (0, 0, -1)}))
    assert solid(path).centroid.coords[0] == pytest.approx((-3, 1))


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('<circle cx="5" cy="5" r="2"/><text>a post</text><image href="elsewhere.png"/>', 4 * np.pi),
        ('<g transform="skewX(30) scale(2 1)"><ellipse rx="3" ry="1" transform="rotate(20)"/></g>', 6 * np.pi),
        ('<rect width="4" height="2" rx="1"/><rect width="9" height="9" display="none"/>', 4 + np.pi),
        ('<path d="M0 0 Q1 2 2 0z m5 0 C5 1 6 1 6 0 Z"/>', 4 / 3 + 0.6),
        ('<path d="M0 1 A1 1 0 0 1 0 -1 h3"/><path d="M0 1 H3 a1 1 0 0 0 0 -2"/>', 6 + np.pi),
        ('<defs><circle id="c" r="1"/></defs><use href="#c"/><use xlink:href="#c" x="3"/>', 2 * np.pi),
        ('<symbol id="s"><circle cx="1" cy="1" r="1"/></symbol><use href="#s" x="5"/>', np.pi),
        ('<clipPath id="k"><rect width="9" height="9"/></clipPath><polygon points="0,0 4,0 0,3"/>', 6),
    ],
)
def test_svg_areas(body, area):
    assert solid(svg(body)).area == pytest.approx(area, rel=5e-5)


def test_every_format_has_y_upward():
    paths = dxf(with_clutter), svg('<polygon points="0,3 4,3 0,0"/>'), table("0 0\n4 0\n0 3\n")
    for path in paths:
        (placed,) = solids_of(Obstacle(outline=str(path), radius=0.25))
        assert placed.polygon.hausdorff_distance(shapely.Polygon([(0.3, 0.35), (0.7, 0.35), (0.3, 0.65)])) < 1e-9


def test_a_drawing_can_keep_its_position():
    (placed,) = solids_of(Obstacle(outline=str(table("1 1\n5 1\n1 4\n")), scale=0.1, keep_position=True))
    assert placed.polygon.bounds == pytest.approx((0.1, 0.1, 0.5, 0.4))


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n4.5,0\n0,3\n0,0\n",
        "Wedge 2\n\nX [mm];Y [mm]\n0;0\n4,5;0\n0;3\n",
        "n\ty\tx\n1\t0\t0\n2\t0\t4.5\n3\t3\t0\n",
        "# a comment\n  0.0D0  0.0  7\n 45e-1 0 7\n 4.5 0 7\n0 3. 7\n",
        '"0","0"\n"4,5","0"\n"0","3"\n',
        "0 0\n4,5 0\n0 3\n",
        "x,y,note\n0,0,foot\n4.5,0,toe 2\n0,3,\n",
        "NACA 64 210\n0\t\t0\n4.5\t0\n\t0\t3\n",
    ],
)
def test_tables_as_people_save_them(text):
    assert solid(table(text)).equals(shapely.Polygon([(0, 0), (4.5, 0), (0, 3)]))


def naca_0012(order):
    x = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
    y = 0.6 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    upper, lower = (
        ["".join(f"{part:10.6f}" for part in point) for point in zip(x, sign * y, strict=True)] for sign in (1, -1)
    )
    lines = upper[::-1] + lower[1:] if order == "selig" else ["  61.  61.", "", *upper, "", *lower]
    return table("\n".join(["NACA 0012 AIRFOILS", *lines]), f"{order}.dat")


def test_airfoil_tables_in_either_order():
    selig, lednicer = (solid(naca_0012(order)) for order in ("selig", "lednicer"))
    assert selig.equals(lednicer)
    assert selig.area == pytest.approx(
        1.2 * (0.2969 * 2 / 3 - 0.126 / 2 - 0.3516 / 3 + 0.2843 / 4 - 0.1036 / 5), rel=1e-3
    )


def test_drawn_shapes_give_the_flow_of_built_in_ones():
    dxf(lambda space: space.add_circle((70, -3), 12))
    svg('<ellipse cx="9" cy="9" rx="6" ry="2"/>')
    components = {
        "circle": {"shape": "circle", "radius": 0.3},
        "dxf": {"outline": "a.dxf", "radius": 0.3},
        "ellipse": {"shape": "ellipse", "radii": [0.3, 0.1], "rotate": 20},
        "svg": {"outline": "a.svg", "radius": 0.3, "rotate": 20},
        "foil": {"outline": str(naca_0012("selig")), "radius": 0.4},
    }
    case = {"boundaries": {"left": "periodic", "top": "periodic"}, "body_force": [0.1, 0]}
    write_yaml("m.yaml", {"components": components, "mesh": {"side_edges": 8, "obstacle_size": 0.04}, "case": case})
    flows = {name: report("solve", "m.yaml", "--set", f"layout.rows=[{name}]")["mean_velocity"] for name in components}
    assert relative(flows["dxf"], flows["circle"]) < 1e-3
    assert relative(flows["svg"], flows["ellipse"]) < 1e-3
    assert abs(flows["foil"][1]) < 2e-3 * flows["foil"][0]

    svg('<ellipse rx="6" ry="3"/>')
    assert report("solve", "m.yaml", "--set", "layout.rows=[svg]")["mean_velocity"][0] < 0.9 * flows["svg"][0]


def with_xref(space):
    space.doc.add_xref_def("other.dxf", "other")
    space.add_blockref("other", (0, 0))


def block_bomb(space):
    space.doc.blocks.new("b0").add_point((0, 0))
    for level in range(1, 12):
        block = space.doc.blocks.new(f"b{level}")
        for _ in range(9):
            block.add_blockref(f"b{level - 1}", (0, 0))
    space.add_blockref("b11", (0, 0))


def endless_block(space):
    space.doc.blocks.new("b").add_blockref("b", (1, 0))
    space.add_blockref("b", (0, 0))


USE_BOMB = '<g id="g0"/>' + "".join(f'<g id="g{n + 1}">' + f'<use href="#g{n}"/>' * 9 + "</g>" for n in range(12))
ARC = "\n".join(f"{np.cos(angle):.5f} {np.sin(angle):.5f}" for angle in np.linspace(0, 3, 50))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dxf(lambda space: space.add_lwpolyline(WEDGE)), r"not closed: a curve ends at \(0, 3\)"),
        (lambda: dxf(lambda space: space.add_text("nothing")), "no lines, arcs or splines"),
        (lambda: dxf(with_xref), "in another file"),
        (lambda: dxf(block_bomb), "more than the limit"),
        (lambda: dxf(endless_block), "nested deeper"),
        (lambda: table(dxf(stadium).read_text()[:-4000], "a.dxf"), "cut short"),
        (lambda: table("0\nSECTION\nnonsense\nEOF\n", "a.dxf"), "cannot be read as DXF"),
        (lambda: svg('<path d="M0 0 H400 V300" fill="none" stroke="black"/>'), "not closed"),
        (lambda: svg('<path d="M0 0 H4 L3 Z"/>'), "cannot be read as SVG"),
        (lambda: svg('<use href="other.svg#post"/>'), "opens no other file"),
        (lambda: svg("&x;", '<!DOCTYPE svg [<!ENTITY x SYSTEM "other.txt">]>'), "XML entity"),
        (lambda: svg('<g id="a"><use href="#a"/></g>'), "nested deeper"),
        (lambda: svg(USE_BOMB), "more than the limit"),
        (lambda: svg("<g>"), "cannot be read as SVG"),
        (lambda: table("0 0\n2 2\n2 0\n0 2\n"), r"crosses itself at \(1, 1\)"),
        (lambda: table(ARC), "not closed"),
        (lambda: table("x,y\n0,0\n4,O\n0,3\n"), "on line 3"),
        (lambda: table("0.O 0\n1 0\n1 1\n0 1\n"), "on line 1"),
        *((lambda cell=cell: table(f"x,y\n{cell},0\n1,0\n1,1\n0,1\n"), "on line 2") for cell in ("", "n/a", "#DIV/0!")),
        (lambda: table("NaN 0\n1 0\n1 1\n0 1\n"), "on line 1"),
        (lambda: table("1 0 0\n2 4 0\n3 0 3\n"), "three columns"),
        (lambda: table("0 0\n1e999 0\n0 3\n"), "not a finite number"),
        (lambda: table("\n".join(naca_0012("lednicer").read_text().split("\n")[:-5])), "announces 61 and 61"),
        (lambda: table("0 0\n" * 100_001), "more than the limit"),
        (lambda: table(" " * 10_000_001), "larger than the limit"),
    ],
)
def test_unusable_files_are_refused_by_name(make, cause):
    path = make()
    with pytest.raises((GeometryError, InputError), match=cause) as caught:
        read_outline(path)
    assert str(caught.value).startswith(str(path))


def test_the_error_names_the_component_too():
    svg('<path d="M0 0 H400 V300" fill="none" stroke="black"/>')
    model = write_yaml("m.yaml", {"components": {"vane": {"obstacles": [{"shape": "circle"}, {"outline": "a.svg"}]}}})
    assert "components.vane.obstacles[1]: a.svg has an outline that is not closed" in refusal("sample", model)


@pytest.mark.parametrize("artboard", ['style="fill:none"', 'fill="#fff"', 'fill-opacity="0"'])
def test_an_artboard_is_no_obstacle(artboard):
    assert solid(svg(f'<rect width="9" height="9" {artboard}/><path d="M1 1 h4 l-4 3" fill="black"/>')).area == 6
