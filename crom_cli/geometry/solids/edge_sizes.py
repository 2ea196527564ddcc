"""The element size along the solids' sharp edges. Beside a narrow gap the flow varies over the gap's own width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.geometry.solids.contacts import Bridge
from crom_cli.geometry.solids.narrow_gaps import GapSizes
from crom_cli.geometry.solids.sharp_edges import sharp_edges_of
from crom_cli.geometry.solids.walls import free_paths, wall_facets
from crom_cli.topology import simplex_edges

# These two were tuned with the layer of `sharp_edges`, on ten arrays of plates and bars against fine 2-D solutions.
_SIZE = 0.5  # of `obstacle_size`, in the open
_WIDEST = 0.25  # in cell widths: in a narrower gap the size falls in proportion
_TETRAHEDRA_PER_EDGE = 150  # what one mesh edge along a sharp edge costs; measured on a plate beside a gap of 0.1
# The rest are chosen by hand.
_FINEST = 0.1  # of `obstacle_size`
_BUDGET = 30_000  # tetrahedra
_TOO_LONG = 1.25  # an edge's length, over the size wanted there, above which the cell is meshed again
_UNRESOLVED = 2.0  # the size allowed, over the size wanted, above which a gap is reported
_NOTABLE_LENGTH = 0.5  # in cell widths: a shorter stretch of such gaps is a corner where an edge runs into a wall


class EdgeSizes(NamedTuple):
    field: GapSizes = GapSizes()
    is_too_coarse: bool = False  # whether the mesh that they were measured on is
    unresolved: str = ""  # describes a gap that even these sizes are too coarse for


def edge_sizes_of(mesh: CellMesh, obstacle_size: float, bridges: Sequence[Bridge], room: int) -> EdgeSizes:
    """Return the sizes for a mesh's sharp edges, which may add no more than about `room` tetrahedra."""
    numbers = np.unique(np.sort(mesh.simplices[:, simplex_edges(3)][sharp_edges_of(mesh)], axis=-1), axis=0)
    if not len(numbers):
        return EdgeSizes()
    ends = mesh.vertices[numbers]
    middles = ends.mean(axis=1)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    gaps = _gaps_beside(middles, mesh)
    for bridge in bridges:
        gaps[bridge.in_cusp(middles)] = np.inf
    wanted = _SIZE * obstacle_size * np.minimum(gaps / _WIDEST, 1)
    affordable = min(room, _BUDGET) / _TETRAHEDRA_PER_EDGE
    finest = _FINEST * obstacle_size
    while finest < obstacle_size and (lengths / np.maximum(wanted, finest)).sum() > affordable:
        finest *= 1.1
    sizes = np.maximum(wanted, finest)
    unresolved = ""
    if lengths[(sizes > _UNRESOLVED * wanted) & (gaps < _WIDEST)].sum() > _NOTABLE_LENGTH:
        x, y, z = middles[gaps.argmin()]
        unresolved = f"the gap of {gaps.min():.2g} cell widths beside the sharp edge at ({x:.3f}, {y:.3f}, {z:.3f})"
    along = np.linspace(ends[:, 0], ends[:, 1], 4, endpoint=False)
    field = GapSizes(along.reshape(-1, 3), np.tile(sizes, len(along)))
    return EdgeSizes(field, bool((lengths > _TOO_LONG * sizes).any()), unresolved)


def _gaps_beside(middles: Array, mesh: CellMesh) -> Array:
    """Return the width of the fluid at the middles of some edges: along the two walls' normals, and between them."""
    corners, _, normals = wall_facets(mesh)
    facet_middles = (corners + np.roll(corners, 1, axis=1)).reshape(-1, 3) / 2
    one, other = normals[search_tree(facet_middles).query(middles, k=2)[1].T // 3]
    between = (one + other) / np.maximum(np.linalg.norm(one + other, axis=1, keepdims=True), 1e-9)
    paths = [free_paths(middles, rays, corners, mesh.box, _WIDEST) for rays in (one, between, other)]
    return np.asarray(np.min(paths, axis=0))
