"""Engineering answers in physical units. Each is a linear functional of the coefficients: no field is rebuilt."""

from typing import Any

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.nitsche import vector_weights
from crom_cli.assembly.problem import Units
from crom_cli.assembly.solution import Solution
from crom_cli.config.case import SIDES
from crom_cli.geometry.grid import Kind


def per_cell(solution: Solution, functionals: dict[int, Array]) -> Array:
    """Apply each component's functionals (rows) to each of its cells: (cells, functionals)."""
    grid = solution.problem.grid
    values = np.zeros((grid.size, len(next(iter(functionals.values())))))
    for index, cells in grid.groups.items():
        values[cells] = solution.states[index] @ functionals[index].T
    return values


def cell_quantities(solution: Solution, units: Units) -> dict[str, Array]:
    """The force on each cell's obstacles, and the means over its fluid."""
    used = {index: solution.components[index] for index in solution.states}
    force = per_cell(solution, {index: component.force for index, component in used.items()}) * units.force
    means = (
        per_cell(solution, {index: component.integrals / component.area for index, component in used.items()})
        * units.fields
    )
    return dict(zip(("force_x", "force_y", "mean_u", "mean_v", "mean_p"), [*force.T, *means.T], strict=True))


def totals(solution: Solution, units: Units) -> dict[str, Any]:
    problem, grid = solution.problem, solution.problem.grid
    used = {index: solution.components[index] for index in solution.states}
    force = per_cell(solution, {index: component.force for index, component in used.items()}).sum(axis=0)
    superficial = (
        per_cell(solution, {index: component.integrals[:2] for index, component in used.items()}).sum(axis=0)
        / grid.layout.size
    )
    pressures = units.pressure * per_cell(
        solution,
        {
            index: np.array([component.rule.weights @ side.pressure for side in component.sides])
            for index, component in used.items()
        },
    )
    rates = (solution.fluxes * grid.on_housing).sum(axis=0) * units.flow_rate
    crossing = np.abs(solution.fluxes[grid.on_housing]).sum() * units.flow_rate / 2

    def mean_pressure(sides: Array) -> float | None:
        chosen = pressures[grid.on_housing & sides]
        return float(chosen.mean()) if chosen.size else None

    is_open = np.isin(grid.housing, ("velocity", "outflow")) & (np.abs(rates) > 1e-9 * crossing)
    inlet, outlet = mean_pressure(is_open & (rates < 0)), mean_pressure(is_open & (rates > 0))
    driving = np.array(problem.body_force)
    periodic_driving = driving * (np.array(grid.housing[::2]) == "periodic")
    permeable = periodic_driving.any() and "velocity" not in grid.housing
    return {
        "force": (force * units.force).tolist(),
        "solid_force": (_solid_force(solution) * units.force).tolist(),
        "sides": {
            name: {
                "type": grid.housing[side],
                "flow_rate": float(rates[side]) + 0.0,
                "mean_pressure": mean_pressure(np.arange(4) == side),
            }
            for side, name in enumerate(SIDES)
        },
        "pressure_drop": None if inlet is None or outlet is None else inlet - outlet,
        "mass_balance": float(rates.sum() / crossing) if is_open.any() else 0.0,
        "mean_velocity": (superficial * units.velocity).tolist(),
        "permeability": float(
            superficial @ periodic_driving / (periodic_driving @ periodic_driving) * units.cell_size**2
        )
        if permeable
        else None,
    }


def _solid_force(solution: Solution) -> Array:
    """On the solid cells: the same flux as on obstacles, through the fluid cells' sides that touch them."""
    grid, force = solution.problem.grid, np.zeros(2)
    touches_solid = (grid.kind == Kind.WALL) & (~grid.on_housing | (np.array(grid.housing) == "periodic"))
    for index, cells in grid.groups.items():
        component = solution.components[index]
        for number, side in enumerate(component.sides):
            state = touches_solid[cells, number] @ solution.states[index]
            flux = solution.penalty_factor * side.penalty * (side.velocity @ state) - side.traction @ state
            force += (vector_weights(component.rule) * flux).reshape(-1, 2).sum(axis=0)
    return force
