"""Decide which of a drawing's outlines are holes, by which of them contain which, and combine them."""

from typing import NamedTuple

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.geometry.curves import as_complex
from crom_cli.geometry.drawings.budget import Budget
from crom_cli.geometry.drawings.loops import JOINS, Loop
from crom_cli.geometry.drawings.marks import place_text
from crom_cli.geometry.drawings.regions import polygonal, polygons_of

# These are chosen by hand.
_TWICE = 0.95  # of an outline's area: another that shares this much, and touches it, is the same one drawn again
_SEAM = 0.02  # of an outline's area: an overlap this small only joins it to another
_JOINT = 0.1  # likewise for one that is not round, as a branch is drawn some way into its channel
_BRANCH = 0.55  # of an outline's area: with more inside a channel, it is no branch of that
_ROUND = 0.8  # of the circle around it, which a hexagon fills and a square does not
_TURNS_BACK = np.radians(135)  # a wall that turns by this much is a channel's end
_NEAR_SIDE = 0.01  # cell widths


class Straddler(NamedTuple):
    """An outline across one wall of a larger one. In the fluid, it may be a bulge or a port, or else a post."""

    region: shapely.Geometry
    outside: shapely.Geometry  # the part that it adds

    def is_port(self, cell: shapely.Polygon) -> bool:
        """Whether it is a branch that leads from the wall to a side of the cell."""
        inner = cell.buffer(-_NEAR_SIDE * np.sqrt(cell.area))
        is_branch = not _is_round(self.region) and self.outside.area > (1 - _BRANCH) * self.region.area
        return bool(is_branch and inner.intersects(self.outside) and not inner.contains(self.outside))


def nested(
    loops: list[Loop], painted: shapely.Geometry, is_fluid: bool, budget: Budget, notes: list[str]
) -> tuple[shapely.Geometry, list[Straddler]]:
    """Combine outlines and painted areas, from the largest down, and return those across the fluid's walls too.

    One that is wholly within an outline is a hole, and one within a hole is an island.
    """
    if not loops:
        return painted, []
    shapes = sorted([*loops, *(Loop(part, []) for part in polygons_of(painted))], key=lambda shape: -shape.region.area)
    tree = shapely.STRtree([shape.region for shape in shapes])
    depths = np.zeros(len(shapes), dtype=int)
    whole = shapely.Polygon()  # as if nothing were clipped
    shown = whole
    is_cut = any(line.window is not None for loop in loops for line in loop.hairlines)
    straddlers = []
    for index, shape in enumerate(shapes):
        region = shape.region
        budget.count_work(whole, region, times=2 if is_cut else 1)
        met = np.sort(tree.query(region, "intersects"))
        larger = met[met < index]
        budget.count_work(*tree.geometries[larger])
        budget.count_work(region, times=len(larger))
        depths[index] = _depth(region, tree.geometries[larger], depths[larger], is_fluid, notes)
        is_hole = depths[index] % 2 == 1
        if is_hole and not (shape.hairlines or is_fluid):
            notes.append(
                "has a filled shape inside an outline, so it is a hole in that solid; "
                "remove the outline if it is a frame, or add 'invert: true' if it is the fluid's"
            )
        if is_fluid and not is_hole and len(larger):
            straddlers += _straddling(region, whole, tree.geometries[met[met > index]])
        operation = shapely.difference if is_hole else shapely.union
        whole = polygonal(operation(whole, region))
        shown = polygonal(operation(shown, shape.shown)) if is_cut else whole
    return shown, straddlers


def _depth(region: shapely.Geometry, larger: Array, depths: Array, is_fluid: bool, notes: list[str]) -> int:
    """Return how deep a region is nested, given the larger ones that it meets, and their depths."""
    for other, depth in zip(larger, depths, strict=True):
        if _is_drawn_again(region, other):
            return int(depth)
    subject = f"has an outline at {place_text(region)} that"
    kinds = ("fluid", "solid") if is_fluid else ("solid", "fluid")
    is_around = shapely.covers(larger, region)
    depth = int(depths[is_around].max(initial=-1)) + 1
    if depth and not shapely.contains_properly(larger[is_around & (depths == depth - 1)], region).any():
        notes.append(f"{subject} lies within another and touches it, so it is no hole, and is {kinds[0]}")
        return depth - depth % 2
    shares = shapely.area(shapely.intersection(larger[depths >= depth], region)) / region.area
    levels = depths[depths >= depth]
    if depth % 2 and (shares[levels == depth + 1] > _SEAM).any():
        notes.append(
            f"{subject} crosses both a hole and an island in it, and is {kinds[1]} like the hole; "
            "if it joins the island to what is around it, cut it out of the hole"
        )
    covered = shares[levels == depth].sum()
    if covered < 1 - JOINS:
        return depth
    siblings = shapely.union_all(larger[depths == depth])
    if not siblings.covers(region):
        return depth
    # Shapes that only abut are the pieces of one, as mask editors fracture it.
    if covered < 1 + _SEAM and siblings.contains_properly(region):
        return depth + 1
    notes.append(
        f"{subject} lies within several others together, but in none alone, so it is {kinds[depth % 2]} like them; "
        "if it is a hole in them, unite the others, and if not, remove it"
    )
    return depth


def _is_drawn_again(region: shapely.Geometry, larger: shapely.Geometry) -> bool:
    least = _TWICE * larger.area
    return bool(
        region.area > least
        and region.boundary.dwithin(larger.boundary, JOINS * np.sqrt(larger.area))
        and region.intersection(larger).area > least
    )


def _is_round(region: shapely.Geometry) -> bool:
    return bool(region.area > _ROUND * np.pi * shapely.minimum_bounding_radius(region) ** 2)


def _straddling(region: shapely.Geometry, whole: shapely.Geometry, smaller: Array) -> list[Straddler]:
    """Return a region as a straddler, unless it barely overlaps, crosses or caps a channel, or leads to another."""
    outside = polygonal(region.difference(whole))
    if not (_SEAM if _is_round(region) else _JOINT) < 1 - outside.area / region.area < 1 - JOINS:
        return []
    onward = smaller[shapely.intersects(outside, smaller)]
    if (shapely.area(shapely.difference(onward, region)) > (1 - _TWICE) * shapely.area(onward)).any():
        return []
    # Some way past the region, so as to see the corners of a channel that it only just caps.
    reach = region.buffer(_SEAM * np.sqrt(region.area))
    walls = shapely.get_parts(shapely.line_merge(shapely.intersection(whole.boundary, reach)))
    walls = walls[shapely.intersects(outside.buffer(JOINS * np.sqrt(region.area)), walls)]
    if len(walls) != 1:
        return []
    steps = np.diff(as_complex(shapely.get_coordinates(walls[0])))
    return [Straddler(region, outside)] if abs(np.angle(steps[-1] * steps[0].conj())) < _TURNS_BACK else []
