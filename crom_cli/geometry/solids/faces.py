"""The faces of gmsh's solids, known by their normals and curvatures at a few points.

The kernel's own types of surface would not do: scaling turns all into splines, and some CAD programs export only those.
"""

from dataclasses import dataclass
from itertools import product

import gmsh
import numpy as np

from crom_cli.arrays import Array

Entity = tuple[int, int]  # gmsh's dimension and tag

_SAMPLES = np.array(list(product((0.17, 0.52, 0.81), repeat=2)))  # in a face's range of parameters, and off its seams
# These two are chosen by hand, to let in the splines that stand for planes, spheres and cylinders.
_FLAT = 1e-4  # a curvature, times the face's size, that counts as none
_ALIKE = 0.01  # curvatures that differ by a smaller fraction count as equal


@dataclass(frozen=True, eq=False)
class Face:
    """A face of a solid. Its points lie on its surface, though perhaps where that is trimmed away."""

    tag: int
    bounds: Array  # (2, 3): of a box that holds it
    vertices: Array  # (vertices, 3)
    points: Array  # (points, 3)
    normals: Array  # (points, 3): into the fluid
    curvatures: Array  # (points, 2): the principal ones in rising order, positive where the solid is convex
    straightest: Array  # (3,): the direction of the first curvature, at the first point

    @property
    def area(self) -> float:
        return float(gmsh.model.occ.getMass(2, self.tag))

    @property
    def is_flat(self) -> bool:
        return not self.curvatures.any()

    @property
    def is_sphere(self) -> bool:
        return self._is_round and bool(self.curvatures[:, 0].min() > (1 - _ALIKE) * self.curvatures.max())

    @property
    def is_cylinder(self) -> bool:
        return self._is_round and not self.curvatures[:, 0].any()

    @property
    def _is_round(self) -> bool:
        return bool(self.curvatures[:, 1].min() > max(0, (1 - _ALIKE) * self.curvatures.max()))


def faces_of(volumes: list[Entity], are_fluid: bool = False) -> list[Face]:
    """Return the faces of some volumes of gmsh's synchronised model."""
    boundary = gmsh.model.getBoundary(volumes, combined=False, oriented=False)
    return [_face(tag, -1 if are_fluid else 1) for _, tag in dict.fromkeys(boundary)]


def _face(tag: int, sign: int) -> Face:
    model = gmsh.model
    low, high = model.getParametrizationBounds(2, tag)
    at = (low + _SAMPLES * (high - low)).ravel()
    normals = sign * model.getNormal(tag, at).reshape(-1, 3)
    tangents = model.getDerivative(2, tag, at).reshape(-1, 2, 3)
    second_form = -np.einsum("pkx,px->pk", model.getSecondDerivative(2, tag, at).reshape(-1, 3, 3), normals)
    # The shape operator, as a symmetric matrix in space. Its third eigenvector is the normal, which is moved aside.
    duals = np.linalg.pinv(tangents)
    operator = duals @ second_form[:, [[0, 2], [2, 1]]] @ duals.swapaxes(1, 2)
    aside = 1 + 4 * np.abs(operator).max()
    values, directions = np.linalg.eigh(operator + aside * normals[:, :, None] * normals[:, None])
    bounds = np.reshape(model.getBoundingBox(2, tag), (2, 3))
    curvatures = np.where(np.abs(values[:, :2]) * np.ptp(bounds, axis=0).max() < _FLAT, 0, values[:, :2])
    corners = model.getBoundary([(2, tag)], combined=False, oriented=False, recursive=True)
    vertices = np.reshape([model.getValue(*corner, []) for corner in set(corners)], (-1, 3))
    points = model.getValue(2, tag, at).reshape(-1, 3)
    return Face(tag, bounds, vertices, points, normals, curvatures, directions[0, :, 0])
