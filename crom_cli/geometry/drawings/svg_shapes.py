"""The paths of SVG's shapes as polylines in user space, parsed by svgelements."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import svgelements

from crom_cli.arrays import Array
from crom_cli.geometry.curves import as_complex
from crom_cli.geometry.drawings.budget import POINTS_PER_RADIAN, POINTS_PER_SPAN, Budget, check_coordinates
from crom_cli.geometry.drawings.marks import Pen
from crom_cli.geometry.drawings.svg_values import NUMBER, State

SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")
_NUMBERS_IN_A_SEGMENT = 7  # at most, in an arc
_UNIT_CIRCLE = "M1 0 A1 1 0 0 1 0 1 A1 1 0 0 1 -1 0 A1 1 0 0 1 0 -1 A1 1 0 0 1 1 0z"


@dataclass(frozen=True)
class Subpath:
    """A run of connected segments."""

    segments: list[Array]
    is_closed: bool

    @property
    def points(self) -> Array:
        return np.concatenate([*(segment[:-1] for segment in self.segments), self.segments[-1][-1:]])


def subpaths_of(tag: str, state: State, budget: Budget) -> list[Subpath]:
    """Return the subpaths of a shape. One of no size has none."""
    length = state.length
    match tag:
        case "circle" | "ellipse":
            radii = (length("r", None),) * 2 if tag == "circle" else _radii(state)
            if min(radii) <= 0:
                return []
            center = complex(length("cx", 0), length("cy", 1))
            (unit,) = _flattened(svgelements.Path(_UNIT_CIRCLE), budget)
            return [Subpath([center + radii[0] * arc.real + 1j * radii[1] * arc.imag for arc in unit.segments], True)]
        case "rect":
            rectangle = state.rectangle(("0", "0", "0", "0"))
            return _rectangle(rectangle, _radii(state), budget) if rectangle.has_area else []
        case "line":
            data = f"M {length('x1', 0)} {length('y1', 1)} {length('x2', 0)} {length('y2', 1)}"
        case "path":
            data = re.sub(r"^path\(\s*[\"']|[\"']\s*\)$|^none$", "", state.style.get("d", ""))
        case _:
            numbers = NUMBER.findall(state.style.get("points", ""))
            closing = "z" if tag == "polygon" else ""
            data = f"M {' '.join(numbers[: len(numbers) // 2 * 2])} {closing}" if len(numbers) > 3 else ""
    # Before the slow parsing, refuse what cannot be within the limit.
    Budget().count_curves(max(len(NUMBER.findall(data)) / _NUMBERS_IN_A_SEGMENT, data.lower().count("z")))
    return _flattened(svgelements.Path(data), budget)


def _radii(state: State) -> tuple[float, float]:
    """Return rx and ry, of which each defaults to the other."""
    rx = state.length("rx", 0, "-1")
    ry = state.length("ry", 1, "-1")
    return max(ry if rx < 0 else rx, 0), max(rx if ry < 0 else ry, 0)


def _rectangle(rectangle: Any, radii: tuple[float, float], budget: Budget) -> list[Subpath]:
    rx = min(radii[0], rectangle.width / 2)
    ry = min(radii[1], rectangle.height / 2)
    if not rx or not ry:
        budget.count_curves(4)
        return [Subpath(list(np.column_stack([rectangle.corners, np.roll(rectangle.corners, -1)])), True)]
    (unit,) = _flattened(svgelements.Path(_UNIT_CIRCLE), budget)
    centers = rectangle.corners + np.array([rx + 1j * ry, -rx + 1j * ry, -rx - 1j * ry, rx - 1j * ry])
    arcs = [
        centers[(index + 2) % 4] + rx * arc.real + 1j * ry * arc.imag for index, arc in enumerate(unit.segments[:4])
    ]
    segments = []
    for index in (-1, 0, 1, 2):  # clockwise on the page, from the top edge
        segments += [np.array([arcs[index - 1][-1], arcs[index][0]]), arcs[index]]
    return [Subpath(segments, True)]


def _flattened(path: Any, budget: Budget) -> list[Subpath]:
    subpaths = []
    segments: list[Array] = []
    for segment in path:
        budget.count_curves()
        if not isinstance(segment, svgelements.Move):
            segments.append(_points(segment, budget))
        if segments and isinstance(segment, svgelements.Move | svgelements.Close):
            subpaths.append(Subpath(segments, isinstance(segment, svgelements.Close)))
            segments = []
    return [*subpaths, Subpath(segments, False)] if segments else subpaths


def _points(segment: Any, budget: Budget) -> Array:
    steps = 1 if isinstance(segment, svgelements.Linear) else POINTS_PER_SPAN
    if isinstance(segment, svgelements.Arc):
        steps = abs(segment.sweep) * POINTS_PER_RADIAN
    points = as_complex(np.asarray(segment.npoint(np.linspace(0, 1, budget.reserve(steps))), dtype=float))
    points[[0, -1]] = complex(*segment.start), complex(*segment.end)  # exactly, so that the next one starts there
    check_coordinates(points)
    return points


def pen_of(state: State, subpaths: list[Subpath]) -> Pen:
    """Return the pen of a shape's stroke, in user units."""
    style = state.style
    words = style.get("stroke-dasharray", "none").replace(",", " ").split()
    dashes = [state.length_of(word, None) for word in words if word != "none"]
    if sum(dashes[1::2] if len(dashes) % 2 == 0 else dashes) <= 0 or min(dashes) < 0:
        dashes = []
    unit = 1.0
    if dashes and state.length("pathLength", None) > 0:
        unit = sum(np.abs(np.diff(subpath.points)).sum() for subpath in subpaths) / state.length("pathLength", None)
    join = style.get("stroke-linejoin", "miter")
    return Pen(
        state.length("stroke-width", None, "1"),
        style.get("stroke-linecap", "butt"),
        join if join in ("round", "bevel") else "miter",
        state.length("stroke-miterlimit", None, "4"),
        tuple(unit * dash for dash in (dashes if len(dashes) % 2 == 0 else 2 * dashes)) if unit else (),
        unit * state.length("stroke-dashoffset", None),
    )


def vertices_of(subpaths: list[Subpath]) -> list[tuple[complex, float]]:
    """Return the places of a path's markers, each with the angle that bisects the path's directions there."""
    vertices: list[tuple[complex, float]] = []
    for subpath in subpaths:
        segments = [segment for segment in subpath.segments if np.any(segment != segment[0])] or subpath.segments
        leaving = [segment[1] - segment[0] for segment in segments]
        arriving = [segment[-1] - segment[-2] for segment in segments]
        before = [arriving[-1] if subpath.is_closed else leaving[0], *arriving]
        after = [*leaving, leaving[0] if subpath.is_closed else arriving[-1]]
        places = [segments[0][0], *(segment[-1] for segment in segments)]
        angles = np.angle(before) + np.angle(np.multiply(after, np.conj(before))) / 2
        vertices += zip(places, angles, strict=True)
    return vertices
