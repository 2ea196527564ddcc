"""The flow's keys of a report, its columns of the cells table, and its warnings."""

from typing import Any

import numpy as np

from crom_cli.arrays import Array
from crom_cli.physics.base import FLOW, Answers, SolvedCase
from crom_cli.physics.flow.quantities import Quantities
from crom_cli.physics.mesh_advice import finer_mesh

_FORCES_OFF = 0.1  # chosen by hand: several times the imbalance that a model with 1% of error has
# On the default 3-D mesh, solids that end on a side were 0.4% to 7% off in flow rate, and within 1% with these edges.
_FOLLOWS_CUT_SOLIDS = 12
_MUCH_DRAG = 0.25  # of all; chosen by hand


def answers_of(solved: SolvedCase) -> Answers:
    solution = solved.solutions[FLOW]
    quantities = Quantities(solution, solved.fields)
    cost = solved.cost
    body_force = quantities.body_force if solved.case.mean_velocity else np.array(solved.case.body_force)
    report = {
        "newton_iterations": cost.effort.factorisations,
        "anderson_iterations": cost.effort.reused_steps,
        "unknowns": cost.unknowns,
        "backflow": "stable" if solution.problem.stable_backflow else "free",
        "factorisation_gflop": cost.flops / 1e9,
        "force": quantities.cell_forces.sum(axis=0).tolist(),
        "solid_force": quantities.solid_force.tolist(),
        "sides": {
            side.name: {"type": kind} | _flow_through(quantities, quantities.on_side(side))
            for side, kind in solution.grid.side_types.items()
        },
        "pressure_drop": quantities.pressure_drop,
        "mass_balance": quantities.mass_balance,
        "mean_velocity": quantities.mean_velocity.tolist(),
        "permeability": quantities.permeability,
        "ports": _ports(solved, quantities),
        "body_force": body_force.tolist(),
        "linear_solver": cost.linear_solver,
        "ordering": cost.ordering,
    }
    # Once the error is known to meet a tolerance, a rougher sign of it has nothing to add.
    is_unchecked = solved.is_reduced and not solved.tolerance
    warnings = _force_warnings(quantities) if is_unchecked else []
    return Answers(report, quantities.cell_columns(), warnings + _cut_solid_warnings(solved, quantities))


def _flow_through(quantities: Quantities, part: Array) -> dict[str, Any]:
    return {"flow_rate": quantities.flow_rate(part), "mean_pressure": quantities.mean_pressure(part)}


def _ports(solved: SolvedCase, quantities: Quantities) -> dict[str, Any]:
    depth = solved.model.depth
    ports = {}
    for number, segment in enumerate(solved.fields.grid.segments):
        if segment.name:
            flow = _flow_through(quantities, quantities.on_segment(number))
            volume_rate = depth and depth * flow["flow_rate"]
            ports[segment.name] = {"side": segment.side.name, "type": segment.type, **flow, "volume_rate": volume_rate}
    return ports


def _force_warnings(quantities: Quantities) -> list[str]:
    imbalance = quantities.momentum_imbalance
    if imbalance < _FORCES_OFF:
        return []
    return [
        f"the force on the solid is {imbalance:.0%} off the body force that it must balance, so the model is too poor "
        "for this case; check it with --estimate, and learn it with 'crom run --learn'"
    ]


def _cut_solid_warnings(solved: SolvedCase, quantities: Quantities) -> list[str]:
    """Warn if much of the drag is on 3-D solids that end against a neighbour's fluid, whose mesh misses their edges."""
    model = solved.model
    if model.dimensions == 2:
        return []
    interfaces = solved.solutions[FLOW].problem.interfaces
    grid = interfaces.grid
    facing = np.full(grid.size, -1)  # for a cell with such a solid, the neighbour's component
    for item in interfaces.types:
        if (model.components[model.names[item.component]].side_edges or model.mesh.side_edges) < _FOLLOWS_CUT_SOLIDS:
            for side, openings in item.side_openings.items():
                if openings != interfaces.topologies[item.component].wet[side]:
                    facing[grid.neighbour[item.cells, side.index]] = item.component
    drags = np.linalg.norm(quantities.cell_forces, axis=1)
    on_cut = drags * (facing >= 0)
    if on_cut.sum() <= _MUCH_DRAG * drags.sum():
        return []
    cell = int(on_cut.argmax())
    return [
        f"the solid in {grid.describe(cell)} ends on a side, against the next cell's fluid, whose mesh does not follow "
        "its edge; the resistance may be several percent off, so keep such solids inside their cells, or "
        + finer_mesh(model, int(facing[cell]), at_obstacles=False)
    ]
