"""Components on their own meshes, with elements of one order more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.order_raising import cell_mesh_of, embedding
from crom_cli.physics.flow.component import Component
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.physics.flow.expansion import Modes
from crom_cli.physics.flow.from_mesh import full_order_components
from crom_cli.physics.flow.taylor_hood import TaylorHood
from crom_cli.solvers.failures import explained_failures
from crom_cli.solvers.ranks import start_firedrake


class HigherOrder(NamedTuple):
    part: Discretisation
    component: Component
    velocity: Matrix  # takes the velocity's unknowns from the component's own order to this one
    pressure: Matrix

    def states(self, own: Array) -> Array:
        """Rows of states, from those at the component's own order."""
        return np.asarray(own @ sparse.block_diag([self.velocity, self.pressure], format="csr").T)

    def modes(self, own: Modes) -> Modes:
        return Modes(self.part.space, own.velocity @ self.velocity.T, own.pressure @ self.pressure.T)


def higher_orders(spaces: Sequence[TaylorHood], drag: float) -> list[HigherOrder]:
    start_firedrake()
    from crom_cli.fem.firedrake_bridge import curved_mesh
    from crom_cli.physics.flow.weak_form import discretise

    with explained_failures():
        parts = [discretise(curved_mesh(cell_mesh_of(own.mesh)), own.order + 1, own.mesh.box) for own in spaces]
    found = []
    for own, part, component in zip(spaces, parts, full_order_components(parts, drag), strict=True):
        scalar = embedding(own.mesh, own.velocity, part.space.mesh, part.space.velocity)
        pressure = embedding(own.mesh, own.pressure, part.space.mesh, part.space.pressure)
        found.append(HigherOrder(part, component, sparse.kron(scalar, np.eye(own.mesh.dimension), "csr"), pressure))
    return found
