"""The facets of a mesh of tetrahedra that lie on its solids."""

from itertools import combinations

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.topology import Box, is_boundary_facet, simplex_edges


def wall_area(mesh: CellMesh) -> float:
    """Return the area of a mesh's walls, with straight facets."""
    corners = wall_facets(mesh)[0]
    return float(
        np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2
    )


def wall_facets(mesh: CellMesh) -> tuple[Array, Array, Array]:
    """Return the corners, the edge midpoints and the unit normals into the fluid of the facets on walls.

    The first two are (facets, 3, 3), with the edges in the order 01, 02, 12.
    """
    edges = [set(edge) for edge in simplex_edges(3).tolist()]
    triples = list(combinations(range(4), 3))  # the facets opposite corners 3, 2, 1 and 0
    on_boundary = is_boundary_facet(mesh.simplices, len(mesh.vertices))[:, ::-1]
    tetrahedra = mesh.vertices[mesh.simplices]
    on_side = np.any([mesh.box.is_on(side, tetrahedra)[:, triples].all(axis=-1) for side in mesh.box.sides], axis=0)
    rows, facets = np.nonzero(on_boundary & ~on_side)
    facet_edges = np.array([[edges.index(set(pair)) for pair in combinations(triple, 2)] for triple in triples])
    corners = tetrahedra[rows[:, None], np.array(triples)[facets]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    inward = np.sign(np.einsum("fx,fx->f", normals, tetrahedra[rows].mean(axis=1) - corners[:, 0]))
    normals *= (inward / np.linalg.norm(normals, axis=1))[:, None]
    return corners, mesh.midpoints[rows[:, None], facet_edges[facets]], normals


def free_paths(points: Array, directions: Array, corners: Array, box: Box, farthest: float) -> Array:
    """Return how far each ray runs to a wall's facet (facets, 3, 3), or twice how far to a side, which is a mirror.

    Facets beyond `farthest` may be missed. The intersections are Möller and Trumbore's (1997).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        to_sides = (np.where(directions > 0, box.size, 0) - points) / directions
    paths = 2 * np.where((np.abs(directions) > 1e-6) & (to_sides > 1e-6), to_sides, np.inf).min(axis=1)
    centres = corners.mean(axis=1)
    reach = farthest / 2
    radius = reach + np.linalg.norm(corners - centres[:, None], axis=-1).max()
    for row, near in enumerate(search_tree(centres).query_ball_point(points + reach * directions, radius)):
        first, second = (corners[near, 1:] - corners[near, :1]).swapaxes(0, 1)
        offsets = points[row] - corners[near, 0]
        across = np.cross(directions[row], second)
        turned = np.cross(offsets, first)
        determinants = np.einsum("fx,fx->f", first, across)
        determinants[np.abs(determinants) < 1e-12] = np.nan
        u = np.einsum("fx,fx->f", offsets, across) / determinants
        v = turned @ directions[row] / determinants
        distances = np.einsum("fx,fx->f", second, turned) / determinants
        is_hit = (np.minimum(u, v) > -1e-9) & (u + v < 1 + 1e-9) & (distances > 1e-6)
        paths[row] = distances[is_hit].min(initial=paths[row])
    return np.asarray(paths)
