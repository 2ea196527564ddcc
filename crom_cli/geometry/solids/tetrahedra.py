"""Mesh a 3-D cell's fluid with quadratic tetrahedra: refine one wedge, reflect it, and repair and grade the whole."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from crom_cli.arrays import Array, simplex_determinants
from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.cell_mesh import CellMesh, cell_mesh, check_simplex_count
from crom_cli.geometry.gmsh_bridge import GmshError, gmsh_session
from crom_cli.geometry.graphs import connected_components
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.geometry.solids.bodies import Body
from crom_cli.geometry.solids.contacts import Bridge
from crom_cli.geometry.solids.edge_sizes import edge_sizes_of
from crom_cli.geometry.solids.long_edges import halved, long_edges_of
from crom_cli.geometry.solids.mirrors import AXIS_ALIGNED, mirrors_of, symmetry_group
from crom_cli.geometry.solids.narrow_gaps import GapSizes, gap_sizes_of
from crom_cli.geometry.solids.pinches import without_pinches
from crom_cli.geometry.solids.preparation import SMALLER_PART, contact_among, prepared
from crom_cli.geometry.solids.sharp_edges import edge_numbers, graded, sharp_edges_of
from crom_cli.geometry.solids.thin_walls import warn_of_thin_walls
from crom_cli.geometry.solids.walls import wall_area
from crom_cli.geometry.solids.wedge_mesh import ON_PLANE, Sizes, filled_wedge
from crom_cli.topology import Box, simplex_edges

log = logging.getLogger(__name__)

# The next two are chosen by hand, not fitted, to catch only what is close to degenerate.
_DISTORTED = 0.15  # a curved element is straightened while its least Jacobian, over the straight one's, is under this
_SLIVER = 1e-3  # an element is refused under this volume, over that of a regular tetrahedron with its longest edge
_APART = "let them overlap, or stand apart, by 0.02 or more"
_NOTABLE_SHARE = 0.02  # of the solids' surface: bridges that hide more get a warning; chosen by hand
# The `obstacle_size` at which ungraded edges cost 1%: a plate's permeability is 3% off at 0.15, and first order.
_NEEDS_NO_GRADING = 0.05
_WIDENINGS = (1.0, 1.25, 2.0, 4.0)  # of the bridges, in the order that they are tried; chosen by hand
_ROUNDING = 1e-4  # in cell widths: what lengths of four decimals may miss each other by
_FEW_IMAGES = 4  # of the wedge: with no more, long edges are halved; with 4, a sphere's pressure drop was 2.5% off
_FINE_SIDES = 8  # the `side_edges` that leave few long edges
_MOSTLY = 0.5  # the share of elements with a long edge that gets a warning; chosen by hand
_PASSES = 3  # the most times that a cell is meshed to resolve its narrow gaps


def tetrahedra_around(
    bodies: Sequence[Body],
    side_edges: int,
    obstacle_size: float,
    box: Box,
    name: str = "",
    has_species: bool = False,
) -> CellMesh:
    """Return a mesh of the fluid that some bodies leave, with as many of their mirror symmetries as possible.

    Warnings name the component by `name`. That of hidden surface is given only if the model `has_species`.
    """
    # A cube cannot be split into fewer than 5 tetrahedra.
    check_simplex_count(5 * side_edges**3 * box.volume, 3, "these sizes give over", "; lower side_edges")
    failure = None
    for placed, bridges, normals, tolerance in _attempts(bodies, obstacle_size, box):
        sizes = Sizes(side_edges, obstacle_size, GapSizes(), tolerance)
        try:
            mesh, unresolved = _refined(placed, bridges, normals, sizes, box)
            is_sharp = sharp_edges_of(mesh)  # before any edge is straightened
            mesh = _repaired(mesh)
            break
        except GmshError as error:
            failure = error
            log.debug("with %d mirrors, %s", len(normals), error)
    else:
        if contact := contact_among(placed, bridges, box):
            raise GeometryError(f"{contact}, and no mesh can fill the gap around that contact; {_APART}")
        raise GeometryError(
            f"{failure}; if a solid just touches another, a side or an edge of the cell, {_APART}; "
            "if one is thin, lower obstacle_size"
        )
    if any(body.is_fluid for body in bodies):
        warn_of_thin_walls(mesh, name)
    if has_species and bridges:
        _warn_of_hidden_area(mesh, bridges, name)
    group = symmetry_group(normals)
    finer = _split_alike(graded, mesh, is_sharp, group)
    if not finer and obstacle_size > _NEEDS_NO_GRADING:
        unresolved = "its sharp edges"
    mesh = finer or mesh
    # Smooth solids keep the mesh, and so the answers, that they have always had.
    if is_sharp.any() and len(group) <= _FEW_IMAGES:
        finer = _split_alike(halved, mesh, long_edges_of(mesh, side_edges, obstacle_size), group)
        if not finer and side_edges < _FINE_SIDES:
            unresolved = unresolved or "the fluid between its walls"
        mesh = finer or mesh
    elif not normals and side_edges < _FINE_SIDES:
        _warn_of_long_edges(long_edges_of(mesh, side_edges, obstacle_size), name)
    if unresolved:
        log.warning(
            f"the mesh of '{name}' is too coarse for {unresolved}, so the flow past there may be several percent off; "
            f"a finer one would take too many tetrahedra, so widen or close narrow gaps, or {SMALLER_PART}"
        )
    return without_pinches(mesh)


def _attempts(
    bodies: Sequence[Body], obstacle_size: float, box: Box
) -> Iterator[tuple[list[Body], list[Bridge], list[Array], float]]:
    """Yield the bodies, bridges, mirror planes and Boolean tolerance to try in turn.

    gmsh may fail at a thin bridge, and the CAD kernel where a mirror plane contains an edge of the solids.
    Solids that meet but for rounding leave slivers, unless the tolerance merges them.
    """
    prepare = cache(partial(prepared, bodies, obstacle_size, box))
    placed, bridges = prepare(_WIDENINGS[0])
    every = mirrors_of([*placed, *(bridge.body for bridge in bridges)], box)
    axis_aligned = [normal for normal in every if normal.max() > AXIS_ALIGNED]
    for normals in {len(normals): normals for normals in (every, axis_aligned, [])}.values():
        for widening in _WIDENINGS if bridges else _WIDENINGS[:1]:
            yield *prepare(widening), normals, 0.0
    yield placed, bridges, [], _ROUNDING


def _warn_of_hidden_area(mesh: CellMesh, bridges: Sequence[Bridge], name: str) -> None:
    hidden = sum(bridge.hidden_area for bridge in bridges)
    share = hidden / (hidden + wall_area(mesh))
    if share > _NOTABLE_SHARE:
        log.warning(
            f"the bridges that fill the contacts in '{name}' hide {share:.1%} of its solids' surface, "
            "so a reaction or a given flux there may fall short by as much"
        )


def _warn_of_long_edges(is_long: Array, name: str) -> None:
    if is_long.any(axis=1).mean() > _MOSTLY:
        log.warning(
            f"'{name}' is meshed with no mirror plane, which leaves it coarse inside, so pressure drops and flow rates "
            f"may be several percent off; give it 'side_edges: {_FINE_SIDES}'"
        )


def _split_alike(
    refine: Callable[[CellMesh, Array], CellMesh], mesh: CellMesh, flags: Array, group: Sequence[Array]
) -> CellMesh | None:
    """Return a mesh of a wedge's images, refined at the edges with `flags`, or None if that is past the limit.

    Only the wedge is refined, and then reflected, to keep the symmetry.
    """
    count = len(mesh.simplices) // len(group)
    if not flags.any():
        return mesh
    wedge = refine(replace(mesh, simplices=mesh.simplices[:count], midpoints=mesh.midpoints[:count]), flags[:count])
    if len(group) * len(wedge.simplices) > limits.MESH_TETRAHEDRA:
        return None
    nodes = np.concatenate([wedge.vertices[wedge.simplices], wedge.midpoints], axis=1)
    points, numbers = np.unique(nodes.reshape(-1, 3).round(12), axis=0, return_inverse=True)
    return _reflected(points, numbers.reshape(nodes.shape[:2]), group, mesh.box)


def _refined(
    bodies: Sequence[Body], bridges: Sequence[Bridge], normals: Sequence[Array], sizes: Sizes, box: Box
) -> tuple[CellMesh, str]:
    """Mesh the cell repeatedly until its narrow gaps and sharp edges are resolved.

    Each mesh measures them better than the last. Return the mesh, and the description of any gap that it is too
    coarse for.
    """
    counts = []
    for _ in range(_PASSES):
        with gmsh_session():
            points, simplices = filled_wedge([*bodies, *(bridge.body for bridge in bridges)], normals, sizes, box)
        mesh = _reflected(points, simplices, symmetry_group(normals), box)
        counts.append(len(mesh.simplices))
        in_gaps, is_too_coarse = gap_sizes_of(mesh, sizes.at_walls, bridges)
        at_edges = edge_sizes_of(mesh, sizes.at_walls, bridges, limits.MESH_TETRAHEDRA - 2 * counts[0])
        if not (is_too_coarse or at_edges.is_too_coarse):
            break
        sizes = sizes._replace(in_gaps=in_gaps.joined(at_edges.field))
    return mesh, at_edges.unresolved


def _reflected(points: Array, simplices: Array, group: Sequence[Array], box: Box) -> CellMesh:
    """Return the mesh of the whole cell: the wedge's images under a symmetry group, with coincident nodes merged."""
    every = np.concatenate([box.centre + (points - box.centre) @ matrix.T for matrix in group])
    same = connected_components(len(every), *search_tree(every).query_pairs(ON_PLANE, output_type="ndarray").T)
    merged = np.column_stack([np.bincount(same, axis) for axis in every.T]) / np.bincount(same)[:, None]
    copies = np.concatenate([simplices + number * len(points) for number in range(len(group))])
    return cell_mesh(merged, same[copies], box)


def _repaired(mesh: CellMesh) -> CellMesh:
    """Return the mesh with its edges straightened on the sides, and wherever curvature nearly inverts an element.

    The facets on the sides are then exact polygons. Raise GmshError if the mesh has a sliver.
    """
    ends = mesh.simplices[:, simplex_edges(3)]
    edges = edge_numbers(mesh)
    on_side = np.any([mesh.box.is_on(side, mesh.vertices)[ends].all(axis=-1) for side in mesh.box.sides], axis=0)
    offsets = mesh.midpoints - mesh.chord_midpoints
    kept = np.ones(edges.max() + 1)  # the fraction of its curvature that each edge keeps
    kept[edges[on_side]] = 0
    corners = mesh.vertices[mesh.simplices]
    determinants = np.abs(simplex_determinants(corners))
    longest = np.linalg.norm(np.diff(mesh.vertices[ends], axis=2), axis=-1).max(axis=(1, 2))
    is_sliver = determinants * math.sqrt(2) < _SLIVER * longest**3  # a regular one's determinant is edge³ / √2
    if is_sliver.any():
        x, y, z = corners[is_sliver][0].mean(axis=0)
        raise GmshError(f"a gap or a solid is too thin to mesh near ({x:.3f}, {y:.3f}, {z:.3f})")
    while True:
        is_poor = _distortion(corners, offsets * kept[edges, None]) < _DISTORTED
        if not is_poor.any():
            break
        poor = edges[is_poor]
        kept[poor] = np.where(kept[poor] > 0.2, kept[poor] / 2, 0)
    return replace(mesh, midpoints=mesh.chord_midpoints + offsets * kept[edges, None])


def _distortion(corners: Array, offsets: Array) -> Array:
    """Return each element's least Jacobian determinant at its nodes, over the straight element's: (simplices,).

    `offsets` are the displacements of the edges' midpoints from their chords.
    """
    edges = simplex_edges(3)
    gradients = np.vstack([-np.ones(3), np.eye(3)])  # of the barycentric coordinates
    nodes = np.vstack([np.eye(4), np.eye(4)[edges].mean(axis=1)])
    bubble_gradients = 4 * (
        nodes[:, edges[:, 0], None] * gradients[edges[:, 1]] + nodes[:, edges[:, 1], None] * gradients[edges[:, 0]]
    )
    straight = corners.swapaxes(1, 2) @ gradients
    curved = straight[:, None] + offsets.swapaxes(1, 2)[:, None] @ bubble_gradients
    ratios = np.linalg.det(curved) / np.linalg.det(straight)[:, None]
    return np.asarray(ratios.min(axis=1))
