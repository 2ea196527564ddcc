"""What to tell the user when a flow's solve fails: only the causes that it can have, and the remedies that can help."""

from crom_cli.config.model import SolverSettings
from crom_cli.errors import ComputationError
from crom_cli.physics.base import FULL_ORDER_TOLERANCE
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.solvers.newton import NotConvergedError, StalledError

_TURBULENT = 2000  # a Reynolds number about that of transition in a pipe, and so more likely a mistake in the units

# What can make the Stokes equations of a well-posed case singular, or nearly.
POOR_MESH = (
    "the mesh may have flat elements where solids touch each other or a side; "
    "let them overlap, or stand apart, by 0.02 cell widths or more"
)
POOR_BASIS = "the basis may not suit this case; check it with 'crom solve', or learn it with 'crom run --learn'"


class StokesError(NotConvergedError):
    """The direct solve of the Stokes equations failed, whether they were the case's own or gave a first guess."""


def explained(
    failure: NotConvergedError, problem: FlowProblem, settings: SolverSettings, singular_cause: str
) -> ComputationError:
    """Return the error for the failed solve of a problem, which is as the user posed it.

    `singular_cause` is `POOR_MESH` or `POOR_BASIS`.
    """
    is_linear = isinstance(failure, StokesError) or not problem.inertia
    what = "the solve of the Stokes equations" if is_linear else "Newton's method"
    opening = f"{what} did not converge: {failure}"
    if isinstance(failure, StalledError):  # whoever chose the linear solver has added the remedy
        return ComputationError(opening)
    remedies = []
    if "solver.max_iterations" in str(failure):
        remedies.append("raise solver.max_iterations")
    if settings.tolerance and settings.tolerance < FULL_ORDER_TOLERANCE:
        remedies.append(f"raise solver.tolerance, as round-off may exceed {settings.tolerance:g}")
    if is_linear:
        return ComputationError(f"{opening}; {', or '.join(remedies) or singular_cause}")
    if problem.grid.has_outflow and not (problem.stable_backflow or problem.may_fall_back):
        remedies.append("set 'backflow: stable'")
    remedies.append("lower the Reynolds number")
    remedy = ", or ".join(remedies)
    reynolds = max((abs(velocity).max() for velocity in problem.inlet_velocities), default=0)
    if reynolds > _TURBULENT:
        remedy += f", which is {reynolds:.2g} on a cell; "
        remedy += "are the velocity, viscosity and cell_size in one system of units?"
    return ComputationError(f"{opening}. The flow may have no steady state; {remedy}")
