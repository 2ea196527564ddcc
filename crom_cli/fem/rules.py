"""Quadrature rules, and those that the sides of all components share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.fem.simplices import Simplices
from crom_cli.fem.space import Located
from crom_cli.topology import Side


@dataclass(frozen=True, eq=False)
class Rule:
    points: Array  # (points, d) in a volume, and (points, d − 1) along a side
    weights: Array  # (points,)


def gauss_rule(breaks: Array, count: int) -> Rule:
    """`count` Gauss points in each interval between the breaks."""
    points, weights = np.polynomial.legendre.leggauss(count)
    lengths = np.diff(breaks)[:, None]
    return Rule((breaks[:-1, None] + lengths * (points + 1) / 2).reshape(-1, 1), (lengths * weights / 2).ravel())


def common_side_rules(meshes: Sequence[Simplices]) -> dict[Side, Rule]:
    """Gauss points between the vertices that any of the plane meshes has on a side or on its opposite.

    So meshes that differ couple exactly, and each interval is either fluid or solid in each of them.
    """
    box, corners = meshes[0].box, np.concatenate([np.concatenate(mesh.corners) for mesh in meshes])
    rules = {}
    for side in (side for side in box.sides if side.upper):
        on_either = box.holds_on(side, corners, 1e-10) | box.holds_on(side.opposite, corners, 1e-10)
        along = np.sort(np.r_[0.0, corners[on_either][:, side.tangents].ravel(), box.area(side)])
        breaks = np.r_[0.0, along[1:][np.diff(along) > 1e-8][:-1], box.area(side)]
        rules[side] = rules[side.opposite] = gauss_rule(breaks, max(mesh.space.element.degree for mesh in meshes) + 2)
    return rules


def in_every_simplex(mesh: Simplices, rule: Rule) -> tuple[Located, Array]:
    """The points of a rule on the reference simplex, and their weights (points,)."""
    at = mesh.everywhere(rule.points)
    return at, np.abs(np.linalg.det(mesh.jacobians(at))) * np.tile(rule.weights, len(mesh))


def on_walls(mesh: Simplices, count: int) -> tuple[Located, Array]:
    """`count` Gauss points on each edge of a plane mesh's obstacles, and their weights (points,)."""
    rule, (simplices, facets) = gauss_rule(np.array([0.0, 1.0]), count), mesh.walls
    corners = mesh.reference_corners
    ends = np.array([np.delete(corners, facing, axis=0) for facing in range(len(corners))])[facets].repeat(
        count, axis=0
    )
    edges = ends[:, 1] - ends[:, 0]
    at = Located(
        simplices.repeat(count), ends[:, 0] + np.tile(rule.points, (len(facets), 1)) * edges, np.zeros(len(ends))
    )
    return at, np.linalg.norm(mesh.jacobians(at) @ edges[..., None], axis=(1, 2)) * np.tile(rule.weights, len(facets))
