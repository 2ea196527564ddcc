"""Components on their own meshes, with elements of one order more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.order_raising import cell_mesh_of, embedding
from crom_cli.physics.discretising import discretisation_of
from crom_cli.physics.flow.component import Component
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.physics.flow.expansion import Modes
from crom_cli.physics.flow.from_mesh import full_order_components
from crom_cli.physics.flow.taylor_hood import TaylorHood


class HigherOrder(NamedTuple):
    part: Discretisation
    component: Component
    velocity: Matrix  # takes the velocity's unknowns from the component's own order to this one
    pressure: Matrix
    scalar: Matrix  # a species'

    def states(self, own: Array) -> Array:
        """Rows of states, from those at the component's own order."""
        return np.asarray(own @ sparse.block_diag([self.velocity, self.pressure], format="csr").T)

    def modes(self, own: Modes) -> Modes:
        return Modes(self.part.space, own.velocity @ self.velocity.T, own.pressure @ self.pressure.T)


def higher_orders(spaces: Sequence[TaylorHood], drag: float, with_transport: bool) -> list[HigherOrder]:
    parts = [discretisation_of(cell_mesh_of(own.mesh), own.order + 1, with_transport) for own in spaces]
    found = []
    for own, part, component in zip(spaces, parts, full_order_components(parts, drag), strict=True):
        scalar = embedding(own.mesh, own.velocity, part.space.mesh, part.space.velocity)
        pressure = embedding(own.mesh, own.pressure, part.space.mesh, part.space.pressure)
        velocity = sparse.kron(scalar, np.eye(own.mesh.dimension), "csr")
        found.append(HigherOrder(part, component, velocity, pressure, scalar))
    return found
