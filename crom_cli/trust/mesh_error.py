"""The full-order model's own error, from how far its flow moves when the elements are one order higher."""

import time
from collections.abc import Sequence

import numpy as np

from crom_cli.assembly.solution import Solution, States
from crom_cli.config.model import ModelSettings
from crom_cli.geometry.grid import Grid
from crom_cli.output.distance import Distance, distance_over
from crom_cli.physics.flow.higher_order import HigherOrder, higher_orders
from crom_cli.physics.flow.taylor_hood import TaylorHood
from crom_cli.physics.flow.units import plate_drag
from crom_cli.runtime.memory import check_memory
from crom_cli.simulation.answers import MeshError
from crom_cli.simulation.attempts import Cost, with_backflow_fallback
from crom_cli.simulation.full_order import check_full_order_memory, full_order_unknowns, solve_full_order
from crom_cli.simulation.memory_estimates import mesh_error_bytes
from crom_cli.simulation.reduced_order import ReducedSolver
from crom_cli.solvers.ranks import Ranks
from crom_cli.trust.corrected_flow import LARGE_ARRAY, CorrectedFlow
from crom_cli.trust.defect_correction import corrected
from crom_cli.trust.error_checks import Assessment, responding

_ACCURACY, _ONE_SWEEP = 0.3, 1.0
_SPLITS = 12  # few, as these factors are dear, and so fine a correction hardly feels the flow
# The error arises mostly at corners, and there one more order removes only a part of it.
_WHOLE_OVER_REMOVED = 1.25
_CELLS_INSPECTED = 64  # of each component, to tell where in a cell the error is


def mesh_error_of_prediction(solver: ReducedSolver, found: Assessment) -> MeshError:
    """The sweeps that corrected the prediction go on at the higher order."""
    started, model, flow = time.perf_counter(), solver.model, found.correction.flow
    grid = flow.reduced.problem.grid
    needed = mesh_error_bytes(
        full_order_unknowns(grid, model.spaces), grid.size, sum(own.unknowns.size for own in model.spaces)
    )
    check_memory(
        Ranks().size * needed, "the estimate of the mesh's error", "make it on a smaller array of the same kind"
    )
    raised, is_large = model.higher_orders, grid.size > LARGE_ARRAY
    with responding(solver, found.solution, found.level) as response:
        if not is_large:  # as what is left of the model's error would count as the mesh's
            flow = corrected(flow, response, _ACCURACY).flow
        start = CorrectedFlow(
            flow.reduced,
            [item.modes(own) for item, own in zip(raised, flow.modes, strict=True)],
            [item.component for item in raised],
            {index: raised[index].states(rows).astype(np.float32) for index, rows in flow.corrections.items()},
        )
        end, _, is_settled = corrected(start, response, _ONE_SWEEP if is_large else _ACCURACY, splits=_SPLITS)
    changes = {index: rows - start.corrections[index] for index, rows in end.corrections.items()}
    return _mesh_error(model.settings, grid, raised, changes, end.size_of(changes), started, is_settled)


def mesh_error_of_solution(model: ModelSettings, solution: Solution, spaces: Sequence[TaylorHood]) -> MeshError:
    started, raised, grid = time.perf_counter(), higher_orders(spaces, plate_drag(model)), solution.problem.grid
    components = [item.component for item in raised]
    check_full_order_memory(grid, [item.part.space for item in raised])
    richer = with_backflow_fallback(
        lambda problem, _: solve_full_order(problem, components, model.solver, Cost()), solution.problem, allowed=False
    ).states
    changes = {index: rows - raised[index].states(solution.states[index]) for index, rows in richer.items()}
    removed = distance_over(
        grid, components, ((cells, richer[index], changes[index]) for index, cells in grid.groups.items())
    )
    return _mesh_error(model, grid, raised, changes, removed, started, is_settled=True)


def _mesh_error(
    model: ModelSettings,
    grid: Grid,
    raised: Sequence[HigherOrder],
    changes: States,
    removed: Distance,
    started: float,
    is_settled: bool,
) -> MeshError:
    whole = Distance({field: _WHOLE_OVER_REMOVED * values for field, values in removed.by_cell.items()})
    return MeshError(whole, time.perf_counter() - started, _remedy(model, grid, raised, changes, removed), is_settled)


def _remedy(model: ModelSettings, grid: Grid, raised: Sequence[HigherOrder], changes: States, sizes: Distance) -> str:
    """By where the change of the velocity's gradient is largest: in which component, and whether at its obstacles."""
    energies = {}
    for index, cells in grid.groups.items():
        part, mesh = raised[index].part, raised[index].part.space.mesh
        velocity = part.space.unknowns.velocity
        rows = changes[index][np.argsort(-sizes.by_cell["velocity"][cells])[:_CELLS_INSPECTED], velocity]
        by_node = (rows * (rows @ part.energy[velocity, velocity])).sum(axis=0).reshape(mesh.nodes.shape).sum(axis=1)
        nodes, at_wall = mesh.space.connectivity, np.zeros(len(by_node), dtype=bool)
        at_wall[nodes[np.isin(nodes, nodes[mesh.walls[0]]).any(axis=1)]] = True
        energies[index, "obstacle_size"] = by_node[at_wall].sum()
        energies[index, "side_edges"] = by_node[~at_wall].sum()
    index, key = max(energies, key=energies.__getitem__)
    name, or_order = model.names[index], f", or raise mesh.order from {model.mesh.order}" * (model.mesh.order < 4)
    if (component := model.components[name]).mesh:
        return f"refine the mesh file of '{name}'{or_order}"
    place, section = (f"components.{name}", component) if getattr(component, key) else ("mesh", model.mesh)
    return f"{'raise' if key == 'side_edges' else 'lower'} {place}.{key} from {getattr(section, key):g}{or_order}"
