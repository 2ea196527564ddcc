"""The display list that every reader returns: fills and strokes in the order of painting, in groups.

Polylines are arrays of complex points. A drawing's coordinates are in its own unit, with y upward.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.geometry.curves import as_complex, as_pairs

# A colour this near to white in every channel is blank paper. Chosen by hand: #f5f5f5 is, and #eeeeee is not.
_NEAR_WHITE = 0.045
DEFAULT_LINE = 1.34  # pixels: the default lines of editors are a pixel or a point wide


class Colour(NamedTuple):
    """An sRGB colour and its opacity, each from 0 to 1."""

    red: float
    green: float
    blue: float
    alpha: float = 1.0

    @property
    def on_paper(self) -> Array:
        """The red, green and blue that it shows on white."""
        return np.asarray(1 - self.alpha * (1 - np.array(self[:3])))

    @property
    def contrast(self) -> float:
        """How far it shows from white, in the channel that differs most."""
        return self.alpha * (1 - min(self[:3]))

    @property
    def is_blank(self) -> bool:
        return self.contrast < _NEAR_WHITE

    def faded(self, opacity: float) -> "Colour":
        return self._replace(alpha=self.alpha * opacity)

    def over(self, below: "Colour") -> "Colour":
        """Return it composited over another colour, by the source-over operator."""
        through = below.alpha * (1 - self.alpha)
        alpha = self.alpha + through
        red, green, blue = (self.alpha * np.array(self[:3]) + through * np.array(below[:3])) / alpha
        return Colour(red, green, blue, alpha)


BLACK = Colour(0, 0, 0)
WHITE = Colour(1, 1, 1)


class Affine(NamedTuple):
    """The map (x, y) ↦ (a x + c y + e, b x + d y + f)."""

    a: float = 1.0
    b: float = 0.0
    c: float = 0.0
    d: float = 1.0
    e: float = 0.0
    f: float = 0.0

    @property
    def determinant(self) -> float:
        return self.a * self.d - self.b * self.c

    def __call__(self, points: Array) -> Array:
        return as_complex(as_pairs(points) @ [[self.a, self.b], [self.c, self.d]] + [self.e, self.f])


@dataclass(frozen=True, eq=False)
class Pen:
    """The shape of a stroke about its path."""

    width: float | Array = 0.0  # one for all, or (segments, 2) at the start and the end of each
    cap: str = "butt"  # or round, square
    join: str = "miter"  # or round, bevel
    miter_limit: float = 4.0
    dashes: tuple[float, ...] = ()  # the lengths of dashes and gaps in turn; an even number of them
    dash_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Fill:
    """The inside of some closed polylines, by the nonzero or the even-odd rule."""

    rings: list[Array]
    colour: Colour = BLACK
    is_even_odd: bool = False


@dataclass(frozen=True, eq=False)
class Stroke:
    """A line along a path. It is stroked in the path's own coordinates, and then transformed to the drawing's."""

    path: Array  # ends on its first point if it is closed
    transform: Affine = field(default_factory=Affine)
    colour: Colour = BLACK
    pen: Pen = field(default_factory=Pen)
    is_closed: bool = False
    is_dashed: bool = False
    is_border: bool = False  # it borders its own shape's fill
    is_physical: bool = False  # its width is a dimension of the part, and not a style
    is_hairline: bool = False  # it is an outline, however wide it is beside the drawing

    @property
    def points(self) -> Array:
        return self.transform(self.path)

    @property
    def width(self) -> float:
        """Its mean width in the drawing, where the pen is widest."""
        drawn = np.abs(np.diff(self.points)).sum()
        stretch = abs(self.transform.determinant)
        scale = stretch * np.abs(np.diff(self.path)).sum() / drawn if drawn else np.sqrt(stretch)
        return float(np.max(self.pen.width) * scale)


@dataclass(frozen=True, eq=False)
class Group:
    """Marks that are clipped, masked or faded together."""

    marks: list["Mark"]
    clip: list["Mark"] | None = None  # it shows where these paint
    mask: list["Mark"] | None = None  # its opacity is multiplied by their luminance
    is_alpha_mask: bool = False  # by their opacity instead
    opacity: float = 1.0


Mark = Fill | Stroke | Group


@dataclass(frozen=True)
class Drawing:
    """What a file shows."""

    marks: list[Mark]
    hairline: float = 0.0  # a stroke up to this width is an outline, and a wider one paints
    notes: list[str] = field(default_factory=list)  # warnings; each continues a sentence whose subject is the file


def leaves(marks: list[Mark], with_clips: bool = False) -> Iterator[Fill | Stroke]:
    """Yield the fills and strokes in some marks and their groups. `with_clips` adds those of clips and masks."""
    for mark in marks:
        if not isinstance(mark, Group):
            yield mark
            continue
        yield from leaves(mark.marks, with_clips)
        if with_clips:
            yield from leaves([*(mark.clip or ()), *(mark.mask or ())], with_clips)


def polylines_of(mark: Fill | Stroke) -> list[Array]:
    return [mark.points] if isinstance(mark, Stroke) else [np.append(ring, ring[0]) for ring in mark.rings]


def size_of(points: Array) -> float:
    """Return the longer side of the box around some points."""
    return float(np.ptp(as_pairs(points), axis=0).max())


def extent(marks: list[Mark]) -> float:
    """Return the longer side of the box around the paths that are not blank, as far as their clips show them."""
    corners = _corners(marks)
    return size_of(corners) if len(corners) else 0.0


def _corners(marks: list[Mark]) -> Array:
    """Return the lowest and the highest corner of the box around some marks, or no point if they show nothing."""
    found = [np.zeros(0, dtype=complex)]
    for mark in marks:
        if isinstance(mark, Group):
            own = _corners(mark.marks)
            found.append(own if mark.clip is None else _overlap(own, _corners(mark.clip)))
        elif not mark.colour.is_blank:
            found += polylines_of(mark)
    pairs = as_pairs(np.concatenate(found))
    return as_complex(np.array([pairs.min(axis=0), pairs.max(axis=0)])) if len(pairs) else found[0]


def _overlap(one: Array, other: Array) -> Array:
    """Return the corners of the box that two boxes share, or no point."""
    if len(one) and len(other):
        low = np.maximum(as_pairs(one[0]), as_pairs(other[0]))
        high = np.minimum(as_pairs(one[1]), as_pairs(other[1]))
        if (low <= high).all():
            return as_complex(np.array([low, high]))
    return one[:0]


def point_text(point: complex) -> str:
    return f"({point.real + 0.0:.6g}, {point.imag + 0.0:.6g})"


def place_text(region: shapely.Geometry) -> str:
    """Return the text of a point in a region, by which a message names it."""
    return point_text(complex(*region.point_on_surface().coords[0]))


def as_line(points: Array) -> shapely.LineString:
    return shapely.LineString(as_pairs(points))
