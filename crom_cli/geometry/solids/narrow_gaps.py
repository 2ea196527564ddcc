"""Find the narrow gaps between two walls, or between a wall and a side, and the element size that each needs.

In a gap g beside a wall of radius R, lubrication theory has the flow vary over the length √(g R). A sphere needs no
refinement, as the flow goes around its nearest point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh, check_simplex_count
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.geometry.solids.contacts import Bridge
from crom_cli.geometry.solids.walls import wall_facets
from crom_cli.topology import Box, Side

# These are chosen by hand. The fibre arrays of `python -m benchmarks three-d` check the meshes that they give.
_WIDEST = 0.25  # in cell widths: a wider gap is not refined
_NARROWEST = 0.004  # in cell widths: a narrower gap is meshed as if it had this width
_FACING = 0.85  # two walls face each other if the cosine between one's normal and the other's reverse exceeds this
_RESOLVED_LENGTH = 0.5  # the √(g R) that `obstacle_size` resolves
_ROUND = 0.3  # a wall counts as a sphere if its smaller principal curvature is over this fraction of the larger
_GRADING = 0.6  # the growth of the element size per unit distance from a gap
_TOO_COARSE = 1.5  # a facet's mean edge, over the size wanted there, above which the cell is meshed again
_TETRAHEDRA_PER_FACET = 1.5  # a deliberately low estimate, as it serves to refuse a mesh that would be too large
_CUSP_SIZE = 0.6  # of `obstacle_size`: the least size at a bridged contact, where next to nothing flows


class GapSizes(NamedTuple):
    """A mesh size field: the element size wanted at points (points, 3) in narrow gaps, growing away from them."""

    points: Array = np.zeros((0, 3))
    sizes: Array = np.zeros(0)

    def joined(self, other: "GapSizes") -> "GapSizes":
        """Return the field that is the finer of the two at each point."""
        return GapSizes(np.r_[self.points, other.points], np.r_[self.sizes, other.sizes])

    def size_at(self, point: tuple[float, float, float]) -> float:
        return self._least(cdist([point], self.points)[0]) if len(self.sizes) else np.inf

    def size_on(self, side: Side, box: Box) -> float:
        """Return the smallest size wanted anywhere on a side."""
        return self._least(np.abs(self.points[:, side.axis] - box.position(side)))

    def _least(self, distances: Array) -> float:
        return float((self.sizes + _GRADING * distances).min(initial=np.inf))


def gap_sizes_of(mesh: CellMesh, obstacle_size: float, bridges: Sequence[Bridge]) -> tuple[GapSizes, bool]:
    """Return the size field for a mesh's narrow gaps, and whether the mesh is too coarse for it."""
    corners, midpoints, normals = wall_facets(mesh)
    curvatures = _curvatures(corners, midpoints, normals)
    points = (4 * midpoints.sum(axis=1) - corners.sum(axis=1)) / 9  # the curved facets' centres
    gaps = _gaps(points, normals, mesh)
    is_narrow = (gaps < _WIDEST) & (curvatures[:, 0] <= _ROUND * np.maximum(curvatures[:, 1], 1))
    sizes = obstacle_size / _RESOLVED_LENGTH * np.sqrt(np.maximum(gaps, _NARROWEST) / np.maximum(curvatures[:, 1], 1))
    for bridge in bridges:
        in_cusp = bridge.in_cusp(points)
        sizes[in_cusp] = np.maximum(sizes[in_cusp], _CUSP_SIZE * obstacle_size)
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).mean(axis=1)
    if is_narrow.any():
        place = "({:.3f}, {:.3f}, {:.3f})".format(*points[np.where(is_narrow, sizes, np.inf).argmin()])
        count = _TETRAHEDRA_PER_FACET * ((edges / sizes)[is_narrow] ** 2).sum()
        check_simplex_count(
            count, 3, f"the gap near {place} needs over", "; widen it, close it, or raise obstacle_size"
        )
    is_too_coarse = bool((is_narrow & (edges > _TOO_COARSE * sizes)).any())
    return GapSizes(points[is_narrow], sizes[is_narrow]), is_too_coarse


def _curvatures(corners: Array, midpoints: Array, normals: Array) -> Array:
    """Return the magnitudes of each facet's principal curvatures, the smaller first: (facets, 2).

    They are the eigenvalues of the shape operator, whose second fundamental form follows from the edges' midpoints.
    """
    chords = corners[:, [[0, 1], [0, 2], [1, 2]]].mean(axis=2)
    first, second, third = 8 * np.einsum("fex,fx->ef", midpoints - chords, normals)
    mixed = (first + second - third) / 2
    spans = corners[:, 1:] - corners[:, :1]
    form = np.stack([first, mixed, mixed, second], axis=-1).reshape(-1, 2, 2)
    return np.sort(np.abs(np.linalg.eigvals(np.linalg.solve(spans @ spans.swapaxes(1, 2), form))), axis=1)


def _gaps(points: Array, normals: Array, mesh: CellMesh) -> Array:
    """Return the width of the fluid ahead of each wall point, up to the wall that faces it.

    A side counts as a mirror, since the neighbouring cell may hold the wall's image.
    """
    gaps = np.full(len(points), np.inf)
    for side in mesh.box.sides:
        is_facing = normals @ side.normal > _FACING
        gaps[is_facing] = 2 * np.abs(points[is_facing, side.axis] - mesh.box.position(side))
    one, other = search_tree(points).query_pairs(_WIDEST, output_type="ndarray").T
    is_facing = np.einsum("px,px->p", normals[one], normals[other]) < -_FACING
    one, other = np.r_[one[is_facing], other[is_facing]], np.r_[other[is_facing], one[is_facing]]
    offsets = points[other] - points[one]
    distances = np.linalg.norm(offsets, axis=1)
    nearest = np.full(len(points), np.inf)
    ahead = np.einsum("px,px->p", offsets, normals[one] - normals[other]) / 2
    np.minimum.at(nearest, one[ahead > 0], distances[ahead > 0])
    is_nearest = (ahead > 0) & (distances == nearest[one])
    np.minimum.at(gaps, one[is_nearest], ahead[is_nearest])
    return gaps
