"""The error of each port's flow rate. A weak stream hardly counts in the error of the whole flow."""

import numpy as np

from crom_cli.geometry.grid import Kind
from crom_cli.trust.corrected_flow import CorrectedFlow

_ROUND_OFF = 1e-7  # of the flow through all ports


def port_errors(flow: CorrectedFlow) -> dict[str, float]:
    """For the ports whose flow rate is an answer; each is relative to all that passes it, in either direction."""
    grid, fluxes = flow.reduced.problem.grid, flow.reduced.fluxes
    change, gross = np.zeros((2, len(grid.stretches)))
    for index, group in grid.groups.items():
        for side, trace in flow.components[index].traces.items():
            for cells, states in flow.batches(group[grid.kind[group, side.index] == Kind.OUTFLOW]):
                outward = (states @ trace.velocity.T).reshape(len(cells), -1, side.dimension) @ side.normal
                np.add.at(
                    change, grid.stretch[cells, side.index], outward @ trace.rule.weights - fluxes[cells, side.index]
                )
                np.add.at(gross, grid.stretch[cells, side.index], np.abs(outward) @ trace.rule.weights)
    return {
        stretch.name: float(abs(change[number]) / gross[number])
        for number, stretch in enumerate(grid.stretches)
        if stretch.name and gross[number] > _ROUND_OFF * gross.sum() and not flow.reduced.problem.is_at_rest
    }
