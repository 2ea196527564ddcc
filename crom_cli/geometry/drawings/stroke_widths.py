"""Strokes that may be read either as outlines or by their width, and that the rest of the drawing decides."""

import numpy as np
import shapely

from crom_cli.geometry.curves import as_pairs
from crom_cli.geometry.drawings.marks import Drawing, Stroke, as_line, leaves, place_text, point_text, size_of
from crom_cli.geometry.drawings.painting import Hairline
from crom_cli.geometry.drawings.regions import polygons_of
from crom_cli.geometry.graphs import connected_components

# These are chosen by hand.
_THIN_RING = 0.15  # of its size: a closed stroke up to this width may be meant as an outline
_FINE_PEN = 4.0  # pixels, or about a millimetre: so may one up to this width, however small it is
_RING_ALONE = 1.2  # times a ring's area: a painted part up to this is joined to nothing else


def narrow_paths(
    hairlines: list[Hairline], painted: shapely.Geometry, tolerance: float, is_fluid: bool, notes: list[str]
) -> list[Hairline]:
    """Return the hairlines that are channels or walls of their own width, even where they loop.

    Those are the networks of paths with a physical width that have a free end, which no outline has.
    """
    is_path = np.array([line.stroke.is_physical and not line.stroke.is_dashed for line in hairlines], dtype=bool)
    if not is_path.any():
        return []
    tree = shapely.STRtree([as_line(line.stroke.points) for line in hairlines])
    paths = np.flatnonzero(is_path)
    reaches = np.array([max(hairlines[index].stroke.width, tolerance) for index in paths])
    lines = tree.geometries[paths]
    labels = connected_components(len(paths), *shapely.STRtree(lines).query(lines, "dwithin", reaches))
    found = []
    for label in np.unique(labels):
        members = paths[labels == label]
        reach = reaches[labels == label].max()
        strokes = [hairlines[index].stroke for index in members]
        opens = [stroke.points for stroke in strokes if abs(stroke.points[0] - stroke.points[-1]) > tolerance]
        ends = shapely.points(as_pairs(np.array([points[[0, -1]] for points in opens], dtype=complex).ravel()))
        degrees = np.bincount(tree.query(ends, "dwithin", reach)[0], minlength=len(ends))
        if (degrees == 1).any():
            found += [hairlines[index] for index in members]
            continue
        if not is_fluid:
            continue
        network = shapely.multilinestrings(tree.geometries[members])
        is_fed = painted.dwithin(network, reach) and not painted.buffer(reach).covers(network)
        if is_fed or (degrees > 2).any() or not is_path[tree.query(network, "dwithin", reach)].all():
            notes.append(
                f"has an outline at {point_text(strokes[0].points[0])} of polylines with a small width, and all that "
                "it encloses is fluid; if they are channels, draw their edges, and if not, give them no width"
            )
    return found


def note_hollow_outlines(drawing: Drawing, painted: shapely.Geometry, is_fluid: bool, notes: list[str]) -> None:
    """Warn of a closed stroke that is too wide for a hairline, and so paints a thin ring around a sealed pocket."""
    pockets = [(part, shapely.Polygon(hole)) for part in polygons_of(painted) for hole in part.interiors]
    tree = shapely.STRtree([pocket for _, pocket in pockets])
    for mark in leaves(drawing.marks):
        if not isinstance(mark, Stroke) or mark.is_physical or mark.is_border or mark.colour.is_blank:
            continue
        is_ring = len(mark.path) > 3 and mark.path[0] == mark.path[-1] and not mark.is_hairline
        if not (is_ring and drawing.hairline < mark.width <= max(_THIN_RING * size_of(mark.points), _FINE_PEN)):
            continue
        inside = shapely.make_valid(shapely.Polygon(as_pairs(mark.points)))
        for index in tree.query(inside, "contains"):
            part, pocket = pockets[index]
            if not is_fluid or part.area < _RING_ALONE * mark.width * inside.length:
                notes.append(
                    f"has an outline at {place_text(pocket)} whose stroke is too wide for a hairline, so it is read "
                    "as a hollow ring; fill it or thin its stroke, or if it is a ring, convert the stroke to a path"
                )
                return
