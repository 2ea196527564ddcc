"""The mirror planes of a cell's fluid, and the wedge between them, which is the fundamental domain of its symmetry.

Only that wedge is meshed, and it is then reflected. The mesh is therefore exactly symmetric, so a snapshot's images are
snapshots too, opposite sides match, and the CAD kernel has far fewer intersections to find.
"""

from collections.abc import Sequence

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.solids.bodies import Body
from crom_cli.geometry.solids.faces import Entity
from crom_cli.topology import Box

_INSIDE = np.array([3.0, 2.0, 1.0])  # a direction that lies in no mirror, and so picks one wedge
_SAME = 1e-7
AXIS_ALIGNED = 0.99  # a mirror's unit normal has a component over this if, and only if, it lies along an axis


def mirror_normals(box: Box) -> list[Array]:
    """Return the unit normals of the box's own mirror planes, each pointing into the wedge."""
    reflections = [matrix for matrix in box.symmetries() if matrix.trace() == 1 and (matrix == matrix.T).all()]
    normals = [np.linalg.eigh(matrix)[1][:, 0] for matrix in reflections]
    return [normal * np.sign(normal @ _INSIDE) for normal in normals]


def mirrors_of(bodies: Sequence[Body], box: Box) -> list[Array]:
    """Return the normals of the box's mirror planes that map each body onto itself or onto another.

    A symmetry that only the union of the bodies has is missed.
    """
    marks = [(*body.landmarks, body.is_fluid) for body in bodies]

    def is_among(points: Array, radius: float, is_fluid: bool) -> bool:
        alike = (
            other
            for other, own, kind in marks
            if abs(own - radius) < _SAME and kind == is_fluid and len(other) == len(points)
        )
        return any(np.abs(points[:, None] - other).max(axis=-1).min(axis=1).max() < _SAME for other in alike)

    return [
        normal
        for normal in mirror_normals(box)
        if all(
            is_among(points - 2 * np.outer((points - box.centre) @ normal, normal), radius, is_fluid)
            for points, radius, is_fluid in marks
        )
    ]


def add_wedge(normals: Sequence[Array], box: Box) -> list[Entity]:
    """Add to gmsh's model the part of the box on the positive side of all the mirror planes, and return it."""
    occ = gmsh.model.occ
    reach = 2 * max(box.size)
    low = np.where([any(normal[axis] > AXIS_ALIGNED for normal in normals) for axis in range(3)], box.centre, 0)
    wedge = [(3, occ.addBox(*low, *(box.size - low)))]
    diagonal = [normal for normal in normals if normal.max() < AXIS_ALIGNED]
    for normal in diagonal:
        beyond = [(3, occ.addBox(-reach, -reach, -reach, 2 * reach, 2 * reach, reach))]
        axis = np.cross([0, 0, 1], normal)
        occ.rotate(beyond, 0, 0, 0, *axis, np.arccos(normal[2]))
        occ.translate(beyond, *box.centre)
        wedge = occ.cut(wedge, beyond)[0]
    return list(wedge)


def symmetry_group(normals: Sequence[Array]) -> list[Array]:
    """Return the matrices of the group that the reflections in these planes generate, the identity first."""
    reflections = [(np.eye(3) - 2 * np.outer(normal, normal)).round() for normal in normals]
    found = [np.eye(3)]
    for matrix in found:  # the list grows until it is closed under the reflections
        products = [matrix @ reflection for reflection in reflections]
        found += [new for new in products if not any((new == old).all() for old in found)]
    return found
