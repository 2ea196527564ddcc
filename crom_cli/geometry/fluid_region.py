"""Subtract a 2-D cell's solids from its box, and bound the remaining fluid by curves that can be meshed.

The Boolean operations are shapely's, on fine polylines. A CAD kernel would keep the curves exact, but it fails or
leaves slivers where shapes just touch. Here a gap narrower than NARROWEST is made solid, which leaves no cusp and no
point contact.
"""

from dataclasses import replace
from itertools import groupby, product

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.config.limits import NARROWEST_GAP as NARROWEST
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import Curve, Loop, as_complex, as_pairs, lengths_along, loop_through
from crom_cli.geometry.drawn_fluid import united_fluid
from crom_cli.geometry.shapes import Solid
from crom_cli.topology import Box

ON_SIDE = 1e-6  # a point this close to a side lies on it
_APART = 0.005  # a solid this far from the others and from the sides is not cut, and keeps its exact curves
_SAME_POINT = 5e-6
_CLEANINGS = 4

Piece = list[Loop]  # a connected part of the fluid: its outer boundary, and then its holes


def with_images(solids: list[Solid], box: Box) -> list[Solid]:
    """Return the solids and their periodic images in the eight neighbouring cells."""
    shifts = [complex(*np.multiply(steps, box.size)) for steps in product((0, -1, 1), repeat=2)]
    return [solid.shifted(shift) for shift in shifts for solid in solids]


def reaching_into(solids: list[Solid], box: Box) -> list[Solid]:
    inside = shapely.box(0, 0, *box.size).buffer(-ON_SIDE)
    return [solid for solid in solids if solid.polygon.intersects(inside)]


def fluid_pieces(solids: list[Solid], box: Box) -> list[Piece]:
    """Return the boundary of each connected part of the box that the solids leave free.

    If some shapes are fluid, the solids are cut from their union, and not from the whole box.
    """
    drawn = [solid.polygon for solid in solids if solid.is_fluid]
    solids = [solid for solid in solids if not solid.is_fluid]
    cell = united_fluid(drawn, box) if drawn else shapely.box(0, 0, *box.size)
    polygons = [solid.polygon for solid in solids]
    near = shapely.STRtree(polygons).query(np.array(polygons, dtype=object), "dwithin", _APART)[0]
    is_alone = (np.bincount(near, minlength=len(solids)) == 1) & shapely.within(polygons, cell.buffer(-_APART))
    exact = [(solid.loop, solid.polygon) for solid, alone in zip(solids, is_alone, strict=True) if alone and solid.loop]
    cut = [solid.polygon for solid, alone in zip(solids, is_alone, strict=True) if not (alone and solid.loop)]

    fluid = _without_narrow_gaps(cell.difference(shapely.union_all(cut))) if cut or drawn else cell
    parts = sorted(_polygons(shapely.orient_polygons(fluid)), key=lambda part: part.bounds)
    if not parts:
        raise GeometryError(
            "the shapes leave no fluid in the cell; their lengths are fractions of cell_size, "
            "an outline needs a 'radius' or a 'scale' to fit, and '.' marks a solid cell"
        )
    return [
        [
            *(_loop(ring, box) for ring in shapely.get_rings(part)),
            *(loop for loop, polygon in exact if part.intersects(polygon)),
        ]
        for part in parts
    ]


def _polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """Return the polygons of a geometry, without those too small to hold fluid."""
    return [part for part in shapely.get_parts(geometry) if part.area > (NARROWEST / 2) ** 2]


def _without_narrow_gaps(fluid: shapely.Geometry) -> shapely.Geometry:
    """Return the fluid without its gaps narrower than NARROWEST, and with its point contacts plugged."""
    for _ in range(_CLEANINGS):
        fluid = shapely.MultiPolygon(_polygons(fluid))
        # Morphological opening: what a disc of that diameter can sweep, with all but the sharpest corners restored.
        swept = fluid.buffer(-NARROWEST / 2).buffer(NARROWEST / 2 + 3e-5, join_style="mitre", mitre_limit=3)
        narrow = fluid.difference(swept).buffer(NARROWEST / 10, join_style="mitre")
        plugs = _contacts(fluid).buffer(NARROWEST, cap_style="square") if narrow.is_empty else narrow
        if plugs.is_empty:
            break
        fluid = fluid.difference(plugs)
    return fluid


def _contacts(fluid: shapely.MultiPolygon) -> shapely.MultiPoint:
    """Return the points where the tip of a solid touches, or nearly touches, another wall or a side."""
    rings = [as_complex(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shapely.get_parts(fluid))]
    if not rings:
        return shapely.MultiPoint()
    starts = np.concatenate([ring[:-1] for ring in rings])
    ends = np.concatenate([ring[1:] for ring in rings])
    ring_of = np.repeat(np.arange(len(rings)), [len(ring) - 1 for ring in rings])
    along = np.concatenate([lengths_along(ring)[:-1] for ring in rings])
    perimeters = np.array([lengths_along(ring)[-1] for ring in rings])

    edges = shapely.linestrings(as_pairs(np.column_stack([starts, ends])))
    tip, edge = shapely.STRtree(edges).query(shapely.points(as_pairs(starts)), "dwithin", NARROWEST / 2)
    steps = ends[edge] - starts[edge]
    reach = np.clip(((starts[tip] - starts[edge]) * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-300), 0, 1)
    nearest = starts[edge] + reach * steps
    apart = np.abs(along[edge] + reach * np.abs(steps) - along[tip])
    is_distant = (ring_of[tip] != ring_of[edge]) | (np.minimum(apart, perimeters[ring_of[tip]] - apart) > 4 * NARROWEST)
    middles = as_pairs((starts[tip] + nearest) / 2)
    across_fluid = shapely.contains_xy(fluid, *middles.T) | (np.abs(starts[tip] - nearest) < ON_SIDE)
    return shapely.MultiPoint(middles[is_distant & across_fluid])


def _loop(ring: shapely.LinearRing, box: Box) -> Loop:
    """Return a ring as curves, from the lowest of its leftmost points. Each run along a side is one curve."""
    pairs = shapely.get_coordinates(ring)[:-1]
    for side in box.sides:
        pairs[box.is_on(side, pairs, ON_SIDE), side.axis] = box.position(side)
    pairs = np.roll(pairs, -np.lexsort(pairs.T[::-1])[0], axis=0)
    points = _distinct(as_complex(pairs), np.sum([box.is_on(side, pairs) for side in box.sides], axis=0))
    on_sides = np.array([box.is_on(side, as_pairs(points)) for side in box.sides])
    curves = []
    for curve in loop_through(points, forced=on_sides.sum(axis=0) > 0):
        lies_on = next((side for side in box.sides if box.is_on(side, as_pairs(curve.points)).all()), None)
        curves.append(replace(curve, side=lies_on))
    loop = []
    for lies_on, group in groupby(curves, key=lambda curve: curve.side):
        run = list(group)
        loop += [replace(Curve.between(run[0].start, run[-1].end), side=lies_on)] if lies_on else run
    return loop


def _distinct(points: Array, rank: Array) -> Array:
    """Merge each run of nearly coincident points into the first of them that has the highest rank."""
    kept = [0]
    for index in range(1, len(points)):
        if abs(points[index] - points[kept[-1]]) > _SAME_POINT:
            kept.append(index)
        elif rank[index] > rank[kept[-1]]:
            kept[-1] = index
    if abs(points[kept[-1]] - points[kept[0]]) <= _SAME_POINT:
        kept.pop(0 if rank[kept[-1]] > rank[kept[0]] else -1)
    return points[kept]
