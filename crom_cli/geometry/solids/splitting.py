"""Refine a mesh of curved tetrahedra by splitting edges, which leaves its walls as they are."""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.topology import simplex_edges

_EDGES = simplex_edges(3)


def mapped(mesh: CellMesh, rows: Array, barycentric: Array) -> Array:
    """Return the positions (rows, points, 3) of barycentric coordinates (rows, points, 4) in some elements."""
    bubbles = 4 * barycentric[..., _EDGES].prod(axis=-1)
    offsets = (mesh.midpoints - mesh.chord_midpoints)[rows]
    return np.asarray(barycentric @ mesh.vertices[mesh.simplices[rows]] + bubbles @ offsets)


def split(mesh: CellMesh, ends: Array, shares: Array) -> CellMesh:
    """Return the mesh with a new vertex on each edge of `ends` (edges, 2), at the barycentric coordinates `shares`.

    Each edge has its lower vertex first. All elements split their edges in one order, the longest first, so the mesh
    stays conforming.
    """
    count = len(mesh.vertices)
    order = np.argsort(-np.linalg.norm(mesh.vertices[ends[:, 0]] - mesh.vertices[ends[:, 1]], axis=1))
    shares = shares[order]
    ranks = {(one, other): rank for rank, (one, other) in enumerate(ends[order].tolist())}
    parents = []
    simplices = []
    barycentric = []
    for parent, simplex in enumerate(mesh.simplices.tolist()):
        own = dict(zip(simplex, np.eye(4), strict=True))
        children = [simplex]
        pairs = (tuple(sorted((simplex[i], simplex[j]))) for i, j in _EDGES.tolist())
        for rank, (one, other) in sorted((ranks[pair], pair) for pair in pairs if pair in ranks):
            new = count + rank
            own[new] = shares[rank] @ [own[one], own[other]]
            children = [half for child in children for half in _halves(child, one, other, new)]
        parents += [parent] * len(children)
        simplices += children
        barycentric += [[own[vertex] for vertex in child] for child in children]
    rows = np.array(parents)
    corners = np.array(barycentric)
    vertices = np.zeros((count + len(ends), 3))
    vertices[simplices] = mapped(mesh, rows, corners)
    return CellMesh(vertices, np.array(simplices), mapped(mesh, rows, corners[:, _EDGES].mean(axis=2)), mesh.box)


def _halves(simplex: list[int], one: int, other: int, new: int) -> list[list[int]]:
    """Return the two parts of a tetrahedron with a new vertex on an edge, or itself if it lacks that edge."""
    if one not in simplex or other not in simplex:
        return [simplex]
    return [[new if vertex == end else vertex for vertex in simplex] for end in (one, other)]
