"""Read what an SVG file shows on its page.

svgelements parses the paths and transforms, and cssselect2 matches the style rules. No library that resolves a whole
file serves: resvg's bindings give only pixels, and picosvg has no masks, patterns, markers or style sheets.
"""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import svgelements

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.config.text import read_text
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.budget import Budget, check_coordinates
from crom_cli.geometry.drawings.marks import BLACK, Affine, Colour, Drawing, Fill, Group, Mark, Stroke, extent, leaves
from crom_cli.geometry.drawings.svg_document import TEXTS, Document
from crom_cli.geometry.drawings.svg_references import References, box_around, hairline_for
from crom_cli.geometry.drawings.svg_shapes import SHAPES, Subpath, pen_of, subpaths_of, vertices_of
from crom_cli.geometry.drawings.svg_values import Rectangle, State, colour_of, view_box

_EXPANDED_BYTES = 2 * limits.DRAWING_BYTES
_NO_PAGE = (1000.0, 1000.0)  # the viewport, for percentages, of a file that states none
_NO_WIDTH = 1e-9  # of a line that is one pixel wide at any zoom
_DEFAULT_WIDTHS = (1, 4 / 3)  # of the lines of editors: a pixel and a point
_ORIGINS = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}


def read_drawing(path: Path, budget: Budget) -> Drawing:
    try:
        document = Document(read_text(path, limits.DRAWING_BYTES))
        walk = _Walk(document, budget)
        marks = walk.page()
    except GeometryError:
        raise
    except (
        ElementTree.ParseError,
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise GeometryError(f"cannot be read as SVG: {str(error) or 'a path is malformed':.200}") from None
    notes = [*document.notes, *walk.notes]
    if any(element.tag.startswith("animate") or element.tag == "set" for element in document.root.iter()):
        notes.append("has an animation, which is left out")
    inked = [mark for mark in leaves(marks) if not mark.colour.is_blank]
    if walk.paths and not inked:
        notes.append("shows nothing on white, so each of its paths is read as an outline; give the solids a dark fill")
        return Drawing(list(walk.paths), 0.0, notes)
    hairline = hairline_for(extent(marks))
    if inked and all(isinstance(mark, Stroke) and not mark.is_closed and mark.width > hairline for mark in inked):
        notes.append("has only open lines, each of which is read as a wall as wide as its stroke, and as no outline")
    return Drawing(marks, hairline, notes)


class _Walk:
    """A walk through a document's tree, which turns each element into marks."""

    def __init__(self, document: Document, budget: Budget) -> None:
        self.notes: list[str] = []
        self.paths: list[Stroke] = []  # the geometry of the shapes so far, painted or not
        self._document = document
        self._budget = budget
        self._elements = Budget()
        self._bytes = 0
        self._references = References(document, self._referenced_content, self.notes)

    def page(self) -> list[Mark]:
        """Return the marks of the whole document, in pixels with y upward."""
        root = self._document.root
        box = view_box(root.attrib)
        return self._draw(root, State({}, svgelements.Matrix.scale(1, -1), box[2:] if box else _NO_PAGE))

    def _draw(self, element: Element, parent: State, use: State | None = None) -> list[Mark]:
        """Return an element's marks. `use` is the state of the `use` that places it, if one does."""
        state = replace(parent, style=self._document.style_of(element, parent.style), depth=parent.depth + 1)
        self._count(state)
        opacity = 1.0 if state.is_clip else state.opacity("opacity")
        if state.style.get("display") == "none" or not opacity or not _applies(element):
            return []
        state = state.within(self._transform(element, state))
        if element.tag == "use":
            state = state.shifted(state.length("x", 0), state.length("y", 1))
        if not state.affine.determinant:
            return []
        first = len(self.paths)
        marks = self._content(element, state, use)
        if not marks:
            return []
        if "clip-path" in state.style or "mask" in state.style:
            points = _all_points(self.paths[first:])
            marks = self._references.clipped(marks, state, points)
            marks = marks if state.is_clip else self._references.masked(marks, state, points)
        for name, neutral in (("filter", "none"), ("mix-blend-mode", "normal")):
            if state.style.get(name, neutral) != neutral:
                self.notes.append(f"has a {name}, whose effect is left out; its shape is read as it is without")
        return marks if opacity == 1 else [Group(marks, opacity=opacity)]

    def _count(self, state: State) -> None:
        self._elements.count_curves()
        self._bytes += sum(len(name) + len(value) for name, value in state.style.items())
        if state.depth > limits.DRAWING_DEPTH or self._bytes > _EXPANDED_BYTES:
            raise GeometryError(
                f"is nested deeper than the limit of {limits.DRAWING_DEPTH} levels, or repeats too much"
            )

    def _transform(self, element: Element, state: State) -> svgelements.Matrix:
        """Return an element's own transform, about its `transform-origin`."""
        matrix = state.transform("transform")
        is_by_box = state.style.get("transform-box", "view-box") != "view-box"
        if matrix.is_identity() or not (is_by_box or "transform-origin" in state.style):
            return matrix
        box = Rectangle(0, 0, *state.viewport)
        if is_by_box:
            first = len(self.paths)
            self._content(element, state, None)
            box = box_around(_all_points(self.paths[first:]), state)
            del self.paths[first:]
        words = [*state.style.get("transform-origin", "0 0").split(), "center"][:2]
        if words[0] in ("top", "bottom") or words[1] in ("left", "right"):
            words.reverse()
        in_box = replace(state, viewport=box[2:])
        x, y = (box[axis] + in_box.length_of(_ORIGINS.get(word, word), axis) for axis, word in enumerate(words))
        return svgelements.Matrix.translate(-x, -y) * matrix * svgelements.Matrix.translate(x, y)

    def _content(self, element: Element, state: State, use: State | None) -> list[Mark]:
        tag = element.tag
        if tag in ("g", "a"):
            return self._children(element, state)
        if tag == "switch":
            chosen = [child for child in element if _applies(child) and child.tag not in ("title", "desc", "metadata")]
            return self._draw(chosen[0], state) if chosen else []
        if tag == "svg" or (tag == "symbol" and use):
            return self._viewport(element, state, use)
        if tag == "use":
            link = element.get("href", "#")
            target = self._document.target(link)
            if target is None:
                raise GeometryError(f"refers to '{link:.60}', which is not in it; crom opens no other file")
            return self._draw(target, state, use=state)
        if state.style.get("visibility") in ("hidden", "collapse"):
            return []
        if tag in SHAPES:
            return self._shape(tag, state)
        if tag == "image":
            self.notes.append("shows an image, which is left out; trace it if it is an obstacle, or else remove it")
        elif tag in TEXTS and (element.text or "").strip():
            self.notes.append("shows text, which is left out; convert it to paths if it is an obstacle, or remove it")
        return []

    def _children(self, element: Element, state: State) -> list[Mark]:
        return [mark for child in element for mark in self._draw(child, state)]

    def _referenced_content(self, element: Element, state: State) -> list[Mark]:
        """Return the marks in a clip, a mask, a pattern or a marker, which are no part of any element's geometry."""
        self._count(state)
        first = len(self.paths)
        marks = self._children(element, state)
        del self.paths[first:]
        return marks

    def _viewport(self, element: Element, state: State, use: State | None) -> list[Mark]:
        if use:
            sizes = {name: use.style[name] for name in ("width", "height") if name in use.style}
            state = replace(state, style=state.style | sizes)
        viewport = state.rectangle()
        is_clipped = state.clips_overflow
        marks: list[Mark] = []
        if element is self._document.root:
            viewport = viewport._replace(x=0, y=0)
            sizes = {name: state.style.get(name, "auto") for name in ("width", "height")}
            is_clipped = bool(view_box(state.style)) or not any(re.search("%|auto", size) for size in sizes.values())
            background = colour_of(state.style.get("background-color", state.style.get("background", "")), state.style)
            if background and not background.is_blank:
                marks.append(Fill([state.affine(viewport.corners)], background))
        if not viewport.has_area:
            return []
        marks += self._children(element, state.viewing(viewport))
        return [Group(marks, clip=state.clip_to(viewport))] if is_clipped else marks

    def _shape(self, tag: str, state: State) -> list[Mark]:
        subpaths = subpaths_of(tag, state, self._budget)
        if not subpaths:
            return []
        paths = [Stroke(subpath.points, state.affine, is_closed=subpath.is_closed) for subpath in subpaths]
        self.paths += paths
        rings = [path.points[:-1] if path.path[0] == path.path[-1] else path.points for path in paths]
        points = _all_points(paths)
        if state.is_clip:
            return [Fill(rings, is_even_odd=state.style.get("clip-rule") == "evenodd")]
        area = Fill([ring for ring in rings if len(ring) > 2], is_even_odd=state.style.get("fill-rule") == "evenodd")
        paint = self._references.paint("fill", state, points) if area.rings else None
        fill = _painted([area], paint, state.opacity("fill-opacity"))
        is_filled = any(isinstance(mark, Fill) and not mark.colour.is_blank for mark in fill)
        layers = {"fill": fill, "stroke": self._strokes(subpaths, state, points, is_filled), "markers": []}
        if tag in ("path", "line", "polyline", "polygon") and any(name.startswith("marker-") for name in state.style):
            layers["markers"] = self._references.markers(state, vertices_of(subpaths))
        order = [name for name in state.style.get("paint-order", "").split() if name in layers]
        return [mark for name in dict.fromkeys([*order, *layers]) for mark in layers[name]]

    def _strokes(self, subpaths: list[Subpath], state: State, points: Array, is_filled: bool) -> list[Mark]:
        if state.style.get("stroke", "none") == "none":
            return []
        pen = pen_of(state, subpaths)
        if state.style.get("-inkscape-stroke") == "hairline":
            pen = replace(pen, width=_NO_WIDTH)
        if not pen.width > 0:
            return []
        paint = self._references.paint("stroke", state, points, float(pen.width) * max(pen.miter_limit, 2) / 2)
        strokes = []
        for subpath in subpaths:
            stroke = Stroke(subpath.points, state.affine, BLACK, pen, subpath.is_closed, bool(pen.dashes), is_filled)
            if state.style.get("vector-effect") == "non-scaling-stroke":
                stroke = replace(stroke, path=stroke.points, transform=Affine())
            strokes.append(replace(stroke, is_hairline=self._is_default_outline(stroke)))
        return _painted(strokes, paint, state.opacity("stroke-opacity"))

    def _is_default_outline(self, stroke: Stroke) -> bool:
        """Whether a stroke is an editor's default line around an empty shape, on a page of a physical size.

        Such a page may be so small that the line is wide, though nobody chose its width.
        """
        is_to_scale = self._document.root.get("width", "").strip().endswith(("mm", "cm", "in"))
        is_outline = stroke.path[0] == stroke.path[-1] and len(stroke.path) > 3 and not stroke.is_border
        return bool(is_to_scale and is_outline and np.isclose(stroke.width, _DEFAULT_WIDTHS, rtol=0.01).any())


def _painted(shapes: list[Fill] | list[Stroke], paint: Colour | list[Mark] | None, opacity: float) -> list[Mark]:
    """Return the marks that paint some shapes with a colour, or with the tiles of a pattern."""
    if isinstance(paint, list):
        return [Group(paint, clip=list(shapes), opacity=opacity)]
    if paint is None or not paint.alpha * opacity:
        return []
    colour = paint.faded(opacity)
    if len(shapes) == 1 or colour.alpha == 1:
        return [replace(shape, colour=colour) for shape in shapes]
    # The subpaths of one stroke do not darken each other.
    return [Group([replace(shape, colour=colour._replace(alpha=1)) for shape in shapes], opacity=colour.alpha)]


def _applies(element: Element) -> bool:
    """Whether a viewer in English, with no extensions, draws an element."""
    languages = element.get("systemLanguage", "en").replace(",", " ").split()
    return "requiredExtensions" not in element.attrib and any(name.startswith("en") for name in languages)


def _all_points(paths: list[Stroke]) -> Array:
    points = np.concatenate([np.zeros(0, dtype=complex), *(path.points for path in paths)])
    check_coordinates(points)
    return points
