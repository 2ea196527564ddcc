"""The species' rules for the error estimate and for enrichment."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.coarse_correction import CellwiseCorrection
from crom_cli.coupling.solution import Block, Field, block_of
from crom_cli.coupling.strategies import DIRECT
from crom_cli.coupling.trace_basis import TraceBasis
from crom_cli.fem.cell_topology import Openings
from crom_cli.physics.base import FLOW
from crom_cli.physics.estimator import Estimator, Similarity
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.cell_interior import CellInterior
from crom_cli.physics.transport.condensed import CondensedSystem
from crom_cli.physics.transport.discretisation import TransportDiscretisation
from crom_cli.physics.transport.penalty import TransportEquations
from crom_cli.physics.transport.scaling import variations
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.stiffness import is_stiff
from crom_cli.solvers.ranks import Ranks
from crom_cli.topology import Side

# These were chosen by hand, not fitted. They decide how fast the sweeps converge, and not what to.
_EXTRA_CLUSTERS = {2: 120, 3: 30}  # by dimension: Jacobians beyond one for each kind of cell
_SIMILAR_FLOW = 12.0  # a Péclet number: cells whose velocities differ by less share a Jacobian
_RATE_WEIGHT = 0.2  # of a Damköhler number against that


class TransportEstimator(Estimator):
    """The species' part of the residual-based error estimate of one reduced solution."""

    batch = 16
    solution: TransportSolution

    def __init__(
        self,
        solution: TransportSolution,
        flow: FlowSolution,
        interiors: Callable[[type], Sequence[CellInterior]],
        dtype: type,
    ) -> None:
        """`interiors` gives the reduced cells in a precision, which is `dtype` unless a block is stiff."""
        super().__init__(solution)
        self._problem = solution.problem
        self._flow = flow
        self._interiors = interiors
        self._dtype = dtype

    def blocks(self) -> list[Block]:
        """List the blocks to correct. One that is at its datum is so whatever the flow, and is left out."""
        return [block for block in self._problem.kinetics.blocks if self.solution.sizes[block].any()]

    def equations(self, field: Field, earlier: Mapping[str, Field], block: Block) -> TransportEquations:
        equations = TransportEquations(field, earlier[FLOW], cast(list[int], block))
        sizes = self.solution.sizes[block]
        equations.field_weights = 1 / np.where(sizes > 0, sizes, sizes.max())
        return equations

    def needs_double(self, block: Block) -> bool:
        return is_stiff(self._problem, self._flow, cast(list[int], block))

    def coarse_correction(self, block: Block) -> CellwiseCorrection:
        interiors = self._interiors(np.float64 if self.needs_double(block) else self._dtype)
        system = CondensedSystem(self.solution, self._flow, cast(list[int], block), interiors, Ranks(), DIRECT)
        return CellwiseCorrection(system, block_of(self.solution.states, block))

    def similarity(self, equations: TransportEquations, is_higher_order: bool) -> Similarity:
        """Compare cells by their Péclet and Damköhler numbers."""
        grid = self._problem.grid
        block = cast(list[int], equations.block)
        rates = _RATE_WEIGHT * self._rate_derivatives(block)
        diffusivity = self._problem.diffusivities[block].min()

        def features(cells: Array) -> Array:
            points = np.column_stack([self._flow.l2_coordinates(cells), rates[cells]]) / diffusivity
            return np.nan_to_num(points, posinf=0, neginf=0)

        boundary = equations.boundary
        flags = (
            grid.neighbour < 0,
            boundary.is_dirichlet[..., block],
            boundary.is_feed[..., block],
            boundary.is_pinned[..., block],
        )
        kinds = self._problem.interfaces.split_types(np.hstack([own.reshape(grid.size, -1) for own in flags]))
        return Similarity(kinds, features, _SIMILAR_FLOW, _EXTRA_CLUSTERS[grid.box.dimension])

    def _rate_derivatives(self, block: list[int]) -> Array:
        """Return each reaction's source of each species, differentiated by it at the cells' means: (cells, pairs)."""
        kinetics = self._problem.kinetics
        numbers = np.flatnonzero(kinetics.changes[:, block].any(axis=1)).tolist()
        found = np.zeros((self._problem.grid.size, len(numbers), len(block)))
        for row, number in enumerate(numbers):
            _, partials = kinetics.rate(number, dict(enumerate(self.solution.means.T)), block)
            for column, species in enumerate(block):
                found[:, row, column] = kinetics.changes[number, species] * partials.get(kinetics.names[species], 0)
        return found.reshape(len(found), -1)

    def as_snapshots(self, part: TransportDiscretisation, states: Array) -> Array:
        return variations(part, states, self.solution.sizes)

    def reference_energy(self, energy: float) -> float:
        """Count the fields in all cells, as each is scaled to an energy of about 1 already."""
        return self._problem.grid.size * len(self._problem.fields)

    def trace_basis(self, index: int, side: Side, openings: Openings, face_modes: int) -> TraceBasis:
        return self._interiors(self._dtype)[index].trace_basis(side, openings, face_modes)
