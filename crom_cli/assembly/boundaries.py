"""From a case's housing to a well-posed problem."""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.problem import BoundaryVelocity, Problem, Units
from crom_cli.config.case import SIDES, Boundary, CaseSettings
from crom_cli.geometry.grid import NORMALS, Grid, Kind


class IllPosedError(ValueError):
    """No unique flow exists. `key` is the part of the case to change."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def problem_of(case: CaseSettings, layout: Array, units: Units, inertia: bool, has_obstacle: Array) -> Problem:
    """`has_obstacle` is a flag for each component."""
    housing = case.housing()
    grid = Grid(layout, [boundary.type for boundary in housing])
    force = np.array(case.body_force) / units.acceleration
    problem = Problem(grid, _boundary_velocity(grid, housing, units), tuple(force), inertia, case.backflow == "stable")
    _check_connected(grid)
    _check_open_sides(problem, housing, "inflow" if case.inflow else "boundaries")
    _check_held(grid, bool(has_obstacle[grid.component].any()))
    return problem


def _boundary_velocity(grid: Grid, housing: list[Boundary], units: Units) -> BoundaryVelocity:
    def velocity_at(points: Array, side: int) -> Array:
        boundary = housing[side]
        velocity = np.broadcast_to(np.array(boundary.velocity), points.shape)
        if wave := boundary.perturbation:
            cycles = units.cell_size * points @ np.transpose(wave.wavenumber) + wave.phase
            velocity = velocity + np.array(wave.amplitude) * np.sin(2 * np.pi * cycles)
        if boundary.profile == "parabolic":
            across = _across_opening(grid, side, points[..., 1 - side // 2])
            velocity = velocity * (4 * across * (1 - across))[..., None]
        return velocity / units.velocity

    return velocity_at


def _across_opening(grid: Grid, side: int, along: Array) -> Array:
    """Position from 0 to 1 across each unbroken run of fluid cells on a side of the array."""
    fluid = np.take(grid.number, -(side % 2), axis=1 - side // 2) >= 0
    starts, ends = np.flatnonzero(np.diff(fluid, prepend=False, append=False)).reshape(-1, 2).T
    run = np.searchsorted(starts, along, side="right") - 1
    return (along - starts[run]) / (ends - starts)[run]


def _check_connected(grid: Grid) -> None:
    if grid.size == 0:
        raise IllPosedError("layout", "every cell is solid; add fluid cells")
    reached = grid.search(np.array([0])) >= 0
    if not reached.all():
        smaller = reached if 2 * reached.sum() < grid.size else ~reached
        raise IllPosedError(
            "layout",
            f"the fluid in {grid.describe(int(np.argmax(smaller)))} is cut off from the rest; "
            "join it through a whole side of a cell, or make it solid",
        )


def _check_open_sides(problem: Problem, housing: list[Boundary], key: str) -> None:
    grid = problem.grid
    along, weights = np.polynomial.legendre.leggauss(12)
    inflows = np.zeros(4)
    for side in range(4):
        if housing[side].type == "velocity":
            cells, velocity = problem.prescribed(side, (along + 1) / 2)
            if not len(cells) and key == "boundaries":
                raise IllPosedError(key, f"the {SIDES[side]} side has a velocity, but all its cells are solid")
            inflows[side] = -(velocity @ NORMALS[side] @ weights).sum()
    if key == "inflow" and not inflows.any():
        raise IllPosedError(key, "every cell on the upwind sides is solid, so nothing flows in")
    if not grid.has_outflow and abs(inflows.sum()) > 1e-9 * np.abs(inflows).sum():
        side = int(np.argmax(inflows * np.sign(inflows.sum())))
        fault = f"inflow through the {SIDES[side]} side has no way out"
        if inflows.sum() < 0:
            fault = f"flow drawn out through the {SIDES[side]} side has no way in"
        raise IllPosedError(key, f"{fault}; make a side that has fluid cells an 'outflow', or balance the flow rates")


def _check_held(grid: Grid, any_obstacle: bool) -> None:
    if any_obstacle or ((grid.kind == Kind.WALL) | (grid.kind == Kind.VELOCITY)).any():
        return
    for axis, name in enumerate("xy"):
        if not (grid.kind[:, 2 * axis : 2 * axis + 2] == Kind.SLIP).any():
            raise IllPosedError("boundaries", f"nothing holds the fluid back along {name}; add a wall or an obstacle")
