"""Mesh a component. In 2-D: divide its boundary into edges, triangulate with gmsh, and refine in narrow gaps."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from crom_cli.arrays import Array, simplex_determinants
from crom_cli.config import limits
from crom_cli.config.components import Obstacle
from crom_cli.config.document import KeyPath
from crom_cli.config.load import ModelFile
from crom_cli.errors import GeometryError
from crom_cli.geometry.cell_mesh import COARSER, CellMesh, check_simplex_count, checked
from crom_cli.geometry.curves import Curve, as_pairs
from crom_cli.geometry.fluid_region import Piece, fluid_pieces, reaching_into, with_images
from crom_cli.geometry.gmsh_bridge import triangulate
from crom_cli.geometry.mesh_file import mesh_from_parts
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.geometry.shapes import Solid, solids_of
from crom_cli.geometry.solids.bodies import bodies_of
from crom_cli.geometry.solids.tetrahedra import tetrahedra_around
from crom_cli.topology import SQUARE, Box

log = logging.getLogger(__name__)

_REFINEMENTS = 12
_FLATTEST = 0.2  # the least height of a triangle, over the length of its edge on the boundary
_FLATTEST_IN_A_GAP = 0.6  # the same, if it spans a narrow gap, where most of the resistance may be
_SHORTEST_FOR_SHAPE = 3 * limits.NARROWEST_GAP  # an edge is not halved below this only to improve its triangle
_SHORTEST = 2e-5  # nor below this to repair an inverted triangle
_HALVES = np.array([0, 0.5, 1])


def mesh_of(model: ModelFile, name: str) -> CellMesh:
    """Return the mesh of a model's component. A fault in its geometry is an InputError that names the file and line."""
    component = model.settings.components[name]
    defaults = model.settings.mesh
    box = model.settings.box

    @contextmanager
    def reported_at(keys: KeyPath) -> Iterator[None]:
        try:
            yield
        except GeometryError as error:
            raise model.document.error(("components", name, *keys), str(error)) from None

    place: Callable[[Obstacle], Sequence[Any]]
    generate: Callable[..., CellMesh]
    if box.dimension == 2:
        place = partial(_solids_in_2d, model, component.wrap)
        generate = generate_mesh
    else:
        place = partial(bodies_of, box=box, wrap=component.wrap, path_of=model.document.path_of)
        generate = partial(tetrahedra_around, name=name, has_species=bool(model.settings.species))
    solids: list[Any] = []
    outside = []
    for keys, obstacle in component.all_obstacles().items():
        with reported_at(keys):
            own = place(obstacle)
            if obstacle.invert and not own:
                raise GeometryError("is the fluid, but lies outside the cell; lengths are in cell widths")
        solids += own
        if not own:
            size = " by ".join(f"{length:g}" for length in box.size)
            fault = f"lies outside the cell, which is {size}; lengths are in cell widths"
            outside.append(model.document.error(("components", name, *keys), fault))
    if outside and not solids:
        raise outside[0]
    for error in outside:
        log.warning("%s", error)
    with reported_at(()):
        if component.mesh:
            return mesh_from_parts(model.mesh_parts(name), box)
        side_edges = component.side_edges or defaults.side_edges
        obstacle_size = component.obstacle_size or defaults.obstacle_size
        return generate(solids, side_edges, obstacle_size, box)


def _solids_in_2d(model: ModelFile, wrap: bool, obstacle: Obstacle) -> list[Solid]:
    """Return those of an obstacle's solids that reach into the cell, with their periodic images if `wrap`."""
    box = model.settings.box
    own = solids_of(obstacle, box, model.document.path_of)
    return reaching_into(with_images(own, box) if wrap else own, box)


def generate_mesh(solids: list[Solid], side_edges: int, obstacle_size: float, box: Box = SQUARE) -> CellMesh:
    """Triangulate the fluid around 2-D solids, halving boundary edges until their triangles are well shaped."""
    pieces = fluid_pieces(solids, box)
    _check_count(pieces, side_edges, obstacle_size, box)
    pieces = _each_curve(pieces, lambda curve: _first_edges(curve, side_edges, obstacle_size, box))
    for _ in range(_REFINEMENTS):
        pieces = _untangled(pieces)
        mesh, counts = triangulate(pieces, 1 / side_edges, obstacle_size, box)
        poor = _poor_edges(mesh)
        if not len(poor):
            break
        pieces = _halved(_each_curve(pieces, lambda curve, counts=counts: curve.in_equal_edges(counts[curve])), poor)
    return checked(mesh.straightened(mesh.folded))


def _check_count(pieces: list[Piece], side_edges: int, obstacle_size: float, box: Box) -> None:
    """Refuse mesh sizes that would give too many triangles, before gmsh spends time on them."""
    walls = sum(
        np.abs(np.diff(np.r_[curve.flattened(), curve.end])).sum() for curve in _curves(pieces) if not curve.side
    )
    # Equilateral triangles of edge h number 4 / (√3 h²) = 2.3 / h² per unit area. Sizes grade linearly from the walls
    # to the sides, so h is their geometric mean. The 4 further triangles for each wall edge are chosen by hand.
    expected = 2.3 * side_edges * max(side_edges * box.volume, min(walls, box.volume) / obstacle_size)
    check_simplex_count(expected + 4 * walls / obstacle_size, 2, "these sizes give about", COARSER)


def _curves(pieces: list[Piece]) -> list[Curve]:
    return [curve for piece in pieces for loop in piece for curve in loop]


def _each_curve(pieces: list[Piece], parts: Callable[..., list[Curve]]) -> list[Piece]:
    """Return the pieces with each curve replaced by `parts(curve)`."""
    return [[[part for curve in loop for part in parts(curve)] for loop in piece] for piece in pieces]


def _first_edges(curve: Curve, side_edges: int, obstacle_size: float, box: Box) -> list[Curve]:
    """Divide a boundary curve for the first triangulation.

    The vertices on a side come from one lattice in all components, which keeps the quadrature on their faces short.
    """
    if curve.side is None:
        return curve.in_edges(obstacle_size) if curve.is_freeform else [curve]
    length = box.area(curve.side)
    count = max(2, round(side_edges * length))
    start, end = as_pairs(curve.points)[:, curve.side.tangents].ravel()
    if abs(end - start) == length:
        return [replace(curve, edges=count)]
    marks = [np.linspace(0, length, count + 1)]
    junctions = np.array([along for along in (start, end) if 0 < along < length])
    # Towards a wall the lattice is halved, until its edges are about as short as the wall's.
    for level in range(1, max(0, round(math.log2(length / count / obstacle_size))) + 1):
        finer = np.linspace(0, length, count * 2**level + 1)
        marks.append(finer[np.abs(finer[:, None] - junctions).min(axis=1) < 2.5 * finer[1]])
    finest = length / count / 2 ** (len(marks) - 1)
    fractions = np.unique(((np.concatenate(marks) - start) / (end - start)).round(12))
    margin = 0.4 * finest / abs(end - start)
    return curve.divided(np.r_[0, fractions[(fractions > margin) & (fractions < 1 - margin)], 1])


def _untangled(pieces: list[Piece]) -> list[Piece]:
    """Halve curved edges until no chord crosses another, as they may across a thin solid or a thin gap."""
    for _ in range(_REFINEMENTS):
        curves = [curve for curve in _curves(pieces) if curve.center is None]  # arcs stand apart from all else
        chords = shapely.linestrings(as_pairs(np.array([[curve.start, curve.end] for curve in curves])))
        crossing = {curves[index] for index in shapely.STRtree(chords).query(chords, "crosses")[0]}
        bent = {curve for curve in crossing if curve.is_freeform}
        if not bent:
            break
        pieces = _each_curve(pieces, lambda curve, bent=bent: curve.divided(_HALVES) if curve in bent else [curve])
    return pieces


def _poor_edges(mesh: CellMesh) -> Array:
    """Return the midpoints (edges, 2) of the boundary edges whose triangles are too flat, or inverted."""
    corners = mesh.vertices[mesh.simplices]
    lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    heights = np.abs(simplex_determinants(corners))[:, None] / lengths
    on_boundary = np.isin(
        mesh.simplices, np.r_[mesh.simplices[mesh.on_boundary], np.roll(mesh.simplices, -1, axis=1)[mesh.on_boundary]]
    )
    spans_gap = on_boundary.all(axis=1, keepdims=True) & (mesh.on_boundary.sum(axis=1, keepdims=True) == 1)
    flattest = np.where(spans_gap & (heights < limits.NARROW_GAP), _FLATTEST_IN_A_GAP, _FLATTEST)
    is_flat = (heights < flattest * lengths) & (lengths > _SHORTEST_FOR_SHAPE)
    return mesh.chord_midpoints[mesh.on_boundary & (is_flat | mesh.folded[:, None] & (lengths > _SHORTEST))]


def _halved(pieces: list[Piece], midpoints: Array) -> list[Piece]:
    """Halve the edges that are nearest to `midpoints`. Every curve must be a single edge."""
    edges = _curves(pieces)
    _, found = search_tree(as_pairs(np.array([(edge.start + edge.end) / 2 for edge in edges]))).query(midpoints)
    chosen = {edges[index] for index in found}
    return _each_curve(pieces, lambda edge: edge.divided(_HALVES) if edge in chosen else [edge])
