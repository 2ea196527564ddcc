"""What SVG files paint, against areas known in closed form, and what they warn of."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.outline_file import read_outline
from tests.drawings import PAGE, assert_warned, solid, svg

pytestmark = pytest.mark.usefixtures("scratch")

DISC = 900 * np.pi
POST = '<circle cx="50" cy="50" r="30" {}/>'.format
BLOCK = '<rect x="30" y="15" width="40" height="70" {}/>'.format
SLOT = '<rect x="25" y="38" width="50" height="24" {}/>'.format
BARS = 40 * 46
THIN = 'fill="none" stroke="black"'
OUTLINED = 'fill="white" stroke="black" stroke-width=".5"'
TILE = '<pattern id="p" width="50" height="50" patternUnits="userSpaceOnUse">{}</pattern>'.format
TILED = '<rect x="10" y="10" width="80" height="80" fill="url(#p)"/>'
FADE = '<linearGradient id="g"><stop stop-color="#333"/><stop offset="1" stop-color="{}"/></linearGradient>'.format

PLAIN = {
    "clip": ('<clipPath id="c">' + POST("") + '</clipPath><path d="M9 9h82v82H9z" clip-path="url(#c)"/>', DISC),
    "even-odd": ('<path fill-rule="evenodd" d="M30 15H70V85H30Z M30 38H70V62H30Z"/>', BARS),
    "nonzero": ('<path d="M30 15H70V85H30Z M40 38H60V62H40Z"/>', 2800),
    "nonzero hole": ('<path d="M30 15H70V85H30Z M40 38V62H60V38Z"/>', 2800 - 480),
    "mask": ('<mask id="m">' + BLOCK('fill="#fff"') + SLOT("") + "</mask>" + BLOCK('mask="url(#m)"'), BARS),
    "alpha mask": ('<mask id="m" mask-type="alpha">' + SLOT("") + "</mask>" + BLOCK('mask="url(#m)"'), 960),
    "off the page": (POST("") + '<rect x="-70" y="40" width="20" height="20"/>', DISC),
    "across the page's edge": ('<circle cy="50" r="30"/>', DISC / 2),
    "outline across the page's edge": (f'<circle cy="50" r="30" {THIN}/><circle cy="50" r="15" {THIN}/>', DISC * 3 / 8),
    "outline off the page": (POST(THIN) + f'<path d="M-50 0v9" {THIN}/><circle cx="150" r="9" {THIN}/>', DISC),
    "opacity": ('<g style="opacity:0">' + BLOCK("") + "<text>old</text></g>" + POST(""), DISC),
    "no z": ('<path d="M30 20h40v60H30"/>', 2400),
    "no z, with a hairline": ('<path d="M30 20h40v60H30" fill="grey" stroke="black"/>', 2400),
    "pattern": (TILE('<circle cx="25" cy="25" r="12"/>') + TILED, 4 * 144 * np.pi),
    "pattern with seams": (TILE('<rect y="20" width="50" height="10"/>') + TILED, 1600),
    "symbol": (
        '<symbol id="s" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1"/></symbol>'
        '<use href="#s" width="60" height="80"/>',
        DISC,
    ),
    "percentages": ('<svg width="50" height="50" viewBox="0 0 10 10"><rect width="50%" height="20%"/></svg>', 250),
    "thick stroke": ('<circle cx="50" cy="50" r="25" stroke="black" stroke-width="10"/>', DISC),
    "stroke past the centre": (f'<circle cx="50" cy="50" r="10" {THIN} stroke-width="40"/>', DISC),
    "white stroke": (POST('stroke="white" stroke-width="10"'), 625 * np.pi),
    "thin white line": (BLOCK("") + '<path d="M0 50h100" stroke="white"/>', 2760),
    "non-scaling stroke": (
        '<circle cx="5" cy="5" r="2.5" transform="scale(10)" stroke="black" stroke-width="10" '
        'vector-effect="non-scaling-stroke"/>',
        DISC,
    ),
    "hairline": (POST(THIN), DISC),
    "hairline on a fill": (POST('fill="#ccc" stroke="black"'), DISC),
    "hairline on white": (POST('fill="white" stroke="black" stroke-width="1pt"'), DISC),
    "fill and hairline apart": (POST('fill="#ccc"') + POST(THIN), DISC),
    "white boxes that overlap": (f'<g fill="white" stroke="black">{BLOCK("")}{SLOT("")}</g>', 2800 + 240),
    "white across an outline": (BLOCK(THIN) + SLOT('fill="white"'), BARS),
    "white slot": (BLOCK("") + SLOT('fill="white"'), BARS),
    "outlined slot": (BLOCK("") + SLOT(OUTLINED), BARS),
    "slot and its outline apart": (BLOCK("") + SLOT('fill="white"') + SLOT(THIN), BARS),
    "outlined slot in a faded group": ('<g opacity=".8">' + BLOCK("") + SLOT(OUTLINED) + "</g>", BARS),
    "outlined notch in the page": (f'<path d="M0 0h100v100H0"/><circle cx="50" r="30" {OUTLINED}/>', 1e4 - DISC / 2),
    "outlined post in an outlined channel": (
        f'<path d="M0 0h100v100H0"/><path d="M0 9h100v82H0z" {OUTLINED}/>' + POST(OUTLINED),
        1800 + DISC,
    ),
    "white box beside a fill": (BLOCK("") + f'<path d="M70 40h9v9h-9z" {OUTLINED}/>', 2881),
    "white box that hides a fill": (POST("") + POST(OUTLINED), DISC),
    "border of a small post": (
        BLOCK("") + '<circle cx="15" cy="50" r="9" stroke="black" stroke-width="1.4"/>',
        2800 + 9.7**2 * np.pi,
    ),
    "Inkscape's hairline": (POST(f'{THIN} style="stroke-width:9;-inkscape-stroke:hairline"'), DISC),
    "nearly white slot": (BLOCK("") + SLOT('fill="rgb(253 253 250)"'), BARS),
    "slot that ends a rounding short": (BLOCK("") + '<path d="M30.0001 38H69.9999V62H30.0001" fill="#fff"/>', BARS),
    "transparent slot": (BLOCK("") + SLOT('fill="#fff0"'), 2800),
    "black in black": (POST("") + '<circle cx="50" cy="50" r="9"/>', DISC),
    "post in a white channel": (
        '<path d="M0 0h100v100H0"/><path d="M0 9h100v82H0" fill="#fff"/>' + POST(""),
        1800 + DISC,
    ),
    "cascade": (
        "<style>/* slot */ #s {fill: white !important} g > rect.a {fill: red} @media print {rect {display: none}}"
        "</style><g>" + BLOCK('class="a" fill="none"') + SLOT('class="a" id="s" style="fill: red"') + "</g>",
        BARS,
    ),
    "variables": ("<style>:root {--gap: white}</style>" + BLOCK("") + SLOT('style="fill: var(--gap, red)"'), BARS),
    "light and dark": (BLOCK("") + SLOT('style="fill: light-dark(rgb(255, 255, 255), rgb(9, 9, 9))"'), BARS),
    "transform origin": (
        POST('style="transform: scale(1.5); transform-box: fill-box; transform-origin: center"'),
        2.25 * DISC,
    ),
    "switch": (
        '<switch><foreignObject requiredExtensions="x">a</foreignObject>' + POST("") + BLOCK("") + "</switch>",
        DISC,
    ),
    "visible in hidden": ('<g visibility="hidden">' + BLOCK("") + POST('visibility="visible"') + "</g>", DISC),
    "dark page": ("<style>svg {background: black}</style>" + SLOT('fill="white"'), 1e4 - 1200),
    "dark gradient": (FADE("#999") + POST('fill="url(#g)"'), DISC),
}
DOUBTFUL = {
    "line": (f'<path d="M50 20V80" {THIN} stroke-width="10"/>', 600, "as wide as its stroke"),
    "dots": (
        f'<path d="M20 50h61" {THIN} stroke-width="10" stroke-dasharray="0 30" stroke-linecap="round"/>',
        75 * np.pi,
        "as wide as its stroke",
    ),
    "text": (POST("") + "<text><tspan>post</tspan></text>", DISC, "shows text"),
    "image": (POST("") + '<image href="elsewhere.png" width="9" height="9"/>', DISC, "shows an image"),
    "animation": ('<circle cx="50" cy="50" r="30"><set attributeName="r" to="9"/></circle>', DISC, "animation"),
    "filter": ('<filter id="f"/>' + POST('filter="url(#f)"'), DISC, "has a filter"),
    "clip by a CSS shape": (POST('style="clip-path: inset(10px)"'), DISC, "clip-path: inset"),
    "gradient to white": (FADE("white") + POST('fill="url(#g)"'), DISC, "gradient that fades"),
    "hatching": (TILE(f'<path d="M0 0 50 50" {THIN}/>') + TILED, 6400, "read as hatching"),
    "dashed outline": (POST(f'{THIN} stroke-dasharray="4 2"'), DISC, "dashed outline"),
    "centre line": (POST("") + f'<path d="M5 50h90" {THIN} stroke-dasharray="9 2 2 2"/>', DISC, "dashed lines"),
    "tinted background": ('<path d="M0 0h100v100H0" fill="lightblue"/>' + POST(""), 1e4, "another colour"),
    "outline on a fill": (
        POST('fill="grey"') + f'<circle cx="50" cy="50" r="15" {THIN}/>',
        DISC,
        "outline on a filled",
    ),
    "ghost": (POST("") + '<rect width="9" height="9" opacity="0.1"/>', DISC + 81, "faint shapes"),
    "frame": (f'<path d="M5 5h90v90H5z" {THIN}/>' + POST(""), 8100 - DISC, "filled shape inside an outline"),
    "all white": (POST('fill="white"'), DISC, "shows nothing on white"),
    "unknown colour": (POST('fill="blak"'), DISC, "colour 'blak'"),
    "white box a little on a fill": (BLOCK("") + f'<path d="M68 40h20v9H68z" {OUTLINED}/>', 2782, "read as a cut-out"),
    "thin border of a small post": (
        BLOCK("") + '<circle cx="15" cy="50" r="7" stroke="black"/>',
        2800 + 49 * np.pi,
        "too thin to count",
    ),
    "hollow ring": (POST(f'{THIN} stroke-width="3"'), 180 * np.pi, "hollow ring"),
    "tiny outline": (POST(THIN) + f'<circle cx="5" cy="5" r="2" {THIN}/>', DISC + 4 * np.pi, "too thin to count"),
}


@pytest.mark.parametrize("name", [*PLAIN, *DOUBTFUL])
def test_the_area_and_the_warning(name, caplog):
    body, area, *warning = (PLAIN | DOUBTFUL)[name]
    assert solid(svg(body, page=PAGE)).area == pytest.approx(area, rel=3e-5)
    assert_warned(caplog, "".join(warning))


def test_inkscape_millimetres_and_layers(caplog):
    page = 'width="210mm" height="297mm" viewBox="0 0 210 297" xmlns:sodipodi="s" xmlns:inkscape="i"'
    body = (
        '<sodipodi:namedview pagecolor="#ffffff"><inkscape:grid/></sodipodi:namedview>'
        f'<g inkscape:groupmode="layer" style="display:none">{BLOCK("")}</g><g transform="translate(-20,30)">'
        '<circle cx="50" cy="50" r="5" style="fill:none;stroke:#000000;stroke-width:0.264583px;'
        'stroke-dasharray:none;mix-blend-mode:normal;paint-order:markers fill stroke;marker:none"/></g>'
    )
    assert solid(svg(body, page=page)).bounds == pytest.approx(np.array([25, -85, 35, -75]) * 96 / 25.4)
    assert_warned(caplog, "")


def test_a_matplotlib_figure(caplog):
    figure = Figure(figsize=(2, 2))
    axes = figure.add_axes((0.25, 0.25, 0.5, 0.5))
    axes.set_axis_off()
    for center in ((0, 0), (1, 1)):
        axes.add_patch(Circle(center, 0.4, edgecolor="black"))
    figure.savefig("a.svg")
    assert solid(Path("a.svg")).area == pytest.approx(np.pi / 2 * (0.4 * 96) ** 2, rel=1e-4)
    assert_warned(caplog, "")


@pytest.mark.parametrize("hatch", ["..", "o", "O", "*", "...."])
def test_a_matplotlib_hatch_of_marks(hatch, caplog):
    figure = Figure(figsize=(4, 4))
    figure.add_artist(Circle((0.5, 0.5), 0.25, facecolor="white", edgecolor="black", hatch=hatch))
    figure.savefig("a.svg")
    assert solid(Path("a.svg")).area == pytest.approx(np.pi * 96**2, rel=1e-4)
    assert_warned(caplog, "read as hatching")


@pytest.mark.parametrize(("radius", "warning"), [(1.5, ""), (0.5, "too thin to count")])
def test_a_default_line_on_a_small_page_is_an_outline(radius, warning, caplog):
    body = f'<circle cx="2.5" cy="2.5" r="{radius}" {THIN} stroke-width="0.264583"/>'
    found = solid(svg(body, page='width="5mm" height="5mm" viewBox="0 0 5 5"'))
    assert found.area == pytest.approx(np.pi * (radius * 96 / 25.4) ** 2, rel=3e-5)
    assert_warned(caplog, warning)


def test_a_long_miter_is_bevelled():
    path = svg(f'<path d="M10 45 60 50 10 55z" {THIN} stroke-width="4"/>', page=PAGE)
    assert solid(path).bounds[2] == pytest.approx(60 + 2 * np.sin(np.arctan(0.1)))


def test_a_wide_curve_is_all_that_is_within_half_its_width():
    pen = f'{THIN} stroke-width="24" stroke-linecap="round"'
    times = np.linspace(0, 1, 2000)
    parabola = shapely.LineString(np.column_stack([30 + 40 * times, -80 + 240 * times * (1 - times)]))
    found = solid(svg(f'<path d="M30 80Q50 -40 70 80" {pen}/>', page=PAGE))
    distances = shapely.distance(shapely.points(shapely.get_coordinates(found)), parabola)
    assert not found.interiors
    np.testing.assert_allclose(distances, 12, atol=0.01)


SCRIBBLE = " ".join(f"{value:.2f}" for value in np.random.default_rng(0).uniform(0, 100, 4000))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<circle cx="500" r="9"/>', "off the page"),
        (POST('clip-path="url(other.svg#c)"'), "opens no other file"),
        (POST('fill="url(https://example.invalid/p.svg#p)"'), "opens no other file"),
        ("<style>@import 'other.css';</style>" + POST(""), "opens no other file"),
        ('<circle r="wide"/>', "'wide' where a length"),
        ('<clipPath id="c" clip-path="url(#c)"/>' + POST('clip-path="url(#c)"'), "nested deeper"),
        (TILE(TILED) + TILED, "nested deeper"),
        ('<pattern id="p" width=".001" height=".001">' + POST("") + "</pattern>" + TILED, "pattern that repeats"),
        (POST(f'{THIN} stroke-width="9" stroke-dasharray="1e-9"'), "more than the limit"),
        (f'<polygon points="{SCRIBBLE}"/>', "cross more often"),
        (
            "".join(f'<rect x="{x}" y="{y}" width="1" height="1"/>' for x in range(0, 22, 2) for y in range(0, 20, 2)),
            "110 outlines",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(body, cause):
    with pytest.raises(GeometryError, match=cause):
        read_outline(svg(body, page=PAGE))
