"""The planes in which a cell's fluid is its own mirror image, and the wedge between them from which the rest follows.

Only that wedge is meshed. The mesh is then exactly symmetric, so a snapshot's images are snapshots too, opposite sides
match, and the CAD kernel has far fewer intersections to find.
"""

from collections.abc import Sequence
from itertools import product

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.space.bodies import Entity
from crom_cli.topology import Box

_INSIDE = np.array([3.0, 2.0, 1.0])  # a direction that lies in no mirror, and so picks one wedge
_PROBES = (0.13, 0.41, 0.57, 0.83)  # in each of a surface's own coordinates
_SEEDS = (0.004, 0.37, 0.61, 0.995)  # along each axis of the box
_MOST_PROBES = 12  # on a surface
_OFFSET = 2e-4  # from a surface: a solid that is off symmetry by less counts as symmetric


def mirror_normals(box: Box) -> list[Array]:
    """Of the box's own mirrors, each pointing into the wedge."""
    normals = [
        np.linalg.eigh(turn)[1][:, 0] for turn in box.symmetries() if turn.trace() == 1 and (turn == turn.T).all()
    ]
    return [normal * np.sign(normal @ _INSIDE) for normal in normals]


def mirrors_of(solids: Sequence[Entity], box: Box) -> list[Array]:
    """Points just off the solids' surfaces must be in a solid if their images are. Synchronise gmsh's model first."""
    corners = np.array([gmsh.model.getBoundingBox(*solid) for solid in solids]).reshape(-1, 2, 3)

    def is_solid(point: Array) -> bool:
        near = np.flatnonzero(((corners[:, 0] <= point) & (point <= corners[:, 1])).all(axis=1))
        return any(gmsh.model.isInside(*solids[number], point) for number in near.tolist())

    points = _probes(solids, box)
    kinds = list(map(is_solid, points))
    return [
        normal
        for normal in mirror_normals(box)
        if all(
            is_solid(point - 2 * (point - box.centre) @ normal * normal) == kind
            for point, kind in zip(points, kinds, strict=True)
        )
    ]


def _probes(solids: Sequence[Entity], box: Box) -> Array:
    """In the box, on both hands of each surface, and in a shuffled order so that a lack of symmetry shows soon."""
    model, random, found = gmsh.model, np.random.default_rng(0), [np.zeros((0, 3))]
    shares, seeds = np.array(list(product(_PROBES, repeat=2))), np.array(list(product(_SEEDS, repeat=3))) * box.size
    for _, surface in model.getBoundary(solids, combined=False, oriented=False):
        low, high = np.array(model.getParametrizationBounds(2, surface))
        # A large surface may have only a small part in the box, so those nearest to points all over it count too.
        places = np.r_[(low + shares * (high - low)).ravel(), model.getClosestPoint(2, surface, seeds.ravel())[1]]
        points, normals = (
            np.reshape(item, (-1, 3)) for item in (model.getValue(2, surface, places), model.getNormal(surface, places))
        )
        is_inside = (np.abs(points - box.centre) < box.centre - 2 * _OFFSET).all(axis=1)
        chosen = random.permutation(np.flatnonzero(is_inside))[:_MOST_PROBES]
        found += [(points + _OFFSET * normals)[chosen], (points - _OFFSET * normals)[chosen]]
    return random.permutation(np.concatenate(found))


def add_wedge(normals: Sequence[Array], box: Box) -> list[Entity]:
    occ, reach = gmsh.model.occ, 2 * max(box.size)
    low = np.where([any(normal[axis] > 0.99 for normal in normals) for axis in range(3)], box.centre, 0)
    wedge = [(3, occ.addBox(*low, *(box.size - low)))]
    for normal in (normal for normal in normals if normal.max() < 0.99):
        beyond, turn = (
            [(3, occ.addBox(-reach, -reach, -reach, 2 * reach, 2 * reach, reach))],
            np.cross([0, 0, 1], normal),
        )
        occ.rotate(beyond, 0, 0, 0, *turn, np.arccos(normal[2]))
        occ.translate(beyond, *box.centre)
        wedge = occ.cut(wedge, beyond)[0]
    return list(wedge)


def images(normals: Sequence[Array]) -> list[Array]:
    """The matrices of all that these mirrorings make up, the identity first."""
    found, mirrorings = [np.eye(3)], [(np.eye(3) - 2 * np.outer(normal, normal)).round() for normal in normals]
    for turn in found:  # which grows
        found += [new for new in (turn @ item for item in mirrorings) if not any((new == old).all() for old in found)]
    return found
