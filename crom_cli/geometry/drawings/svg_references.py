"""What an SVG element takes from another by `url(#id)`: a clip, a mask, a pattern, a gradient or a marker."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np
import svgelements

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_pairs
from crom_cli.geometry.drawings.marks import BLACK, DEFAULT_LINE, Affine, Colour, Group, Mark, Stroke, leaves, size_of
from crom_cli.geometry.drawings.svg_document import Document
from crom_cli.geometry.drawings.svg_values import Rectangle, State, colour_of, view_box

_BY_BOX = "objectBoundingBox"
_HATCH_MARKS = 30  # in one path of a tile; chosen by hand, below the count in matplotlib's sparsest hatch of dots


def hairline_for(size: float) -> float:
    """Return the widest stroke that is only an outline, in a drawing of this size in pixels.

    It is chosen by hand: 2% of the size, or up to 5% for the default lines of editors, of a pixel or a point.
    """
    return max(0.02 * size, min(0.05 * size, DEFAULT_LINE)) * (1 + 1e-6)


def box_around(points: Array, state: State) -> Rectangle:
    """Return the bounding box, in a state's user space, of points of the drawing."""
    if not len(points):
        return Rectangle(0, 0, 0, 0)
    pairs = as_pairs(replace(state, matrix=~state.matrix).affine(points))
    return Rectangle(*map(float, (*pairs.min(axis=0), *np.ptp(pairs, axis=0))))


@dataclass(frozen=True)
class References:
    """The marks of a document's referenced elements. `points` is always the referring element's geometry."""

    document: Document
    draw_content: Callable[[Element, State], list[Mark]]  # draws an element's children
    notes: list[str]

    def _state_of(self, element: Element, user: State) -> State:
        if user.depth > limits.DRAWING_DEPTH:
            raise GeometryError(f"is nested deeper than the limit of {limits.DRAWING_DEPTH} levels")
        return State(self.document.style_in_place(element), user.matrix, user.viewport, user.depth + 1)

    def _target(self, state: State, name: str, tag: str) -> Element | None:
        """Return the element that a property names. A viewer ignores a link to none of the right kind."""
        value = state.style.get(name, "none")
        if value.startswith("url("):
            element = self.document.target(value)
            return element if element is not None and element.tag == tag else None
        if value != "none":
            self.notes.append(f"has '{name}: {value:.40}', which is left out; make it a <{tag}> element")
        return None

    def clipped(self, marks: list[Mark], user: State, points: Array) -> list[Mark]:
        element = self._target(user, "clip-path", "clipPath")
        if element is None:
            return marks
        state = replace(self._state_of(element, user), is_clip=True)
        inner = state.within(state.transform("transform"))
        if state.style.get("clipPathUnits") == _BY_BOX:
            inner = inner.within(box_around(points, user).from_unit_square)
        return self.clipped([Group(marks, clip=self.draw_content(element, inner))], state, points)

    def masked(self, marks: list[Mark], user: State, points: Array) -> list[Mark]:
        element = self._target(user, "mask", "mask")
        if element is None:
            return marks
        state = self._state_of(element, user)
        box = box_around(points, user)
        area = _area(state, "maskUnits", box, ("-10%", "-10%", "120%", "120%"))
        if not area.has_area:
            return []
        inner = state.within(box.from_unit_square) if state.style.get("maskContentUnits") == _BY_BOX else state
        is_alpha = state.style.get("mask-type") == "alpha"
        group = Group(marks, state.clip_to(area), self.draw_content(element, inner), is_alpha)
        return self.masked([group], state, points)

    def paint(self, name: str, user: State, points: Array, reach: float = 0) -> Colour | list[Mark] | None:
        """Return a shape's fill or stroke: its colour, the tiles of its pattern, or None.

        The tiles cover its geometry, and `reach` user units around it.
        """
        value = user.style.get(name, "black" if name == "fill" else "none")
        if value.startswith("url("):
            element = self.document.target(value)
            if element is not None and element.tag == "pattern":
                return self._tiles(element, user, points, reach)
            if element is not None and element.tag.endswith("Gradient"):
                return self._gradient(element)
            value = value.partition(")")[2].strip() or "none"
        if value.startswith("context-"):  # a marker's, which takes its line's
            value = user.style.get(f"--{value}", "none")
        return None if value.lower() == "none" else self._colour(value, user.style)

    def _colour(self, text: str, style: dict[str, str]) -> Colour:
        colour = colour_of(text, style)
        if colour is None:
            self.notes.append(f"has the colour '{text:.40}', which cannot be read and is taken as black")
        return colour or BLACK

    def _gradient(self, element: Element) -> Colour | None:
        """Return the strongest colour of a gradient."""
        colours = []
        for stop in self.document.with_templates(element)[1].findall("stop"):
            state = State(self.document.style_in_place(stop), None, (1, 1))
            colour = self._colour(state.style.get("stop-color", "black"), state.style)
            colours.append(colour.faded(state.opacity("stop-opacity")))
        if len({colour.is_blank for colour in colours}) > 1 or len({not colour.alpha for colour in colours}) > 1:
            self.notes.append(
                "has a gradient that fades to white or to nothing, and is read as its strongest colour throughout; "
                "give the shape one colour"
            )
        return max(colours, key=lambda colour: (colour.contrast, colour.alpha), default=None)

    def _tiles(self, element: Element, user: State, points: Array, reach: float) -> Colour | list[Mark] | None:
        attributes, content = self.document.with_templates(element)
        state = self._state_of(content, user)
        own = replace(state, style=attributes)
        box = box_around(points, user)
        tile = _area(own, "patternUnits", box, ("0", "0", "0", "0"))
        own = own.within(own.transform("patternTransform"))
        if not tile.has_area or not own.affine.determinant:
            return None

        def draw_tile(column: int, row: int) -> Mark:
            place = tile._replace(x=tile.x + column * tile.width, y=tile.y + row * tile.height)
            inner = own.viewing(place) if view_box(attributes) else own.shifted(place.x, place.y)
            if not view_box(attributes) and attributes.get("patternContentUnits") == _BY_BOX:
                inner = inner.within(svgelements.Matrix.scale(box.width, box.height))
            return Group(self.draw_content(content, replace(inner, style=state.style)), clip=own.clip_to(place))

        if self._is_stippled(content) or _has_thin_lines(draw_tile(0, 0), size_of(points)):
            self.notes.append("has a pattern of thin lines or dots, which is read as hatching: its shape is solid")
            return BLACK
        reached = Rectangle(box.x - reach, box.y - reach, box.width + 2 * reach, box.height + 2 * reach)
        cover = box_around(user.affine(reached.corners), own)
        columns = _indices(cover.x - tile.x, cover.width, tile.width)
        rows = _indices(cover.y - tile.y, cover.height, tile.height)
        if (columns.stop - columns.start) * (rows.stop - rows.start) > limits.DRAWING_CURVES / 10:
            raise GeometryError(
                f"has a pattern that repeats past the limit of {limits.DRAWING_CURVES // 10} times; "
                "if it only shades a solid, fill that with a colour"
            )
        return [draw_tile(column, row) for column, row in product(columns, rows)]

    def _is_stippled(self, tile: Element) -> bool:
        """Whether a tile has one stroked path of many marks, as a plotting library's hatch of dots or stars has."""
        styles = [self.document.style_in_place(path) for path in tile.findall("path")]
        stroked = [style.get("d", "") for style in styles if style.get("stroke", "none") != "none"]
        return any(len(re.findall("[Mm]", data)) >= _HATCH_MARKS for data in stroked)

    def markers(self, user: State, vertices: list[tuple[complex, float]]) -> list[Mark]:
        """Return the markers at a path's vertices, each of which is a point and an angle."""
        marks: list[Mark] = []
        for name, own in (("start", vertices[:1]), ("mid", vertices[1:-1]), ("end", vertices[-1:])):
            element = self._target(user, f"marker-{name}", "marker")
            if element is not None:
                marks += [self._marker(element, user, point, angle, name == "start") for point, angle in own]
        return marks

    def _marker(self, element: Element, user: State, point: complex, angle: float, is_start: bool) -> Mark:
        state = self._state_of(element, user)
        context = {f"--context-{name}": user.style.get(name, "none") for name in ("fill", "stroke")}
        state = replace(state, style=state.style | context)
        orient = state.style.get("orient", "0")
        if not orient.startswith("auto"):
            angle = float(svgelements.Angle.parse(orient))
        elif orient == "auto-start-reverse" and is_start:
            angle += math.pi
        is_scaled = state.style.get("markerUnits") != "userSpaceOnUse"
        factor = np.exp(1j * angle) * (user.length("stroke-width", None, "1") if is_scaled else 1)
        viewport = Rectangle(0, 0, state.length("markerWidth", 0, "3"), state.length("markerHeight", 1, "3"))
        if not viewport.has_area:
            return Group([])
        fitted = replace(state, matrix=svgelements.Matrix()).viewing(viewport)
        anchor = fitted.affine(np.array(complex(fitted.length("refX", 0), fitted.length("refY", 1))))
        origin = point - factor * anchor
        placing = Affine(factor.real, factor.imag, -factor.imag, factor.real, origin.real, origin.imag)
        state = state.within(svgelements.Matrix(*map(float, placing)))
        clip = state.clip_to(viewport) if state.clips_overflow else None
        return Group(self.draw_content(element, state.viewing(viewport)), clip)


def _has_thin_lines(tile: Mark, size: float) -> bool:
    lines = [mark for mark in leaves([tile]) if isinstance(mark, Stroke) and not mark.is_closed]
    return any(line.width <= hairline_for(size) and not line.colour.is_blank for line in lines)


def _area(state: State, units: str, box: Rectangle, defaults: tuple[str, str, str, str]) -> Rectangle:
    """Return the rectangle of a mask or of a pattern's tile, in user space. By default it is relative to `box`."""
    if state.style.get(units, _BY_BOX) != _BY_BOX:
        return state.rectangle(defaults)
    x, y, width, height = replace(state, viewport=(1, 1)).rectangle(defaults)
    return Rectangle(box.x + x * box.width, box.y + y * box.height, width * box.width, height * box.height)


def _indices(start: float, length: float, step: float) -> range:
    """Return the indices of the intervals of width `step` from 0 that cover an interval."""
    return range(math.floor(start / step + 1e-9), math.ceil((start + length) / step - 1e-9))
