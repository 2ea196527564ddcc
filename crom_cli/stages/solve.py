"""Solve a case with the full-order model, which needs no training."""

from collections.abc import Sequence

from crom_cli.artifacts.result import Result
from crom_cli.artifacts.workspace import Workspace
from crom_cli.config.load import CaseFile
from crom_cli.coupling.cost import Costs
from crom_cli.coupling.solution import Solutions
from crom_cli.domain.layout import layout_of
from crom_cli.estimation.mesh_error import mesh_error_of_solution
from crom_cli.physics.basis import Basis
from crom_cli.simulation.answers import UnfinishedError, result_of
from crom_cli.simulation.findings import Findings
from crom_cli.simulation.full_order import FullOrderModel
from crom_cli.simulation.posed_case import PosedCase, failing_with_warnings, pose
from crom_cli.simulation.sequence import PartlySolvedError


def solve(workspace: Workspace, case: CaseFile, with_mesh_error: bool = False) -> Result:
    """Return a case's full-order result. Raises UnfinishedError if a physics after the flow fails."""
    model, (posed,) = pose_on_meshes(workspace, [case])
    model.check_memory(posed.problems)
    bases = {name: list(map(Basis, spaces)) for name, spaces in model.spaces.items()}
    costs = Costs()
    solutions: Solutions = {}
    try:
        with failing_with_warnings([posed]):
            solutions = model.solve(posed.problems, costs)
            findings = Findings(mesh_error=mesh_error_of_solution(model, solutions) if with_mesh_error else None)
    except PartlySolvedError as error:
        result = result_of(model.settings, posed, error.part_of(solutions), bases, costs, Findings())
        raise UnfinishedError(str(error), result) from None
    return result_of(model.settings, posed, solutions, bases, costs, findings)


def pose_on_meshes(workspace: Workspace, cases: Sequence[CaseFile]) -> tuple[FullOrderModel, list[PosedCase]]:
    """Mesh and assemble a model's components if need be, and pose some cases on them."""
    for case in cases:
        layout_of(case, workspace.model.names)  # a mistake in the layout should not wait for the meshes
    entries = workspace.components().values()
    model = FullOrderModel(workspace.model.settings, [entry.parts for entry in entries])
    warnings = workspace.warnings(entry.reading for entry in entries)
    return model, [pose(case, model.settings, model.spaces, warnings) for case in cases]
