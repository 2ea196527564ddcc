"""Flatten the curves of DXF entities into polylines. ezdxf's own paths would stray 3e-4 radii from an arc."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from ezdxf.entities import Ellipse, boundary_paths
from ezdxf.lldxf import const
from ezdxf.math import BSpline, Matrix44

from crom_cli.arrays import Array
from crom_cli.geometry.drawings.budget import POINTS_PER_RADIAN, POINTS_PER_SPAN, Budget
from crom_cli.geometry.drawings.marks import size_of

_CLOSED = 1e-9  # over a hatch boundary's size: an edge that ends this near its start ends a loop


class Vertex(NamedTuple):
    """A polyline's vertex, and the segment that starts there."""

    point: complex
    bulge: float  # the tangent of a quarter of its arc's angle, anticlockwise
    start_width: float = 0.0
    end_width: float = 0.0


def curve_points(entity: Any, matrix: Any, budget: Budget) -> list[Any]:
    """Return 3-D points along a circle, an arc, an ellipse or a spline, in a block that `matrix` places."""
    if entity.dxftype() == "SPLINE":  # its fit points would give another curve if they were stretched first
        return list(matrix.transform_vertices(_spline_points(_spline_of(entity), budget)))
    # The others are placed first. Where their points fall moves the smallest circle around the drawing by about 1e-4
    # of its size, and with it the position in the cell that stored samples have.
    if entity.dxftype() != "ELLIPSE":
        along, across = (matrix.transform_direction(axis) for axis in (entity.ocs().ux, entity.ocs().uy))
        distortion = abs(along.dot(along) - across.dot(across)) + abs(along.dot(across))
        entity = Ellipse.from_arc(entity) if distortion > 1e-9 * along.dot(along) else entity
    if list(matrix) != list(Matrix44()):
        entity = entity.copy().transform(matrix)
    match entity.dxftype():
        case "CIRCLE":
            return list(entity.vertices(np.linspace(0, 360, budget.reserve(2 * np.pi * POINTS_PER_RADIAN))))
        case "ARC":
            sweep = math.radians(entity.construction_tool().angle_span)
            return list(entity.vertices(entity.angles(budget.reserve(sweep * POINTS_PER_RADIAN))))
    return _ellipse_points(entity.construction_tool(), budget)


def _ellipse_points(ellipse: Any, budget: Budget) -> list[Any]:
    return list(ellipse.vertices(ellipse.params(budget.reserve(ellipse.param_span * POINTS_PER_RADIAN))))


def _spline_of(entity: Any) -> Any:
    """Return the B-spline of a SPLINE. ezdxf leaves one open if only its flag closes its fit points."""
    points = np.array(entity.fit_points, dtype=float).reshape(-1, 3)
    if entity.control_point_count() or not entity.closed or len(points) < 3 or (points[0] == points[-1]).all():
        return entity.construction_tool()
    from scipy.interpolate import make_interp_spline

    points = points[(points != np.roll(points, 1, axis=0)).any(axis=1)]
    points = np.vstack([points, points[0]])
    chords = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    periodic = make_interp_spline(chords, points, bc_type="periodic")
    return BSpline(periodic.c, knots=periodic.t - periodic.t[0])


def _spline_points(spline: Any, budget: Budget) -> list[Any]:
    knots = np.unique(spline.knots()[spline.degree : spline.count + 1])  # a corner can only be at a knot
    count = budget.reserve(POINTS_PER_SPAN * (len(knots) - 1))
    return list(spline.points(np.interp(np.linspace(0, len(knots) - 1, count), range(len(knots)), knots)))


def drawn_vertices(polyline: Any) -> list[Any]:
    """Return the VERTEX entities of a POLYLINE, without the control frame that a spline-fit one also lists."""
    on_curve = [vertex for vertex in polyline.vertices if not vertex.dxf.flags & const.VTX_SPLINE_FRAME_CONTROL_POINT]
    return on_curve or list(polyline.vertices)


def vertices_of(polyline: Any) -> list[Vertex]:
    """Return the vertices of an LWPOLYLINE or a 2-D POLYLINE, in its object coordinates."""
    if polyline.dxftype() == "LWPOLYLINE":
        width = polyline.dxf.const_width
        return [
            Vertex(complex(x, y), bulge, width or start, width or end)
            for x, y, start, end, bulge in polyline.get_points()
        ]
    return [
        Vertex(
            complex(vertex.dxf.location.x, vertex.dxf.location.y),
            vertex.dxf.bulge,
            vertex.dxf.get("start_width", polyline.dxf.default_start_width),
            vertex.dxf.get("end_width", polyline.dxf.default_end_width),
        )
        for vertex in drawn_vertices(polyline)
    ]


def polyline_points(vertices: list[Vertex], budget: Budget) -> tuple[Array, Array]:
    """Return points from the first vertex to the last, and the widths (segments, 2) at the ends of each segment."""
    budget.count_curves(len(vertices) - 1)
    points = []
    widths = []
    for start, end in pairwise(vertices):
        angle = 4 * math.atan(start.bulge)
        fractions = np.linspace(0, 1, budget.reserve(max(1, abs(angle) * POINTS_PER_RADIAN)))
        along = np.expm1(1j * angle * fractions) / np.expm1(1j * angle) if len(fractions) > 2 else fractions
        points.append(start.point + (end.point - start.point) * along[:-1])
        own = np.abs(start.start_width + (start.end_width - start.start_width) * fractions)
        widths.append(np.column_stack([own[:-1], own[1:]]))
    return np.concatenate([*points, [vertices[-1].point]]), np.concatenate(widths)


def boundary_rings(boundary: Any, budget: Budget) -> Iterator[Array]:
    """Yield the closed polylines of one boundary path of a hatch, in its object coordinates."""
    if isinstance(boundary, boundary_paths.PolylinePath):
        vertices = [Vertex(complex(x, y), bulge) for x, y, bulge in boundary.vertices]
        if vertices:
            yield polyline_points([*vertices, vertices[0]], budget)[0][:-1]
        return
    chain: list[Array] = []
    for edge in boundary.edges:
        budget.count_curves()
        points = np.array([complex(point.x, point.y) for point in _edge_points(edge, budget)])
        if chain:  # writers disagree on the direction of an edge, so take the one that fits
            if len(chain) == 1 and _gap(chain[0][0], points) < _gap(chain[0][-1], points):
                chain[0] = chain[0][::-1]
            if abs(points[-1] - chain[-1][-1]) < abs(points[0] - chain[-1][-1]):
                points = points[::-1]
        chain.append(points)
        if abs(points[-1] - chain[0][0]) < _CLOSED * size_of(points):
            yield np.concatenate(chain)[:-1]
            chain = []
    if chain:
        yield np.concatenate(chain)


def _gap(point: complex, points: Array) -> float:
    """Return the distance from a point to the nearer end of a polyline."""
    return float(np.abs(points[[0, -1]] - point).min())


def _edge_points(edge: Any, budget: Budget) -> list[Any]:
    if isinstance(edge, boundary_paths.LineEdge):
        return [edge.start, edge.end]
    if isinstance(edge, boundary_paths.SplineEdge):
        return _spline_points(edge.construction_tool(), budget)
    if isinstance(edge, boundary_paths.EllipseEdge):
        return _ellipse_points(edge.construction_tool(), budget)
    arc = edge.construction_tool()
    return list(arc.vertices(arc.angles(budget.reserve(math.radians(arc.angle_span) * POINTS_PER_RADIAN))))
