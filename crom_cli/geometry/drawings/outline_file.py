"""The solids in an outline file: what a viewer paints, and what its thin outlines enclose."""

import logging
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np
import shapely

from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.budget import Budget, check_coordinates, check_crossings
from crom_cli.geometry.drawings.loops import ALONG, JOINS, Loop, loops_of
from crom_cli.geometry.drawings.marks import Drawing, as_line, extent, leaves, place_text, polylines_of
from crom_cli.geometry.drawings.nesting import Straddler, nested
from crom_cli.geometry.drawings.painting import Hairline, picture_of
from crom_cli.geometry.drawings.regions import polygons_of, without_slivers
from crom_cli.geometry.drawings.stroke_widths import narrow_paths, note_hollow_outlines
from crom_cli.geometry.drawings.stroking import stroked
from crom_cli.geometry.graphs import connected_components

log = logging.getLogger(__name__)

_READERS = {".dxf": "dxf", ".svg": "svg", ".dat": "point_table", ".csv": "point_table", ".txt": "point_table"}


def read_outline(
    path: Path, is_fluid: bool = False, cell_around: Callable[[list[shapely.Polygon]], shapely.Polygon] | None = None
) -> list[shapely.Polygon]:
    """Return the solids of an outline file, in the drawing's units with y upward, and warn of what is in doubt.

    `is_fluid` says that the file draws the fluid, so that a filled shape inside an outline is expected.
    `cell_around` gives the cell, in the drawing's units, for those solids. By default it is the box around them.
    """
    if path.suffix.lower() not in _READERS:
        raise GeometryError(f"{path}: an outline's name must end in one of: {', '.join(_READERS)}")
    reader = import_module(f"{__package__}.{_READERS[path.suffix.lower()]}")  # late: each brings its own library
    budget = Budget()
    notes: list[str] = []

    def about_file(message: str) -> str:
        is_flipped = path.suffix.lower() == ".svg" and message.startswith("has an outline") and " at (" in message
        return f"{path} {message} (y here is minus that in the file)" if is_flipped else f"{path} {message}"

    try:
        with np.errstate(all="ignore"):  # an overflow ends in a coordinate that is refused
            drawing = reader.read_drawing(path, budget)
            notes += drawing.notes
            solids, straddlers = _solids(drawing, is_fluid, budget, notes)
            if straddlers:
                cell = cell_around(solids) if cell_around else shapely.MultiPolygon(solids).envelope
                _note_straddlers([shape for shape in straddlers if not shape.is_port(cell)], notes)
            return solids
    except GeometryError as error:
        raise GeometryError(about_file(str(error))) from None
    except shapely.errors.GEOSException as error:
        raise GeometryError(about_file(f"has shapes that cannot be combined: {error!s:.200}")) from None
    finally:  # what is left out may explain an error too
        for note in dict.fromkeys(notes):
            log.warning("%s", about_file(note))


def _note_straddlers(straddlers: list[Straddler], notes: list[str]) -> None:
    if straddlers:
        others = f" (and {len(straddlers) - 1} more)" if len(straddlers) > 1 else ""
        notes.append(
            f"has an outline at {place_text(straddlers[0].region)}{others} across the wall of a larger one, and both "
            "are fluid; if it is a post, cut it out of that one, and if it is fluid, unite the two"
        )


def _solids(
    drawing: Drawing, is_fluid: bool, budget: Budget, notes: list[str]
) -> tuple[list[shapely.Polygon], list[Straddler]]:
    polylines = [points for mark in leaves(drawing.marks, with_clips=True) for points in polylines_of(mark)]
    for points in polylines:
        check_coordinates(points)
    if not any(leaves(drawing.marks)):
        raise GeometryError("has no lines, arcs or splines, and no filled shapes")
    check_crossings(polylines)
    picture = picture_of(drawing, budget)
    notes += picture.notes
    painted = picture.painted
    size = max(extent(drawing.marks), np.sqrt(painted.area))
    loops: list[Loop] = []
    if size > 1e-30:
        note_hollow_outlines(drawing, painted, is_fluid, notes)
        paths = dict.fromkeys(narrow_paths(picture.hairlines, painted, JOINS * size, is_fluid, notes))
        outlines = [line for line in picture.hairlines if line not in paths]
        loops, loose = loops_of(outlines, painted, size, budget, notes)
        loose += [line for line in paths if not line.is_hidden]
        painted = _with_loose_lines(painted, loose, size, budget, notes)
    if painted.is_empty and not loops:
        if size > 1e-30 and any(not line.is_hidden for line in picture.hairlines):
            raise GeometryError("has no closed outline, or only ones too small beside its extent; remove stray lines")
        raise GeometryError("shows nothing: its shapes have no size, or are off the page, clipped, masked or covered")
    if any(line.stroke.is_dashed for loop in loops for line in loop.hairlines):
        notes.append(
            "has a dashed outline, which is read as a wall like any other; "
            "if it is a construction line, remove it or hide its layer"
        )
    _check_count(_separate_outlines([loop.region for loop in loops]))
    if loops and not painted.is_empty:
        loops, painted = _without_doubles(loops, painted, size, budget, notes)
    solid, straddlers = nested(loops, painted, is_fluid, budget, notes)
    solids = polygons_of(without_slivers(solid) if loops else solid)
    if not solids:
        raise GeometryError("has only shapes that are too thin or too small beside its extent")
    _check_count(len(shapely.get_rings(solids)))
    return solids, straddlers


def _separate_outlines(regions: list[shapely.Geometry]) -> int:
    """Count some regions' outlines, with those that touch or cross as one."""
    rims = shapely.boundary(np.array(regions, dtype=object))
    tree = shapely.STRtree(rims)
    tolerance = JOINS * np.sqrt(sum(region.area for region in regions))
    pairs = [(index, other) for index, rim in enumerate(rims) for other in _touching(tree, rim, tolerance)]
    return len(np.unique(connected_components(len(rims), *np.array(pairs, dtype=int).reshape(-1, 2).T)))


def _touching(tree: shapely.STRtree, rim: shapely.Geometry, tolerance: float) -> list[int]:
    # So many neighbours are enough to join the outlines that abut, and bound the work where all of them overlap.
    near = tree.query(rim.envelope.buffer(tolerance, join_style="mitre"))[: limits.OBSTACLES]
    shapely.prepare(rim)
    return list(near[shapely.dwithin(rim, tree.geometries[near], tolerance)])


def _check_count(outlines: int) -> None:
    if outlines > limits.OBSTACLES:
        raise GeometryError(f"has {outlines} outlines, past the limit of {limits.OBSTACLES}")


def _with_loose_lines(
    painted: shapely.Geometry, loose: list[Hairline], size: float, budget: Budget, notes: list[str]
) -> shapely.Geometry:
    """Add to the painted area those of the loose hairlines that have a physical width, and warn of the others."""
    walls = [painted]
    for line in loose:
        if line.stroke.is_dashed:
            notes.append("has dashed lines that close no outline, which are left out as construction lines")
        elif line.stroke.is_physical:
            walls.append(Loop(stroked(line.stroke, budget), [line]).shown)
        elif _shows_inside([line], painted, size):
            notes.append("has thin lines on a filled shape, which are left out")
    return without_slivers(shapely.union_all(walls)) if len(walls) > 1 else painted


def _shows_inside(lines: list[Hairline], painted: shapely.Geometry, size: float) -> bool:
    """Whether any of some hairlines can be seen on the painted area, away from its edge."""
    points = [shapely.line_interpolate_point(as_line(line.stroke.points), 0.5, normalized=True) for line in lines]
    edge = painted.boundary
    return any(
        line.is_on_paint and not edge.dwithin(point, ALONG * size) for line, point in zip(lines, points, strict=True)
    )


def _without_doubles(
    loops: list[Loop], painted: shapely.Geometry, size: float, budget: Budget, notes: list[str]
) -> tuple[list[Loop], shapely.Geometry]:
    """Drop the painted areas that only fill what the outlines enclose, and then the outlines that lie on the rest."""
    outlined = nested(loops, shapely.Polygon(), False, budget, [])[0].buffer(ALONG * size)
    lines = shapely.MultiLineString([as_line(line.stroke.points) for loop in loops for line in loop.hairlines])
    shapely.prepare([outlined, lines])
    kept = []
    for part in polygons_of(painted):
        rim = shapely.points(shapely.get_coordinates(part.segmentize(part.length / 100)))
        if not (outlined.covers(part) and shapely.dwithin(lines, rim, ALONG * size).all()):
            kept.append(part)
    painted = shapely.MultiPolygon(kept)
    on_paint = painted.buffer(ALONG * size)
    shapely.prepare(on_paint)
    covered = [loop for loop in loops if on_paint.covers(loop.shown.boundary)]
    if _shows_inside([line for loop in covered for line in loop.hairlines], painted, size):
        notes.append("has a thin outline on a filled shape, which is left out; if it is a hole, cut it out of the fill")
    return [loop for loop in loops if loop not in covered], painted
