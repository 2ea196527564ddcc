"""Part the fluid where it narrows to a line or a point, as where the edge of a box touches a side or another box."""

from dataclasses import replace

import numpy as np

from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.graphs import connected_components

_FACETS = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])


def without_pinches(mesh: CellMesh) -> CellMesh:
    """Return the mesh with a copy of each non-manifold vertex for each set of elements that facets join around it.

    A shared vertex would give both sides of the contact one pressure, and so let fluid through.
    """
    vertices = mesh.simplices.ravel()
    corners = (4 * np.arange(len(mesh.simplices))[:, None, None] + _FACETS).reshape(-1, 3)
    corners = np.take_along_axis(corners, vertices[corners].argsort(axis=1), axis=1)
    corners = corners[np.lexsort(vertices[corners].T)]
    shared = np.flatnonzero((vertices[corners[1:]] == vertices[corners[:-1]]).all(axis=1))
    fans = connected_components(len(vertices), corners[shared].ravel(), corners[shared + 1].ravel())
    if fans.max() + 1 == len(mesh.vertices):
        return mesh
    origins = np.empty(fans.max() + 1, dtype=int)
    origins[fans] = vertices
    return replace(mesh, vertices=mesh.vertices[origins], simplices=fans.reshape(-1, 4))
