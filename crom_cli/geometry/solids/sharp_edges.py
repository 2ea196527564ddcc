"""Anisotropic grading of a mesh towards the solids' sharp edges, which are re-entrant edges of the fluid.

The velocity there grows about as the square root of the distance, so a uniform mesh converges only to first order. It
varies slowly along the edge, so the elements need to shrink only across it.
"""

import numpy as np

from crom_cli.arrays import Array, simplex_determinants
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.solids.splitting import mapped, split
from crom_cli.topology import is_boundary_facet, simplex_edges

_SHARP = np.radians(35)  # the least turn of a wall at a sharp edge; chosen by hand
_LAYER = 0.33  # its thickness, over the elements' size; tuned with the sizes of `edge_sizes`

_EDGES = simplex_edges(3)
_OPPOSITE = np.array([[corner for corner in range(4) if corner not in edge] for edge in _EDGES.tolist()])


def edge_numbers(mesh: CellMesh) -> Array:
    """Return the global number of each edge of each tetrahedron: (tetrahedra, 6)."""
    keys = np.sort(mesh.simplices[:, _EDGES], axis=-1) @ [len(mesh.vertices), 1]
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def boundary_facets_at(mesh: CellMesh) -> Array:
    """Return whether the two facets at each edge of each tetrahedron lie on the boundary: (tetrahedra, 6, 2)."""
    # They are those opposite the two other corners.
    return is_boundary_facet(mesh.simplices, len(mesh.vertices))[:, _OPPOSITE]


def sharp_edges_of(mesh: CellMesh) -> Array:
    """Return whether each edge of each tetrahedron lies on a sharp edge of a solid: (tetrahedra, 6).

    The angle is that between the two curved facets at the edge's middle, so a coarse mesh of a smooth wall has none.
    """
    numbers = edge_numbers(mesh)
    rows, edges, which = np.nonzero(boundary_facets_at(mesh))
    own = numbers[rows, edges]
    order = np.argsort(own, kind="stable")
    order = order[np.bincount(own)[own[order]] == 2]  # an edge with four facets is a pinch
    rows = rows[order]
    start, end = _EDGES[edges[order]].T
    inner = _OPPOSITE[edges[order], which[order]]
    third = _OPPOSITE[edges[order], 1 - which[order]]
    corners = np.eye(4)
    middles = (corners[start] + corners[end]) / 2
    steps = np.stack([corners[end], corners[third]], axis=1) - middles[:, None]
    tangents = mapped(mesh, rows, middles[:, None] + steps) - mapped(mesh, rows, middles[:, None] - steps)  # exact
    points = mesh.vertices[np.take_along_axis(mesh.simplices[rows], np.c_[start, end, third, inner], axis=1)]
    into_fluid = np.sign(simplex_determinants(points))
    normals = into_fluid[:, None] * np.cross(tangents[:, 0], tangents[:, 1])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)  # a sliver may have none
    is_kink = np.einsum("ex,ex->e", normals[::2], normals[1::2]) < np.cos(_SHARP)
    is_convex = np.einsum("ex,ex->e", normals[::2], tangents[1::2, 1]) < 0
    return np.isin(numbers, own[order][::2][is_kink & is_convex])


def graded(mesh: CellMesh, is_sharp: Array) -> CellMesh:
    """Return the mesh with a layer of thin elements around the edges that `is_sharp` (tetrahedra, 6) flags.

    Each edge that leaves a sharp one is split near it, or halved if it joins two.
    """
    sharp = np.sort(mesh.simplices[:, _EDGES][is_sharp], axis=-1)
    count = len(mesh.vertices)
    keys = np.unique(np.sort(mesh.simplices[:, _EDGES], axis=-1) @ [count, 1])
    ends = np.column_stack(np.divmod(keys, count))
    ends = ends[np.isin(ends, sharp).any(axis=1) & ~np.isin(keys, sharp @ [count, 1])]
    is_on_sharp = np.isin(ends, sharp)
    shares = np.where(is_on_sharp.all(axis=1, keepdims=True), 0.5, np.where(is_on_sharp, 1 - _LAYER, _LAYER))
    return split(mesh, ends, shares)
