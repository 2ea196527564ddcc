"""A block of species in the condensed coupling: hybridisation with static condensation.

`coupling/condensation.py` has the order of a state, and `cell_interior` each cell's terms.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from crom_cli.arrays import Array, consecutive_slices
from crom_cli.coupling.condensation import CellShape, Condensation, SchurBlocks
from crom_cli.coupling.solution import Field, States, gathered
from crom_cli.coupling.strategies import Strategy
from crom_cli.coupling.trace_basis import TraceBasis
from crom_cli.physics.transport.advecting_flow import AdvectingFlow
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.cell_batch import CellBatch
from crom_cli.physics.transport.cell_interior import CellInterior
from crom_cli.physics.transport.feeds import inflow_weights
from crom_cli.physics.transport.reactions import Reactions
from crom_cli.physics.transport.surfaces import surfaces_of
from crom_cli.solvers.clustering import Clusters
from crom_cli.solvers.face_graph import FaceGraph
from crom_cli.solvers.newton import Inverse
from crom_cli.solvers.ranks import Ranks
from crom_cli.solvers.two_level import TraceDofs

_BATCH = 64  # cells of one species, whose matrices then stay in the cache


class CondensedSystem(Condensation):
    """One rank's part of the condensed equations of a block of species."""

    def __init__(
        self,
        known: Field,
        flow: Field,
        block: Sequence[int],
        interiors: Sequence[CellInterior],
        ranks: Ranks,
        strategy: Strategy,
    ) -> None:
        """`known` gives the problem and the species outside the block. All `interiors` have the same face modes."""
        problem = self.problem = known.problem
        grid = problem.grid
        count = len(block)
        self._block = list(block)
        self._boundary = BoundaryValues(problem)
        self.reactions = Reactions(known, self._boundary, block)
        components = [item.component for item in interiors]
        bases = {
            item: [interiors[item.component].trace_basis(*pair) for pair in item.side_openings.items()]
            for item in problem.interfaces.types
        }
        degrees = [basis.degrees for own in bases.values() for basis in own]
        self._modes = max(1, *map(len, degrees))
        largest = max(components[index].size for index in grid.groups)
        shape = CellShape(len(grid.box.sides), self._modes * count, 0, largest * count)
        parts = list(problem.interfaces.batches(ranks.share(grid.size), -(-_BATCH // count**2)))
        cells = np.concatenate([np.zeros(0, dtype=int), *(part for _, part in parts)])
        graph = FaceGraph(grid.faces, problem.interfaces.piece[..., 0] >= 0, grid.box.normal_axes, cells, ranks)

        self._batches: list[CellBatch] = []
        self._given = np.zeros((graph.size, self._modes, count))  # λ where it is prescribed
        self._is_free = np.zeros(self._given.shape, dtype=bool)
        self._is_mean = np.zeros((graph.size, self._modes))  # whether each mode is the constant of an opening
        for (item, part), rows in zip(parts, consecutive_slices(len(part) for _, part in parts), strict=True):
            surfaces = surfaces_of(item, components)
            matrices = interiors[item.component].matrices(tuple(item.side_openings.values()), self._modes)
            advecting = AdvectingFlow.of(flow, part)
            self._batches.append(CellBatch(self._boundary, advecting, surfaces, matrices, self._block, part, rows))
            self._set_faces(self._batches[-1], graph.faces[rows], bases[item])
            self._add_feeds(self._batches[-1], flow, bases[item])

        is_free = self._is_free.reshape(graph.size, shape.dofs)
        no_multipliers = np.zeros((len(cells), 0), dtype=int)
        dofs = TraceDofs(is_free, is_free, no_multipliers, no_multipliers, 0)
        leading = count * max(1, *(int((own <= strategy.coarse_order).sum()) for own in degrees))
        super().__init__(graph, cells, dofs, shape, strategy, leading, interiors[0].dtype)
        self.weights = np.ones(self._size)
        self.unknowns = self._count_unknowns(grid, components, count)

    def _set_faces(self, batch: CellBatch, faces: Array, bases: Sequence[TraceBasis]) -> None:
        """Mark the unknowns on a batch's faces (cells, sides), and project the Dirichlet values onto the others."""
        for (side, trace), basis in zip(batch.surfaces.component.traces.items(), bases, strict=True):
            on_side = faces[:, side.index]
            used = slice(len(basis.degrees))
            is_dirichlet = self._boundary.is_dirichlet[batch.cells, side.index][:, self._block]
            self._is_free[on_side, used] = ~is_dirichlet[:, None]
            self._is_mean[on_side, used] = basis.degrees == 0
            outer = np.flatnonzero(is_dirichlet.any(axis=1))
            if len(outer):
                values = self._boundary.at(batch.cells[outer], side, trace.rule.points)
                values = values[:, self._block] * is_dirichlet[outer, :, None]
                self._given[on_side[outer], used] = (values @ basis.projection).swapaxes(1, 2)

    def _add_feeds(self, batch: CellBatch, flow: Field, bases: Sequence[TraceBasis]) -> None:
        """Add ∫ m (λ − value) μ on a batch's feeds. It vanishes for a species whose λ is fixed at its value there."""
        is_feed = np.asarray(self._boundary.is_feed[batch.cells].any(axis=-1))
        for side_index in np.flatnonzero(is_feed.any(axis=0)).tolist():
            side = self.problem.grid.box.sides[side_index]
            rows = np.flatnonzero(is_feed[:, side_index])
            cells = batch.cells[rows]
            modes = bases[side_index].values
            tested = inflow_weights(flow, cells, side)[..., None] * modes
            values = self._boundary.at(cells, side, batch.surfaces.component.traces[side].rule.points)
            batch.add_face_term(rows, side_index * self._modes, modes.T @ tested, values[:, self._block] @ tested)

    def _coefficients(self, state: Array, batch: CellBatch) -> Array:
        """Return a view of a batch's states: (cells, block, unknowns)."""
        count = len(self._block)
        size = batch.surfaces.component.size
        return self._in_cells(state)[batch.rows, : count * size].reshape(len(batch.cells), count, size)

    def weigh(self, sizes: Array) -> None:
        self._on_faces(self.weights)[:] = np.tile(0.5 / sizes, self._modes)
        for batch in self._batches:
            norms = np.sqrt(batch.surfaces.component.mass.diagonal())
            self._coefficients(self.weights, batch)[:] = norms / sizes[:, None]

    def _linear_terms(self, state: Array) -> Iterator[tuple[CellBatch, Array, Array]]:
        """Yield each batch with its terms on the faces, (cells, sides × modes, block), and in its own equations."""
        on_faces = self._on_faces(state).copy()
        self._graph.fill(on_faces)
        on_faces += self._given.reshape(on_faces.shape)
        for batch in self._batches:
            around = self._around(on_faces, batch.rows).reshape(len(batch.cells), -1, len(self._block))
            unknowns = np.concatenate([around.swapaxes(1, 2), self._coefficients(state, batch)], axis=2)
            terms = batch.linear_residual(unknowns)
            yield batch, terms[..., : around.shape[1]].swapaxes(1, 2), terms[..., around.shape[1] :]

    def residual(self, state: Array, continuation: float) -> Array:
        self.reactions.start(state)
        residual = np.zeros(len(state))
        terms = self._assembler.blank(self._shape.dofs)
        by_cell = terms[:-1].reshape(len(self._cells), self._shape.sides * self._modes, len(self._block))
        for batch, on_faces, own in self._linear_terms(state):
            if continuation:
                states = self._coefficients(state, batch)
                own += continuation * self.reactions.residual(batch.surfaces, batch.cells, states)
            by_cell[batch.rows] = on_faces
            self._coefficients(residual, batch)[:] = own
        self._summed(terms, self._on_faces(residual))
        return residual

    def factorise(self, state: Array, continuation: float) -> Inverse:
        self.reactions.start(state)
        self._steps = []
        blocks = SchurBlocks.zeros(len(self._cells), self._shape, self._dtype)
        with self.ranks.failing_together(np.linalg.LinAlgError):
            for batch in self._batches:
                batch.eliminate(self._reaction_jacobians(state, batch, continuation), blocks.part(batch.rows))
        self.reactions.check_jacobians(self.ranks)
        self._take(Clusters(np.arange(len(self._cells))), blocks)
        del blocks
        return self._inverse()

    def _reaction_jacobians(self, state: Array, batch: CellBatch, continuation: float) -> dict[tuple[int, int], Array]:
        if not continuation:
            return {}
        found = self.reactions.jacobians(batch.surfaces, batch.cells, self._coefficients(state, batch), self._dtype)
        if continuation != 1:
            for entries in found.values():
                entries *= continuation
        return found

    def diffused(self, state: Array) -> list[tuple[Array, Array]]:
        """Return the diffusive fluxes through the Dirichlet faces, which are the residuals of their equations."""
        found = []
        for batch, on_faces, _ in self._linear_terms(state):
            by_side = on_faces.reshape(len(batch.cells), self._shape.sides, self._modes, -1)
            left_over = (by_side * self._is_mean[self._graph.faces[batch.rows], :, None]).sum(axis=2)
            found.append((batch.cells, -left_over * self._boundary.is_dirichlet[batch.cells][..., self._block]))
        return found

    def state_of(self, states: States) -> Array:
        """Pack the block's states, with zeros on the faces."""
        state = np.zeros(self._size)
        for batch in self._batches:
            self._coefficients(state, batch)[:] = self.problem.grid.rows(states, batch.cells)
        return state

    def states_of(self, state: Array) -> States:
        own = ((batch.cells, self._coefficients(state, batch)) for batch in self._batches)
        return gathered(self.problem.grid, own, self.ranks)
