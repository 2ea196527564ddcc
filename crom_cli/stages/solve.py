"""The full-order model on a case. It needs no training."""

from crom_cli.config.load import CaseFile
from crom_cli.fem.discretisation import Discretisation
from crom_cli.fem.fields import FieldBasis
from crom_cli.fem.full_order import full_order_components
from crom_cli.geometry.layout import layout_of
from crom_cli.stages.components import discretisations, obstacle_flags
from crom_cli.stages.posed import PosedCase, pose
from crom_cli.stages.project import Project
from crom_cli.stages.result import Result, result_of
from crom_cli.stages.solving import Cost, check_full_order_memory, solve_full_order, with_backflow_fallback


def pose_on_meshes(project: Project, case: CaseFile) -> tuple[PosedCase, list[Discretisation]]:
    layout_of(case, project.names)  # a mistake in the layout should not wait for the meshes
    parts = list(discretisations(project, project.names).values())
    return pose(
        case, project.settings, [part.space for part in parts], obstacle_flags([part.force for part in parts])
    ), parts


def solve(project: Project, case: CaseFile) -> Result:
    posed, parts = pose_on_meshes(project, case)
    check_full_order_memory(posed.problem.grid, [part.space.size for part in parts])
    components, cost = full_order_components(parts), Cost()
    solution = with_backflow_fallback(
        lambda problem, persist: solve_full_order(problem, components, project.settings.solver, cost, persist),
        posed.problem,
        allowed=posed.settings.backflow == "auto",
    )
    return result_of("solution", project.settings, posed, solution, [FieldBasis(part.space) for part in parts], cost)
