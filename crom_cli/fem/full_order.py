"""Full-order components: a discretisation, with its traces on a side quadrature common to all."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.component import Component, Side, SideRule
from crom_cli.fem.discretisation import Discretisation, penalty_strength
from crom_cli.fem.quadrature import QuadratureAdvection, point_matrix
from crom_cli.fem.space import Space, lagrange
from crom_cli.geometry.grid import NORMALS, side_points


def common_rule(spaces: Sequence[Space]) -> SideRule:
    """Gauss points between the side vertices of all the meshes, so that meshes that differ couple exactly."""
    corners = np.concatenate([space.corners.reshape(-1, 2) for space in spaces])
    on_side = np.abs(np.abs(corners - 0.5) - 0.5) < 1e-10
    along = np.sort(corners[on_side[:, ::-1]])
    breaks = np.concatenate([[0.0], along[1:][np.diff(along) > 1e-8][:-1], [1.0]])
    points, weights = np.polynomial.legendre.leggauss(max(space.order for space in spaces) + 2)
    lengths = np.diff(breaks)[:, None]
    return SideRule((breaks[:-1, None] + lengths * (points + 1) / 2).ravel(), (lengths * weights / 2).ravel())


def full_order_components(discretisations: Sequence[Discretisation]) -> list[Component]:
    rule = common_rule([item.space for item in discretisations])
    return [
        Component(
            velocity_size=item.space.velocity_size,
            linear=item.linear,
            mass=item.mass,
            integrals=item.integrals,
            force=item.force,
            unit_pressure=(np.arange(item.space.size) >= item.space.velocity_size).astype(float),
            sides=tuple(_side(item.space, side, rule) for side in range(4)),
            rule=rule,
            advection=QuadratureAdvection(item.space),
        )
        for item in discretisations
    ]


def _side(space: Space, side: int, rule: SideRule) -> Side:
    at = space.locate(side_points(side, rule.points))
    gradients, _ = space.gradients(at)
    normal = NORMALS[side]

    def vector_map(table: Array) -> Matrix:
        columns = 2 * space.velocity_triangles[at.triangles][:, None, :] + np.arange(2)[:, None]
        return point_matrix(np.repeat(table, 2, axis=0), columns.reshape(2 * len(table), -1), space.size)

    def without_rounding(table: Array) -> Array:
        """Basis functions of nodes off the side vanish on it; dropping them keeps the coupling sparse."""
        return np.where(np.abs(table) < 1e-11, 0, table)

    velocity = vector_map(without_rounding(lagrange(space.velocity_reference, at.reference)))
    pressure = point_matrix(
        without_rounding(lagrange(space.pressure_reference, at.reference)),
        space.velocity_size + space.pressure_triangles[at.triangles],
        space.size,
    )
    traction = vector_map(gradients @ normal) - sparse.kron(pressure, normal[:, None], format="csr")
    for matrix in (velocity, pressure, traction):
        matrix.eliminate_zeros()
    heights = np.ptp(space.corners[at.triangles] @ normal, axis=1)
    return Side(velocity, traction, pressure, penalty_strength(space.order) / float(heights.min()))
