"""Have Firedrake assemble the forms of each physics on a component's mesh."""

from dataclasses import replace

from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.solvers.failures import explained_failures
from crom_cli.solvers.ranks import start_firedrake


def discretisation_of(cell: CellMesh, order: int, with_transport: bool) -> Discretisation:
    start_firedrake()
    from crom_cli.fem.firedrake_bridge import curved_mesh
    from crom_cli.physics.flow.weak_form import discretise
    from crom_cli.physics.transport.transport_form import transport_matrices

    with explained_failures():
        part = discretise(mesh := curved_mesh(cell), order, cell.box)
        return replace(part, transport=transport_matrices(mesh, part.space.mesh)) if with_transport else part
