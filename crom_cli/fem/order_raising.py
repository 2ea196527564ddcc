"""Spaces of two orders on one mesh, whose simplices and corners may be numbered differently."""

import numpy as np

from crom_cli.arrays import Matrix
from crom_cli.fem.simplices import Simplices
from crom_cli.fem.space import Located, Space
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.neighbour_search import search_tree


def cell_mesh_of(mesh: Simplices) -> CellMesh:
    """What the mesh was made from."""
    used, triangles = np.unique(mesh.corner_numbers, return_inverse=True)
    middles = (mesh.reference_corners + np.roll(mesh.reference_corners, -1, axis=0)) / 2
    midpoints = mesh.positions(mesh.everywhere(middles)).reshape(mesh.corners.shape)
    return CellMesh(mesh.nodes[used], triangles.reshape(len(mesh), -1), midpoints, mesh.box)


def embedding(mesh: Simplices, space: Space, richer_mesh: Simplices, richer: Space) -> Matrix:
    """Takes a function's nodal values in `space` to those in `richer`: (richer's nodes, nodes)."""
    at = richer.at_nodes()
    corners = richer_mesh.corners[at.simplices]
    _, simplices = search_tree(mesh.corners.mean(axis=1)).query(corners.mean(axis=1))
    same_corner = np.linalg.norm(mesh.corners[simplices][:, :, None] - corners[:, None], axis=-1).argmin(axis=-1)
    barycentric = np.column_stack([1 - at.reference.sum(axis=1), at.reference])
    return space.interpolation(
        Located(simplices, np.take_along_axis(barycentric, same_corner, axis=1)[:, 1:], at.outside)
    )
