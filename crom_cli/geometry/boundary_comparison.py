"""Tell whether two meshes, of any sizes, fill the same region.

The vertices of a mesh's boundary lie on the true one, and its quadratic facets stray from that in between. So two
meshes are of one region if each one's boundary points lie on the other's facets, to within what those may stray. That
is estimated for each facet from the jumps of the normal at its corners, which vanish on a smooth wall that is met
exactly. A flat wall gets no allowance, so a small feature shows however coarse the mesh is.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.topology import is_boundary_facet, simplex_edges

# In cell widths: walls this close are the same. Chosen by hand, as a fifth of the narrowest gap that is meshed, and
# above the rounding of a drawing's coordinates.
_SAME_WALL = 2e-4
# By dimension: a larger jump of the normal is an edge of the solid. These are just over the angle from which a 2-D
# outline has a corner, and the 45° that a straightened edge may span in 3-D.
_SHARP = {2: math.radians(21), 3: math.radians(50)}
# By dimension: a facet's error, over its length times the jump. It is 1/4 for the chord of an arc. Coarse and fine
# meshes of 19 outlines needed up to 0.25, and those of 15 solids up to 0.5; these add a margin.
_ERROR_PER_JUMP = {2: 0.5, 3: 0.75}
_ROUND_OFF = 1e-9
_PROJECTION_STEPS = 5  # of the Gauss–Newton method; the first is exact on a flat facet


def farthest_difference(one: CellMesh, other: CellMesh) -> Array | None:
    """Return the point (d,) on either mesh's boundary that is farthest off the other's, or None if none is off it."""
    first = _Boundary.of(one)
    second = _Boundary.of(other)
    points = []
    distances = []
    for own, opposite in ((first, second), (second, first)):
        is_off = ~opposite.holds(*own.samples)
        points.append(own.samples[0][is_off])
        distances.append(search_tree(opposite.samples[0]).query(points[-1])[0])
    off = np.concatenate(points)
    return off[np.concatenate(distances).argmax()] if len(off) else None


@dataclass(frozen=True)
class _Boundary:
    """The facets of a mesh on walls and sides, as Bézier patches: x = Σ λᵢ λⱼ net[i, j] at barycentric λ."""

    nets: Array  # (facets, d, d, d): the control points, with the corners on the diagonal
    is_on_side: Array  # (facets,)

    @classmethod
    def of(cls, mesh: CellMesh) -> "_Boundary":
        dimension = mesh.box.dimension
        count = dimension + 1
        nets = np.zeros((len(mesh.simplices), count, count, dimension))
        nets[:, range(count), range(count)] = mesh.vertices[mesh.simplices]
        start, end = simplex_edges(dimension).T
        nets[:, start, end] = nets[:, end, start] = 2 * mesh.midpoints - mesh.chord_midpoints
        simplices, opposite = np.nonzero(is_boundary_facet(mesh.simplices, len(mesh.vertices)))
        corners = np.array([np.delete(np.arange(count), corner) for corner in range(count)])[opposite]
        nets = nets[simplices[:, None, None], corners[:, :, None], corners[:, None, :]]
        on_sides = [mesh.box.is_on(side, nets, _ROUND_OFF).all(axis=(1, 2)) for side in mesh.box.sides]
        return cls(nets, np.any(on_sides, axis=0))

    @property
    def dimension(self) -> int:
        return int(self.nets.shape[-1])

    @cached_property
    def corners(self) -> Array:
        """The corners of each facet: (facets, d, d)."""
        return np.asarray(np.einsum("fiix->fix", self.nets))

    @cached_property
    def _chord_midpoints(self) -> Array:
        """The midpoint between each two corners of each facet: (facets, d, d, d)."""
        return np.asarray((self.corners[:, :, None] + self.corners[:, None]) / 2)

    @cached_property
    def errors(self) -> Array:
        """How far each facet may stray from the true boundary: (facets,)."""
        dimension = self.dimension
        bulges = np.linalg.norm(self.nets - self._chord_midpoints, axis=-1).max(axis=(1, 2)) / 2
        lengths = 2 * np.linalg.norm(self._chord_midpoints - self.corners[:, None], axis=-1).max(axis=(1, 2))
        pairs = search_tree(self.corners.reshape(-1, dimension)).query_pairs(_ROUND_OFF, output_type="ndarray")
        normals = self._corner_normals().reshape(-1, dimension)
        jumps = np.arccos(np.minimum(np.abs(normals[pairs].prod(axis=1).sum(axis=1)), 1))
        facets = pairs // dimension
        # Two flat facets meet at a true edge, however blunt, and so do a wall and a side.
        is_curved = bulges[facets].max(axis=1) > _ROUND_OFF
        is_smooth = (jumps < _SHARP[dimension]) & is_curved & ~self.is_on_side[facets].any(axis=1)
        errors = np.zeros(len(self.nets))
        for own in facets[is_smooth].T:
            np.maximum.at(errors, own, _ERROR_PER_JUMP[dimension] * jumps[is_smooth] * lengths[own])
        return errors

    def _corner_normals(self) -> Array:
        """Return each facet's unit normal, of either sign, at each of its corners: (facets, d, d)."""
        tangents = self.nets[:, :, 1:] - self.nets[:, :, :1]
        return np.asarray(np.linalg.svd(tangents)[2][..., -1, :])

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The facets' corners and edge midpoints (points, d), and how far each may be from the true boundary."""
        first, second = np.triu_indices(self.dimension)
        points = ((self.nets + self._chord_midpoints) / 2)[:, first, second]
        # An edge of a flat facet may be the straightened edge of a curved one, so a point takes its largest error.
        points, copies = np.unique(points.reshape(-1, self.dimension).round(9) + 0.0, axis=0, return_inverse=True)
        errors = np.zeros(len(points))
        np.maximum.at(errors, copies.ravel(), np.where(first == second, 0, self.errors[:, None]).ravel())
        return points, errors

    def holds(self, points: Array, errors: Array) -> Array:
        """Return whether each point lies on some facet, to within the errors of both: (points,)."""
        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.nets - centres[:, None, None], axis=-1).max(axis=(1, 2))
        near = search_tree(points).query_ball_point(centres, radii + self.errors + errors.max() + _SAME_WALL)
        facets = np.repeat(np.arange(len(near)), [len(found) for found in near])
        which = np.concatenate(near).astype(int)
        is_held = np.zeros(len(points), dtype=bool)
        # The nearest point of a facet is one of its corners, or inside one of its edges, or inside itself.
        for count in range(1, self.dimension + 1):
            for corners in map(np.array, combinations(range(self.dimension), count)):
                facets = facets[~is_held[which]]
                which = which[~is_held[which]]
                nets = self.nets[facets[:, None, None], corners[:, None], corners]
                is_close = _distances(nets, points[which]) <= _SAME_WALL + self.errors[facets] + errors[which]
                is_held[which[is_close]] = True
        return is_held


def _distances(nets: Array, points: Array) -> Array:
    """Return each point's distance from its own Bézier patch. It is too large if the nearest point is on the rim."""
    count = nets.shape[1]
    weights = np.full((len(nets), count), 1 / count)
    for _ in range(_PROJECTION_STEPS if count > 1 else 0):
        halves = np.einsum("pijx,pj->pix", nets, weights)  # of the derivatives by each weight
        tangents = 2 * (halves[:, 1:] - halves[:, :1])
        misses = points - np.einsum("pix,pi->px", halves, weights)
        metric = tangents @ tangents.swapaxes(1, 2) + _ROUND_OFF**2 * np.eye(count - 1)
        steps = np.linalg.solve(metric, tangents @ misses[..., None])[..., 0]
        weights = np.maximum(weights + np.column_stack([-steps.sum(axis=1), steps]), 0)
        weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray(np.linalg.norm(points - np.einsum("pijx,pi,pj->px", nets, weights, weights), axis=1))
