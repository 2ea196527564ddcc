"""Stage 3: project each component's operators onto its basis, and fit its empirical quadrature."""

import logging

from crom_cli.artifacts.basis import BasisFile
from crom_cli.artifacts.rom import ReducedComponent, RomFile
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.artifacts.workspace import Workspace
from crom_cli.physics.flow.advection import QuadratureAdvection
from crom_cli.physics.flow.from_mesh import full_order_components
from crom_cli.physics.flow.from_modes import project
from crom_cli.physics.flow.units import plate_drag
from crom_cli.physics.transport.scalars_from_mesh import full_order_scalars
from crom_cli.training.hyperreduction import eqp_tolerance, fit_eqp
from crom_cli.training.recipes import snapshot_weights
from crom_cli.training.species_reduction import reduce_species

log = logging.getLogger(__name__)


def build(workspace: Workspace) -> None:
    workspace.exclusively(lambda _, source: build_from(workspace, source, workspace.require(BasisFile, source)))


def build_from(workspace: Workspace, source: SnapshotsFile, bases: BasisFile) -> None:
    model, plan = workspace.model, source.plan()
    parts = plan.discretisations
    components = dict(zip(parts, full_order_components(list(parts.values()), plate_drag(model.settings)), strict=True))

    snapshots = {name: source.snapshots(name) for name in parts}
    weights = snapshot_weights(plan, snapshots) if plan.record.learned else {}

    def reduced(name: str) -> ReducedComponent:
        basis, advection = bases.basis(name), components[name].advection
        assert isinstance(advection, QuadratureAdvection)
        scalars = full_order_scalars([parts[name]], [components[name]])
        return ReducedComponent(
            discretisation=parts[name],
            basis=basis,
            operators=project(components[name], basis.configured_modes),
            tensor=advection.tensor(basis.configured_modes.velocity),
            eqp=fit_eqp(
                name, advection, basis, snapshots[name], eqp_tolerance(model.settings, basis), weights.get(name)
            ),
            species=next(
                (reduce_species(name, model.settings, scalar, basis, snapshots[name]) for scalar in scalars), None
            ),
        )

    RomFile.write(workspace.path("rom"), model, bases, reduced, plan.record)
    log.info("wrote %s", workspace.path("rom"))
