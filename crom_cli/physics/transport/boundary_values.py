"""Where on an array each species has a Dirichlet value or a feed, and the regions of its fluid that neither reaches."""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.solution import Block
from crom_cli.physics.transport.component import TransportComponent
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.topology import Side


class BoundaryValues:
    """The boundary conditions of a transport problem, laid out on its cells.

    is_dirichlet, is_feed: (cells, sides, species).
    has_obstacle, is_pore: (regions,). A pore is closed, and not all of the fluid.
    is_undetermined: (regions, species), where no given value reaches.
    limits_itself: (species,), whether a reaction that changes it also depends on it.
    is_pinned: (cells, pieces, species), where nothing determines the value. It then stays at its datum, and no reaction
    changes it.
    """

    def __init__(self, problem: TransportProblem) -> None:
        self.problem = problem
        regions = problem.regions
        kinetics = problem.kinetics
        self.is_dirichlet = problem.on_sides(problem.is_dirichlet)
        self.is_feed = problem.on_sides(problem.is_feed)
        has_data = self.is_dirichlet.copy()
        for cell, side in problem.cuts:
            has_data[cell, side.index] = True
        is_entered = True if problem.is_entered is None else problem.is_entered
        reached = [
            regions.reaching(has_data[..., species, None] | (self.is_feed[..., species, None] & is_entered))
            for species in range(len(problem.fields))
        ]
        has_obstacle = np.zeros(regions.count + 1, dtype=bool)  # the last entry takes the −1 of absent pieces
        for item in problem.interfaces.types:
            topology = problem.interfaces.topologies[item.component]
            has_obstacle[regions.region[item.cells]] |= topology.has_obstacle or item.side_openings != topology.wet
        self.has_obstacle = has_obstacle[:-1]
        self.is_undetermined = ~np.column_stack(reached) & ~np.outer(self.has_obstacle, problem.on_obstacles)
        self.is_pore = np.bincount(regions.region[regions.is_closed], minlength=regions.count) > 0
        self.is_pore &= regions.count > 1
        self.limits_itself = ((kinetics.changes != 0) & kinetics.uses).any(axis=0)
        is_pinned = self.is_undetermined & (self.is_pore[:, None] | ~self.limits_itself)
        self.is_pinned = is_pinned[regions.region] & (regions.region >= 0)[..., None]

    def pinning(self, component: TransportComponent, cells: Array, block: Block) -> Array:
        """Return a diagonal that keeps a state 0 where it is undetermined: (cells, block, unknowns)."""
        is_pinned = self.is_pinned[cells, : len(component.constants)][..., block]
        return np.asarray(is_pinned.swapaxes(1, 2) @ component.constants)

    def at(self, cells: Array, side: Side, along: Array) -> Array:
        """Return the given values less the datum, at points `along` a side: (cells, species, points)."""
        problem = self.problem
        if problem.profile:
            values = problem.profile(problem.grid.side_points(cells, side, along))
        else:
            values = problem.values[problem.grid.segment[cells, side.index], None].repeat(len(along), axis=1)
        return np.asarray((values - problem.datum).swapaxes(1, 2))
