"""Seeded random drawings, against the pixels of independent renderers: resvg for SVG, and ezdxf's own for DXF."""

import io
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import resvg_py
import shapely
from ezdxf.addons.drawing import Frontend, RenderContext, config, recorder
from PIL import Image, ImageDraw
from scipy import ndimage

from crom_cli.config.components import Obstacle
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.outline_file import read_outline
from crom_cli.geometry.shapes import solids_of

pytestmark = pytest.mark.usefixtures("scratch")

PIXELS = 400  # across a page of 100 units


def wrong_pixels(path, is_ink, is_paper, top):
    """Count the pixels, away from every edge, where the file's solid is not what the picture shows."""
    try:
        solid = shapely.union_all(read_outline(path))
    except GeometryError as error:
        if "shows nothing" not in str(error) and "no lines" not in str(error):
            raise
        solid = shapely.Polygon()
    centres = (np.arange(PIXELS) + 0.5) * 100 / PIXELS
    is_solid = shapely.contains_xy(solid, centres[None, :], top - centres[:, None])
    is_ink, is_paper, is_fluid, is_solid = (
        ndimage.binary_erosion(pixels, np.ones((3, 3))) for pixels in (is_ink, is_paper, ~is_solid, is_solid)
    )
    return int((is_ink & is_fluid).sum() + (is_paper & is_solid).sum())


class RandomSvg:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.definitions = []
        self.rules = []

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def chance(self, share):
        return self.random.random() < share

    def numbers(self, count, low=10, high=90):
        return " ".join(f"{value:.2f}" for value in self.random.uniform(low, high, count))

    def box(self):
        x, y, width, height = f"{self.numbers(2, 0, 50)} {self.numbers(2, 25, 60)}".split()
        return f'x="{x}" y="{y}" width="{width}" height="{height}"'

    def define(self, tag, attributes, content):
        self.definitions.append(f'<{tag} id="d{len(self.definitions)}" {attributes}>{content}</{tag}>')
        return f"#d{len(self.definitions) - 1}"

    def geometry(self):
        number = self.numbers
        return self.pick(
            f'rect {self.box()} rx="{self.pick(0, 8)}"',
            f'circle cx="{number(1)}" cy="{number(1)}" r="{number(1, 12, 30)}"',
            f'ellipse cx="{number(1)}" cy="{number(1)}" rx="{number(1, 15, 30)}" ry="{number(1, 15, 30)}"',
            f'polygon points="{number(10)}"',
            f'polyline points="{number(8)}"',
            f'path d="M{number(6)}z M{number(8)}z"',
            f'path d="M10 {number(1)} Q50 {number(1)} 90 {number(1)} L{number(2)} a30 22 20 0 1 {number(2, 15, 30)}"',
        )

    def transform(self):
        return self.pick(
            f"rotate({self.numbers(1, -90, 90)} 50 50)",
            f"translate({self.numbers(2, -15, 15)}) scale({self.numbers(2, 0.8, 1.3)})",
            "matrix(-1 0.1 0.2 1 90 -10)",
            f"skewX({self.numbers(1, -20, 20)})",
        )

    def styled(self, properties):
        """As attributes, inline or by a class."""
        declarations = ";".join(f"{name}:{value}" for name, value in properties.items())
        self.rules.append(f"g .c{len(self.rules)} {{{declarations}}}")
        attributes = " ".join(f'{name}="{value}"' for name, value in properties.items())
        return self.pick(attributes, f'style="{declarations}"', f'class="other c{len(self.rules) - 1}"')

    def paint(self):
        properties = {"fill-rule": self.pick("nonzero", "evenodd")}
        if self.chance(0.8):
            properties["fill"] = self.pick("black", "#248", "white", "#fefefe", "none", "currentColor", "rgb(200,0,0)")
        if self.chance(0.4):
            properties |= {
                "stroke": self.pick("black", "black", "white"),
                "stroke-width": self.numbers(1, 6, 10),
                "stroke-linecap": self.pick("butt", "round", "square"),
                "stroke-linejoin": self.pick("miter", "round", "bevel"),
                "paint-order": self.pick("normal", "stroke"),
            }
        if self.chance(0.15):
            properties[self.pick("fill-opacity", "opacity")] = self.pick(0, 0.6)
        return properties

    def shape(self):
        properties = self.paint()
        geometry = self.geometry()
        if geometry.startswith("poly") and self.chance(0.3):
            properties |= {"stroke-dasharray": "22 14", "stroke-dashoffset": 5, "stroke-linecap": "butt"}
        if self.chance(0.08):
            tile = 'x="3" width="34" height="30" patternUnits="userSpaceOnUse" patternTransform="rotate(20)"'
            pattern = self.define("pattern", tile, '<circle cx="12" cy="14" r="13"/>')
            properties["fill"] = f"url({pattern})"
        if geometry.startswith("polyline") and self.chance(0.5):
            view = 'viewBox="0 0 4 4" refX="1" refY="2" markerWidth="14" markerHeight="14" orient="auto"'
            marker = self.define("marker", f'{view} markerUnits="userSpaceOnUse"', '<path d="M0 0 L5 2 0 4z"/>')
            properties |= {f"marker-{place}": f"url({marker})" for place in ("start", "mid", "end")}
        elif self.chance(0.15):  # only here, as resvg's box around markers, or around a turned shape, is too large
            clip = self.define("clipPath", 'clipPathUnits="objectBoundingBox"', '<circle cx=".5" cy=".4" r=".45"/>')
            properties["clip-path"] = f"url({clip})"
        return f"<{geometry} {self.styled(properties)}/>"

    def clip(self):
        shapes = "".join(f'<{self.geometry()} clip-rule="{self.pick("nonzero", "evenodd")}"/>' for _ in range(2))
        return self.define("clipPath", f'transform="{self.transform()}"', shapes)

    def element(self, depth):
        if depth == 2 or self.chance(0.45):
            return self.shape()
        content = "".join(self.element(depth + 1) for _ in range(2))
        aspect = self.pick("none", "xMinYMax meet", "xMidYMid slice", "xMaxYMin slice")
        view = f'viewBox="25 20 50 40" preserveAspectRatio="{aspect}"'
        match self.random.integers(7):
            case 0:
                return f'<g clip-path="url({self.clip()})">{content}</g>'
            case 1:
                holes = f'<rect width="100" height="100" fill="white"/><{self.geometry()} fill="black"/>'
                mask = self.define("mask", 'maskUnits="userSpaceOnUse" x="9" y="0" width="80" height="90"', holes)
                return f'<g mask="url({mask})">{content}</g>'
            case 2:
                return f'<svg x="5" y="10" width="80" height="70" {view}>{content}</svg>'
            case 3:
                symbol = self.define("symbol", view, f"<g>{content}</g>")
                return f'<use href="{symbol}" x="9" width="70" height="90"/>'
            case 4:
                group = self.define("g", "", content)
                return f'<use href="{group}" y="-9" transform="{self.transform()}" color="#fff"/>'
        return f'<g transform="{self.transform()}" {self.styled(self.paint())}>{content}</g>'

    def text(self):
        body = "".join(self.element(0) for _ in range(4))
        head = f"<style>{' '.join(self.rules)}</style><defs>{''.join(self.definitions)}</defs>"
        page = 'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100"'
        return f'<svg {page}>{head}<g><rect width="3" height="3"/>{body}</g></svg>'


def svg_mismatch(text):
    Path("a.svg").write_text(text)
    picture = resvg_py.svg_to_bytes(text, background="white", width=PIXELS, skip_system_fonts=True)
    contrast = 1 - np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).min(axis=2) / 255
    return wrong_pixels(Path("a.svg"), contrast > 0.07, contrast < 0.03, top=0)


@pytest.mark.parametrize("seed", range(30))
def test_svg_is_read_as_resvg_shows_it(seed):
    assert svg_mismatch(RandomSvg(seed).text()) == 0


@pytest.mark.parametrize("seed", [0, 1, 4, 14])
def test_cracks_from_round_off_do_not_stop_a_drawing_being_placed(seed):
    Path("a.svg").write_text(RandomSvg(seed).text())
    area = sum(solid.polygon.area for solid in solids_of(Obstacle(outline="a.svg", scale=0.01, rotate=10)))
    assert area == pytest.approx(sum(polygon.area for polygon in read_outline(Path("a.svg"))) / 1e4, rel=1e-4)


def add_random_entity(space, random):
    """Add something that is filled, within 10 units of the origin."""
    centre = random.uniform(-5, 5, 2)
    angles = np.arange(5) * 2 * np.pi / 5 + random.uniform(0, 0.5, 5)
    ring = centre + random.uniform(4, 5, (5, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    attributes = {"layer": random.choice(["0", "0", "on", "off"]), "extrusion": (0, 0, random.choice([1, 1, -1]))}
    attributes["invisible"] = int(random.random() < 0.1)
    match random.integers(6):
        case 0:
            random.choice([space.add_solid, space.add_trace])(ring[[0, 1, 3, 2]], dxfattribs=attributes)
        case 1:
            hatch = space.add_hatch(dxfattribs=attributes)
            hatch.paths.add_polyline_path(np.column_stack([ring, random.uniform(0, 0.5, 5)]))
            hatch.paths.add_edge_path(flags=0).add_arc(centre, 1.5, ccw=bool(random.integers(2)))
        case 2:
            edges = space.add_hatch(dxfattribs=attributes).paths.add_edge_path()
            edges.add_ellipse(centre, (5, 0), 0.6, 0, 180)
            edges.add_line(centre - (5, 0), centre - (2, 4))
            edges.add_spline(control_points=centre + np.array([(-2, -4), (0, -1), (4, -6), (5, 0)]))
        case 3:
            space.add_lwpolyline(ring, close=random.random() < 0.5, dxfattribs=attributes | {"const_width": 1.5})
        case 4:
            space.add_lwpolyline([(*ring[0], 1, 3, random.uniform(-1, 1)), ring[2]], dxfattribs=attributes)
        case 5:
            space.add_polyline2d(ring[:4], dxfattribs=attributes | {"default_start_width": 2, "default_end_width": 2})


def random_reference(random, is_uniform):
    scale = random.uniform(0.8, 1.3)
    return {
        "xscale": scale * random.choice([1, -1]),
        "yscale": scale if is_uniform else random.uniform(0.8, 1.3),
        "zscale": scale,
        "rotation": random.uniform(0, 360),
        "extrusion": (0, 0, random.choice([1, -1])),
        "layer": random.choice(["0", "on", "on", "off"]),
    }


def random_dxf(seed, is_expanded):
    """Blocks in a block. `is_expanded` writes each array as single references, which ezdxf can place."""
    random = np.random.default_rng(seed)
    document = ezdxf.new()
    document.layers.add("on")
    document.layers.add("off").off()
    part = document.blocks.new("part", base_point=random.uniform(-3, 3, 2))
    unit = document.blocks.new("unit")
    for space in (part, part, part, unit):
        add_random_entity(space, random)
    is_uniform = any(entity.dxftype().endswith("POLYLINE") for entity in (*part, *unit))  # ezdxf stretches no width
    reference = random_reference(random, is_uniform)
    if is_expanded:
        for offset in np.exp(1j * np.radians(reference["rotation"])) * np.array([0, 14, 11j, 14 + 11j]):
            unit.add_blockref("part", (offset.real - 5, offset.imag), dxfattribs=reference)
    else:
        unit.add_blockref("part", (-5, 0), dxfattribs=reference).grid(size=(2, 2), spacing=(11, 14))
    outer = random_reference(random, is_uniform=True)
    document.modelspace().add_blockref("unit", (50 * outer["extrusion"][2], 50), dxfattribs=outer)
    corners = 50 + random.uniform(-20, 20, 2) + np.array([(0, 0), (15, 3), (4, 12)])
    document.modelspace().add_wipeout(corners)
    document.modelspace().add_solid([(1, 1), (5, 1), (1, 5)])
    return document


def ezdxf_picture(document):
    backend = recorder.Recorder()
    colours = config.Configuration(background_policy=config.BackgroundPolicy.WHITE, circle_approximation_count=512)
    Frontend(RenderContext(document), backend, colours).draw_layout(document.modelspace())
    is_ink = np.zeros((PIXELS, PIXELS), dtype=bool)
    for record, properties in backend.player().recordings():
        is_paths = isinstance(record, recorder.FilledPathsRecord)
        rings = [path.flattening(0.01) for path in record.paths] if is_paths else [record.points.vertices()]
        is_inside = np.zeros_like(is_ink)
        for ring in rings:
            image = Image.new("1", is_ink.shape)
            ImageDraw.Draw(image).polygon([(x * PIXELS / 100, (100 - y) * PIXELS / 100) for x, y in ring], fill=1)
            is_inside ^= np.asarray(image)
        is_ink[is_inside] = properties.color != "#ffffff"
    return is_ink


def dxf_mismatch(seed):
    random_dxf(seed, is_expanded=False).saveas("a.dxf")
    is_ink = ezdxf_picture(random_dxf(seed, is_expanded=True))
    return wrong_pixels(Path("a.dxf"), is_ink, ~is_ink, top=100)


@pytest.mark.parametrize("seed", range(20))
def test_dxf_is_read_as_ezdxf_shows_it(seed):
    assert dxf_mismatch(seed) == 0
