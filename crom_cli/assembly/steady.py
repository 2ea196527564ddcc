"""Solve an assembled array, and say where and why if that fails."""

import numpy as np

from crom_cli.assembly.condensed import CondensedSystem
from crom_cli.assembly.penalty import PenaltySystem
from crom_cli.assembly.solution import Solution
from crom_cli.arrays import Array
from crom_cli.geometry.grid import Kind
from crom_cli.solvers.continuation import solve_nonlinear
from crom_cli.solvers.newton import Effort, Newton, NotConvergedError

ArraySystem = PenaltySystem | CondensedSystem


def steady_flow(
    system: ArraySystem, tolerance: float, max_iterations: int, effort: Effort, guess: Array | None = None
) -> Solution:
    """Frees the system's factorisation when it is done."""
    newton = Newton(system, tolerance, max_iterations, effort)
    try:
        with np.errstate(all="ignore"):  # a diverging step overflows, and Newton rejects it
            if system.problem.inertia:
                return system.solution(solve_nonlinear(newton, guess))
            return system.solution(newton.solve(np.zeros(len(system.weights)), 0.0, max_iterations))
    except NotConvergedError as failure:
        raise NotConvergedError(f"{failure}{_where(system, failure.correction)}") from None
    finally:
        system.solver.close()


def _where(system: ArraySystem, correction: Array | None) -> str:
    if correction is None or not np.isfinite(correction).all():
        return ""
    grid, cell = system.problem.grid, int(system.cell_sizes(correction).argmax())
    beside = ", at an outflow side" if (grid.kind[cell] == Kind.OUTFLOW).any() else ""
    return f"; the flow was least settled in {grid.describe(cell)}{beside}"
