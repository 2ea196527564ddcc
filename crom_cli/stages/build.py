"""Stage 3: project each component's operators onto its basis, and fit its empirical quadrature."""

import logging
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from crom_cli.arrays import Array
from crom_cli.config.model import ModelSettings
from crom_cli.errors import ComputationError
from crom_cli.fem.component import Component
from crom_cli.fem.full_order import full_order_components
from crom_cli.fem.projection import project as project_component
from crom_cli.fem.quadrature import QuadratureAdvection
from crom_cli.fem.reduced_advection import TensorAdvection
from crom_cli.reduction.eqp import empirical_quadrature
from crom_cli.reduction.pod import missing_energy
from crom_cli.reduction.tensor import advection_tensor
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.plan import Plan
from crom_cli.stages.project import Project, StaleError
from crom_cli.stages.rom import portable_model
from crom_cli.stages.snapshots import Snapshots
from crom_cli.store.artifact import Artifact, write_artifact
from crom_cli.store.provenance import fingerprint

log = logging.getLogger(__name__)

_FINEST_EQP = 1e-5  # the fit works on squares, and cannot resolve much less


def current_basis(project: Project) -> Artifact:
    """basis.h5, provided that it also came from today's snapshots.h5."""
    with project.current("snapshots") as snapshots:
        basis = project.current("basis")
        if basis.record["made_from"] != snapshots.record["id"]:
            basis.close()
            raise StaleError(f"{basis.path} was trained on other snapshots than {snapshots.path}", "train")
    return basis


def build(project: Project) -> None:
    with current_basis(project) as bases, project.current("snapshots") as snapshots:
        plan = Plan.read(snapshots)
        components = dict(zip(project.names, full_order_components(list(plan.discretisations.values())), strict=True))

        def reduced(name: str) -> dict[str, Any]:
            group = bases.group("components", name)
            basis = {key: group.array(key) for key in group.names() if key != "space"}
            tolerance = _eqp_tolerance(project.settings, basis)
            operators = _reduce(name, components[name], basis, Snapshots(snapshots, plan, name), tolerance)
            return basis | operators | {"discretisation": plan.discretisations[name]}

        settings, source = project.settings_for("rom"), bases.record["id"]
        record = {
            "settings": settings,
            "made_from": source,
            "id": fingerprint(source, settings),
            "model": portable_model(project),
        }
        write_artifact(
            project.path("rom"), "rom", record, {"components": {name: partial(reduced, name) for name in project.names}}
        )
    log.info("wrote %s", project.path("rom"))


def _eqp_tolerance(settings: ModelSettings, basis: dict[str, Array]) -> float:
    """The paper's rule is the velocity's missing energy. In the energy norm that is ten times the model's L2 error."""
    missing = missing_energy(basis["velocity_singular_values"])[basis["levels"][CONFIGURED, 0]]
    return settings.eqp.tolerance or max(missing / (10 if settings.basis.inner_product == "energy" else 1), _FINEST_EQP)


def _reduce(
    name: str, component: Component, basis: dict[str, Array], snapshots: Snapshots, tolerance: float
) -> dict[str, Any]:
    quadrature, modes = component.advection, basis["velocity_modes"]
    assert isinstance(quadrature, QuadratureAdvection)
    fields = quadrature.fields(modes)
    tensor = advection_tensor(quadrature.weights, fields[0], fields[1:])
    operators = project_component(
        component, block_diag(modes.T, basis["pressure_modes"].T), len(modes), TensorAdvection(tensor)
    )

    velocity_count, _, extra = basis["levels"][CONFIGURED]
    fields = np.ascontiguousarray(fields[..., : velocity_count + extra])
    integrands, filled = np.empty((len(quadrature.weights), 2, snapshots.count)), 0
    for block in snapshots.blocks(slice(component.velocity_size)):
        integrands[..., filled : filled + len(block)] = quadrature.integrand(block)
        filled += len(block)
    rule = empirical_quadrature(quadrature.weights, fields[0], integrands, tolerance)
    if rule.error > tolerance:
        raise ComputationError(
            f"the quadrature of '{name}' stalled at an error of {rule.error:.1e}, above {tolerance:.1e}; "
            "raise eqp.tolerance"
        )
    log.info(
        "%s: EQP on %d of %d points, error %.3g%% (tolerance %.3g%%)",
        *(name, len(rule.points), len(quadrature.weights), 100 * rule.error, 100 * tolerance),
    )
    eqp = {
        "weights": rule.weights,
        "fields": fields[:, rule.points],
        "positions": quadrature.points[rule.points],
        "error": rule.error,
        "tolerance": tolerance,
        "full_points": len(quadrature.weights),
    }
    return {"operators": vars(operators) | {"advection": None}, "tensor": tensor, "eqp": eqp}
