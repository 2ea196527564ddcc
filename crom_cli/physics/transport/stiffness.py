"""How much precision the reactions between a block's species need.

A fast reaction's terms cancel in the slow balance that decides the answer, and leave their round-off times its
Damköhler number.
"""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import ComputationError
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.problem import TransportProblem

_STIFF = 1e4  # single precision would leave 1e-3
_TOO_STIFF = 1e13  # and so would double precision
_INSTANT = 1e9


def crossing_time(problem: TransportProblem, flow: FlowSolution, block: list[int]) -> float:
    """Return about how long the flow and the diffusion take to carry a block's species across a cell."""
    return float(1 / (np.abs(flow.fluxes).mean() + problem.diffusivities[block].max()))


def damkoehler_number(problem: TransportProblem, flow: FlowSolution, block: list[int]) -> float:
    """Return the greatest that the reactions between a block's species may reach."""
    return float(problem.kinetics.stiffness(block).max(initial=0) * crossing_time(problem, flow, block))


def is_stiff(problem: TransportProblem, flow: FlowSolution, block: list[int]) -> bool:
    """Say whether a block needs double precision."""
    return damkoehler_number(problem, flow, block) > _STIFF


def check_stiffness(problem: TransportProblem, flow: FlowSolution, block: list[int], values: Array | None) -> None:
    """Refuse a reaction whose round-off swamps the transport, though Newton's method may seem to converge.

    `values` are those of `Kinetics.stiffness`.
    """
    damkoehler = problem.kinetics.stiffness(block, values) * crossing_time(problem, flow, block)
    if damkoehler.max(initial=0) > _TOO_STIFF:
        raise ComputationError(
            f"reactions[{damkoehler.argmax()}] is {damkoehler.max():.0e} times as fast as the flow and the diffusion, "
            f"so its round-off swamps them; divide its rate by {damkoehler.max() / _INSTANT:.0e}, "
            "which leaves it as good as instant"
        )
