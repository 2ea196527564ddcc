"""The structured triangulation of an uncut side. It is the same in all components, and has the side's symmetries."""

import math
from collections.abc import Sequence

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.geometry.solids.faces import Entity
from crom_cli.topology import Box, Side

_TRIANGLE = 2  # gmsh's type of element
_SAME = 1e-6


def mesh_with_lattices(faces: dict[Entity, Side], normals: Sequence[Array], side_edges: int, box: Box) -> None:
    """Mesh the curves of gmsh's model, and give each of `faces` the structured triangulation of its side.

    Each face must be the whole part of its side that lies in the wedge of the mirror planes with these `normals`.
    """
    model = gmsh.model
    steps = box.centre / [math.ceil(side_edges * length - _SAME) for length in box.centre]
    for _, curve in model.getBoundary(list(faces), combined=False, oriented=False):
        start, end = (model.getValue(*point, []) for point in model.getBoundary([(1, curve)], oriented=False))
        model.mesh.setTransfiniteCurve(curve, 1 + round(np.abs((end - start) / steps).max()))
    model.mesh.generate(1)
    for face, side in faces.items():
        triangles = _lattice(side, steps, box)
        triangles = triangles[((triangles.mean(axis=1) - box.centre) @ np.reshape(normals, (-1, 3)).T > 0).all(axis=1)]
        points, corners = np.unique(triangles.reshape(-1, 3).round(12), axis=0, return_inverse=True)
        on_rim, coordinates, _ = model.mesh.getNodes(*face, includeBoundary=True, returnParametricCoord=False)
        distances, nearest = search_tree(coordinates.reshape(-1, 3)).query(points)
        is_inner = distances > _SAME
        inner = points[is_inner].ravel()
        tags = on_rim[nearest]
        tags[is_inner] = model.mesh.getMaxNodeTag() + 1 + np.arange(len(inner) // 3)
        if len(inner):
            model.mesh.addNodes(*face, tags[is_inner], inner, model.getParametrization(*face, inner))
        model.mesh.addElementsByType(face[1], _TRIANGLE, [], tags[corners.ravel()])
    gmsh.option.setNumber("Mesh.MeshOnlyEmpty", 1)


def _lattice(side: Side, steps: Array, box: Box) -> Array:
    """Return a side's triangles (triangles, 3, 3): rectangles split by the diagonal that points from its centre."""
    spacing = steps[side.tangents]
    middle = box.centre[side.tangents]
    origins = np.indices(np.round(middle / spacing).astype(int).tolist()).reshape(2, -1).T
    halves = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    quarter = ((origins[:, None, None] + halves) * spacing).reshape(-1, 3, 2)
    return box.points_on(
        side, np.concatenate([middle + quarter * [across, up] for across in (1, -1) for up in (1, -1)])
    )
