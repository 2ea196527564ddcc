"""The facets of a mesh of tetrahedra that lie on its solids."""

from itertools import combinations

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.topology import is_boundary_facet, simplex_edges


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
