"""The values of SVG's attributes: lengths, colours, transforms and view boxes."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import svgelements
from tinycss2.color4 import parse_color

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.marks import Affine, Colour, Fill, Mark
from crom_cli.geometry.drawings.svg_document import Style

NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", flags=re.ASCII)
_PIXELS = {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "q": 96 / 101.6}
_FONT_SIZE = 16.0  # a browser's, in pixels


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float

    @property
    def has_area(self) -> bool:
        return self.width > 0 and self.height > 0

    @property
    def corners(self) -> Array:
        return complex(self.x, self.y) + np.array([0, self.width, complex(self.width, self.height), 1j * self.height])

    @property
    def from_unit_square(self) -> Any:
        return svgelements.Matrix(self.width, 0, 0, self.height, self.x, self.y)


@dataclass(frozen=True)
class State:
    """What an element is drawn with."""

    style: Style
    matrix: Any  # svgelements' Matrix, from the element's user space to the drawing
    viewport: tuple[float, float]  # the width and height that percentages are of
    depth: int = 0
    is_clip: bool = False  # only its geometry counts

    @property
    def affine(self) -> Affine:
        return Affine(*(float(getattr(self.matrix, name)) for name in Affine._fields))

    def within(self, matrix: Any) -> "State":
        """Return the state in the user space that `matrix` maps into this one."""
        return replace(self, matrix=matrix * self.matrix)

    def shifted(self, x: float, y: float) -> "State":
        return self.within(svgelements.Matrix.translate(x, y))

    def clip_to(self, rectangle: Rectangle) -> list[Mark]:
        return [Fill([self.affine(rectangle.corners)])]

    def length(self, name: str, axis: int | None, default: str = "0") -> float:
        """Return an attribute's length in user units. `axis` says what a percentage is of; None is the diagonal."""
        text = self.style.get(name, default)
        return self.length_of(default if text == "auto" else text, axis)

    def length_of(self, text: str, axis: int | None) -> float:
        whole = np.hypot(*self.viewport) / np.sqrt(2) if axis is None else self.viewport[axis]
        font = re.fullmatch(r"(\d+(?:\.\d+)?)(?:px)?", self.style.get("font-size", ""))
        em = float(font[1]) if font else _FONT_SIZE
        units = _PIXELS | {"%": whole / 100, "em": em, "ex": em / 2, "rem": _FONT_SIZE}
        units |= {"vw": self.viewport[0] / 100, "vh": self.viewport[1] / 100}
        number = NUMBER.match(text)
        unit = text[number.end() :].strip().lower() if number else ""
        if not number or unit not in units:
            raise GeometryError(f"has '{text:.40}' where a length was expected")
        return float(number[0]) * float(units[unit])

    def rectangle(self, defaults: tuple[str, str, str, str] = ("0", "0", "100%", "100%")) -> Rectangle:
        """Return the rectangle of the attributes x, y, width and height."""
        return Rectangle(*map(self.length, Rectangle._fields, (0, 1, 0, 1), defaults))

    def opacity(self, name: str) -> float:
        text = self.style.get(name, "1")
        number = NUMBER.match(text)
        return float(np.clip(float(number[0]) / (100 if text.endswith("%") else 1), 0, 1)) if number else 1.0

    def transform(self, name: str) -> Any:
        """Return the matrix of a transform attribute."""
        matrix = svgelements.Matrix(self.style.get(name, ""))
        matrix.render(ppi=96, width=self.viewport[0], height=self.viewport[1])
        return matrix

    def viewing(self, viewport: Rectangle) -> "State":
        """Return the state inside a new viewport, into which the element's view box is fitted."""
        box = view_box(self.style)
        if box is None:
            return replace(self.shifted(viewport.x, viewport.y), viewport=viewport[2:])
        aspect = " ".join(self.style.get("preserveAspectRatio", "xMidYMid").removeprefix("defer").split())
        # svgelements writes the transform with 12 decimals, so it is given the ratio of the sizes as 1.
        scale = viewport.width / box.width
        fitted = svgelements.Viewbox.viewbox_transform(0, 0, box.width, viewport.height / scale, *box, aspect)
        matrix = svgelements.Matrix(fitted) * svgelements.Matrix(scale, 0, 0, scale, viewport.x, viewport.y)
        return replace(self.within(matrix), viewport=box[2:])

    @property
    def clips_overflow(self) -> bool:
        return self.style.get("overflow") not in ("visible", "auto")


def view_box(style: Style) -> Rectangle | None:
    numbers = [float(number) for number in NUMBER.findall(style.get("viewBox", ""))]
    return Rectangle(*numbers) if len(numbers) == 4 and min(numbers[2:]) > 0 else None


def colour_of(text: str, style: Style) -> Colour | None:
    """Return a CSS colour as a light page shows it, or None if it cannot be read."""
    text = text.partition("icc-color")[0].strip()
    if light := re.match(r"light-dark\(((?:[^(),]|\([^()]*\))*),", text):
        text = light[1]
    colour = parse_color(text)
    if colour == "currentcolor":
        return colour_of(style.get("color", "black"), {})
    if colour is None or colour.space not in ("srgb", "hsl", "hwb"):
        return None
    return Colour(*(float(np.clip(value or 0, 0, 1)) for value in (*colour.to("srgb").coordinates, colour.alpha)))
