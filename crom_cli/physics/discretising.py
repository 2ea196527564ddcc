"""Have Firedrake assemble the forms of each physics on a component's mesh."""

from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.physics.base import Physics
from crom_cli.physics.space import Discretisations
from crom_cli.solvers.failures import explained_failures
from crom_cli.solvers.ranks import start_firedrake


def discretisations_of(cell: CellMesh, order: int, physics: tuple[Physics, ...]) -> Discretisations:
    start_firedrake()
    from crom_cli.fem.firedrake_bridge import curved_mesh
    from crom_cli.fem.form_compilation import portable_compilation

    parts: Discretisations = {}
    with explained_failures(), portable_compilation():
        mesh = curved_mesh(cell)
        for item in physics:
            parts[item.name] = item.discretise(mesh, order, cell.box, parts)
    return parts
