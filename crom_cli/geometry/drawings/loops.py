"""Join a drawing's hairlines into closed outlines."""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.curves import as_complex, as_pairs
from crom_cli.geometry.drawings.budget import Budget
from crom_cli.geometry.drawings.marks import as_line, place_text, point_text, size_of
from crom_cli.geometry.drawings.painting import Hairline
from crom_cli.geometry.drawings.regions import enclosed, polygonal, polygons_of
from crom_cli.geometry.graphs import connected_components
from crom_cli.geometry.neighbour_search import search_tree

# These are relative to the drawing's size. They are chosen by hand, not fitted.
JOINS = 1e-4  # ends this close are joined, which allows for rounded coordinates
ALONG = 1e-3  # a line this close to a painted area is its edge, though each may approximate the curve in its own way
_SAME = 1e-9  # a curve this short is a point


@dataclass(frozen=True, eq=False)
class Loop:
    """The inside of a closed outline, and the hairlines that draw it."""

    region: shapely.Geometry
    hairlines: list[Hairline]

    @property
    def shown(self) -> shapely.Geometry:
        """The part that no clip and no white paint hides."""
        windows = {id(line.window): line.window for line in self.hairlines if line.window is not None}
        return reduce(lambda region, window: polygonal(region.intersection(window)), windows.values(), self.region)


def loops_of(
    hairlines: list[Hairline], painted: shapely.Geometry, size: float, budget: Budget, notes: list[str]
) -> tuple[list[Loop], list[Hairline]]:
    """Return the visible outlines that some hairlines form, and the hairlines that may be, and are, part of none.

    Those are the hidden ones, the dashed ones, the ones on a painted area, and the ones with a physical width.
    Any other loose end raises GeometryError. Warnings are added to `notes`.
    """
    tolerance = JOINS * size
    paths = _distinct_paths(hairlines, size)
    closed = {line: path for line, path in paths.items() if abs(path[0] - path[-1]) <= tolerance < size_of(path) / 2}
    paths = {line: path for line, path in paths.items() if line not in closed}
    loose = _loose(paths, painted.buffer(ALONG * size) if paths else painted, tolerance)
    paths = {line: path for line, path in paths.items() if line not in loose}
    chains, network = _chains_and_network(paths, tolerance)
    rings = [([line], path[:-1]) for line, path in closed.items()] + _joined(chains, tolerance)
    rings = [(lines, ring) for lines, ring in rings if not all(line.is_hidden for line in lines)]
    try:
        loops = [Loop(enclosed(ring, budget), lines) for lines, ring in rings]
    except GeometryError as error:
        raise GeometryError(f"has an outline that {error}") from None
    if network:
        loops = _with_network(loops, network, painted, tolerance, notes)
    return loops, [line for line in loose if not line.is_hidden]


def _distinct_paths(hairlines: list[Hairline], size: float) -> dict[Hairline, Array]:
    """Return each hairline's points, without those that are points, or duplicates, which CAD files often hold."""
    found: dict[bytes, tuple[Hairline, Array]] = {}
    for line in sorted(hairlines, key=lambda line: (line.is_hidden, line.stroke.is_dashed)):
        path = line.stroke.points
        if size_of(path) > _SAME * size:
            found.setdefault(np.unique((path / size).round(8) + 0.0).tobytes(), (line, path))
    return dict(found.values())


def _nodes(paths: list[Array], tolerance: float) -> Array:
    """Label the two ends of each path (paths, 2), so that ends within `tolerance` of each other have one label."""
    ends = as_pairs(np.array([path[[0, -1]] for path in paths], dtype=complex).ravel())
    # Merging the ends that all but coincide first bounds the number of close pairs.
    _, firsts, merged = np.unique((ends / tolerance * 8).round() + 0.0, axis=0, return_index=True, return_inverse=True)
    pairs = search_tree(ends[firsts]).query_pairs(tolerance, output_type="ndarray")
    return connected_components(len(firsts), *pairs.T)[merged.ravel()].reshape(-1, 2)


def _loose(paths: dict[Hairline, Array], on_paint: shapely.Geometry, tolerance: float) -> dict[Hairline, None]:
    """Return the hairlines that need not be outlines, and that lead to an end which no other one's end meets."""
    if not paths:
        return {}
    shapely.prepare(on_paint)
    may_dangle = np.array(
        [
            line.is_hidden or line.stroke.is_dashed or line.stroke.is_physical or on_paint.covers(as_line(path))
            for line, path in paths.items()
        ]
    )
    nodes = _nodes(list(paths.values()), tolerance)
    is_link = nodes[:, 0] != nodes[:, 1]
    is_loose = np.zeros(len(paths), dtype=bool)
    while True:
        degrees = np.bincount(nodes[is_link & ~is_loose].ravel(), minlength=nodes.max() + 1)
        dangles = may_dangle & ~is_loose & (degrees[nodes].min(axis=1) <= is_link)
        if not dangles.any():
            return dict.fromkeys(line for line, own in zip(paths, is_loose, strict=True) if own)
        is_loose |= dangles


def _chains_and_network(
    paths: dict[Hairline, Array], tolerance: float
) -> tuple[dict[Hairline, Array], dict[Hairline, Array]]:
    """Split open paths into those of simple loops, where ends meet in twos, and the rest, with their ends merged."""
    if not paths:
        return {}, {}
    nodes = _nodes(list(paths.values()), tolerance)
    is_link = nodes[:, 0] != nodes[:, 1]
    degrees = np.bincount(nodes[is_link].ravel(), minlength=nodes.max() + 1)
    components = connected_components(len(degrees), *nodes.T)
    is_simple = ~np.isin(components, components[degrees != 2])
    places = np.zeros(len(degrees), dtype=complex)
    places[nodes] = [path[[0, -1]] for path in paths.values()]
    chains = {}
    network = {}
    for (line, path), (start, end) in zip(paths.items(), nodes, strict=True):
        if is_simple[start]:
            chains[line] = path
        elif start != end:
            network[line] = np.r_[places[start], path[1:-1], places[end]]
    return chains, network


def _joined(paths: dict[Hairline, Array], tolerance: float) -> list[tuple[list[Hairline], Array]]:
    """Chain open paths into rings, going on from each end by the nearest other end."""
    lines = list(paths)
    ends = np.array([path[end] for path in paths.values() for end in (0, -1)], dtype=complex)
    tree = search_tree(as_pairs(ends))
    unused = set(range(len(lines)))
    rings = []
    while unused:
        members = [lines[min(unused)]]
        chain = [paths[members[0]]]
        unused.remove(min(unused))
        while True:
            here = chain[-1][-1]
            near = np.array(tree.query_ball_point([here.real, here.imag], tolerance))
            by_distance = near[np.abs(ends[near] - here).argsort()]
            nearest = next((end for end in by_distance if end // 2 in unused), None)
            closing = abs(here - chain[0][0]) if len(chain) > 1 else np.inf
            if closing <= (tolerance if nearest is None else abs(ends[nearest] - here)):
                break
            if nearest is None:
                raise _not_closed(here, members[-1])
            index, is_last_end = divmod(nearest, 2)
            unused.remove(index)
            members.append(lines[index])
            chain.append(paths[lines[index]][::-1] if is_last_end else paths[lines[index]])
        rings.append((members, np.concatenate([path[:-1] for path in chain])))
    return rings


def _not_closed(end: complex, line: Hairline) -> GeometryError:
    thin = "; a stroke as thin as this is an outline, and no wall" if line.stroke.width else ""
    return GeometryError(
        f"has an outline that is not closed: a curve ends at {point_text(end)}, and no other starts there; "
        f"join the ends, and remove or hide any curve that is not an outline{thin}"
    )


def _with_network(
    loops: list[Loop], paths: dict[Hairline, Array], painted: shapely.Geometry, tolerance: float, notes: list[str]
) -> list[Loop]:
    """Return the loops with the outlines of paths that branch, or that end on other curves or on a painted area."""
    lines = np.array([as_line(path) for path in paths.values()], dtype=object)
    ends = shapely.points(as_pairs(np.array([path[[0, -1]] for path in paths.values()]).ravel()))
    rims = np.array([loop.region.boundary for loop in loops], dtype=object)
    touched = np.unique(shapely.STRtree(rims).query(ends, "dwithin", tolerance)[1])
    curves = _snapped(np.r_[lines, rims[touched]], ends, tolerance)
    discs, strays = _discs_and_strays(curves, shapely.Polygon(), tolerance)
    bases = [part for part in polygons_of(painted) if shapely.dwithin(part, strays, tolerance).any()]
    if bases:
        edges = _snapped(shapely.get_exterior_ring(bases), ends, tolerance)
        discs, strays = _discs_and_strays(np.r_[curves, edges], shapely.union_all(bases), tolerance)
        discs = _off_paint(discs, shapely.union_all(shapely.make_valid(shapely.polygons(edges))), tolerance)
        notes += [
            f"has an outline at {place_text(disc)} that only the filled shapes on its sides close, and it is filled "
            "like them; remove its lines if they only mark an opening"
            for disc in discs
            if shapely.intersects(disc, bases).sum() > 1
        ]
    if strays:
        tips = as_complex(shapely.get_coordinates(strays[0])[[-1, 0]])
        crowds = [shapely.dwithin(curves, shapely.Point(tip.real, tip.imag), tolerance).sum() for tip in tips]
        raise _not_closed(tips[np.argmin(crowds)], list(paths)[shapely.distance(lines, strays[0]).argmin()])

    hairlines = [[line] for line in paths] + [loops[index].hairlines for index in touched]
    merged = [loop for index, loop in enumerate(loops) if index not in touched]
    edges = shapely.get_exterior_ring(discs)
    labels = connected_components(len(discs), *shapely.STRtree(edges).query(edges, "intersects"))
    for label in np.unique(labels):
        own = np.flatnonzero(shapely.intersects(shapely.union_all(discs[labels == label]), curves))
        members = [line for index in own for line in hairlines[index]]
        if not all(line.is_hidden for line in members):
            merged.append(Loop(_inside(discs[labels == label], curves[own], notes), members))
    return merged


def _snapped(curves: Array, ends: Array, tolerance: float) -> Array:
    """Make each end that stops just short of a curve, or just beyond it, one of its points."""
    junctions = shapely.STRtree(ends)
    near = [shapely.multipoints(ends[junctions.query(curve, "dwithin", tolerance)]) for curve in curves]
    return np.asarray(shapely.snap(curves, near, tolerance))


def _discs_and_strays(
    curves: Array, painted: shapely.Geometry, tolerance: float
) -> tuple[Array, list[shapely.LineString]]:
    """Return the faces that some curves enclose, without their holes, and the lines off the paint that bound none."""
    faces, cuts, dangles, _ = shapely.polygonize_full([shapely.union_all(curves)])
    discs = np.array([shapely.Polygon(face.exterior) for face in polygons_of(faces)], dtype=object)
    # A cut ties a hole to its outline. Outside every outline, it is as loose as a dangle.
    strays = shapely.union_all([dangles, shapely.difference(cuts, shapely.union_all(discs))]).difference(painted)
    return discs, [stray for stray in shapely.get_parts(shapely.line_merge(strays)) if stray.length > tolerance]


def _off_paint(discs: Array, painted: shapely.Geometry, tolerance: float) -> Array:
    """Return the faces that are not painted. Those beside the paint overlap it, as snapping may have moved its edge."""
    bare = discs[~shapely.contains(painted, shapely.point_on_surface(discs))]
    is_beside = shapely.intersects(painted, bare)
    seams = shapely.intersection(shapely.buffer(bare[is_beside], 2 * tolerance), painted)
    return np.array([*bare[~is_beside], *polygons_of(shapely.union_all([*bare[is_beside], *seams]))], dtype=object)


def _inside(discs: Array, curves: Array, notes: list[str]) -> shapely.Geometry:
    """Return what a connected network of curves encloses, given its faces.

    Shapes that touch only at points have faces that alternate as on a chessboard, and the gaps among them stay open.
    Shapes that share edges or that cross are united.
    """
    faces = np.array(polygons_of(shapely.polygonize([shapely.union_all(shapely.boundary(discs))])), dtype=object)
    outside = len(faces)
    sides: dict[frozenset[complex], list[int]] = {}
    for index, face in enumerate(faces):
        for ring in shapely.get_rings(face):
            for segment in pairwise(as_complex(shapely.get_coordinates(ring)).tolist()):
                sides.setdefault(frozenset(segment), []).append(index)
    one, other = np.array([[*own, outside][:2] for own in sides.values()]).T
    inner = np.setdiff1d(np.arange(outside), one[other == outside])
    if not len(inner):
        return shapely.union_all(discs)
    # The faces alternate if and only if the bipartite double cover of their graph falls into two parts.
    count = outside + 1
    labels = connected_components(2 * count, np.r_[one, other], np.r_[other, one] + count)
    if labels[outside] != labels[outside + count] and not shapely.STRtree(curves).query(curves, "crosses").size:
        return shapely.union_all(faces[labels[:outside] != labels[outside]])
    notes.append(
        f"has an outline at {place_text(faces[inner[0]])} among lines that divide an outline into parts, and it is "
        "filled like the parts around it; if it is a hole, remove the lines that lead to it"
    )
    return shapely.union_all(discs)
