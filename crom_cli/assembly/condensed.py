"""The condensed coupling: cells meet only through face velocities, and MUMPS factorises only those.

The unknowns are the skeleton's values (zero where prescribed), then each batch's free velocities.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.backflow import Backflow
from crom_cli.assembly.cell_elimination import PENALTY_FACTOR, CellElimination, Eliminated
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.skeleton import Skeleton
from crom_cli.assembly.solution import PRESSURE_WEIGHT, Solution, side_velocities, solution_of
from crom_cli.geometry.grid import Kind
from crom_cli.solvers.direct import BlockSolver
from crom_cli.solvers.ranks import Ranks

_BATCH = 96  # enough cells to run matrix products at speed, few enough to keep temporaries small


@dataclass
class _Batch:
    """Cells of one component on one rank."""

    cells: Array
    index: int
    operator: CellElimination
    unknowns: slice
    load: Array
    backflow: Backflow
    factors: Eliminated | None = None

    def free(self, state: Array) -> Array:
        return state[self.unknowns].reshape(len(self.cells), -1)


class CondensedSystem:
    def __init__(
        self,
        problem: Problem,
        operators: Sequence[CellElimination],
        face_modes: int,
        ranks: Ranks,
    ) -> None:
        self.problem, self._ranks = problem, ranks
        self.components = [operator.component for operator in operators]
        grid = problem.grid
        skeleton = self._skeleton = Skeleton(problem, self.components[0].rule, face_modes)
        weights = [np.resize(np.r_[np.full(skeleton.slots - 1, 0.5), PRESSURE_WEIGHT], skeleton.is_free.size)]
        self._batches: list[_Batch] = []
        self._own: list[_Batch] = []
        start = skeleton.is_free.size
        for rank in range(ranks.size):
            share = ranks.share(grid.size, rank)
            for index, group in grid.groups.items():
                group, operator = group[(group >= share.start) & (group < share.stop)], operators[index]
                for cells in np.array_split(group, -(-len(group) // _BATCH)) if len(group) else ():
                    unknowns = slice(start, start := start + len(cells) * operator.free)
                    backflow = Backflow(
                        operator.component, (grid.kind[cells] == Kind.OUTFLOW) & problem.stable_backflow
                    )
                    self._batches.append(
                        _Batch(cells, index, operator, unknowns, problem.load(operator.component, cells), backflow)
                    )
                    self._own += self._batches[-1:] if rank == ranks.rank else []
                    weights.append(np.tile(operator.free_weights, len(cells)))
        self.weights = np.concatenate(weights)
        self.unknowns = int(skeleton.is_free[:, :-1].sum()) + sum(
            self.components[index].size for index in grid.component
        )
        single = operators[0].dtype is np.float32
        self.solver = BlockSolver(skeleton.slots, skeleton.blocks_in_row, ranks, single)

    def _on_faces(self, state: Array) -> Array:
        return state[: self._skeleton.is_free.size].reshape(self._skeleton.is_free.shape)

    def _cell_values(self, batch: _Batch, state: Array) -> tuple[Array, Array, Array]:
        """The face values, (c, a) and the velocity coefficients of each cell."""
        skeleton = self._skeleton
        faces = skeleton.gather(self._on_faces(state), batch.cells) + skeleton.gather(skeleton.prescribed, batch.cells)
        expanded = batch.operator.expand(batch.free(state), faces)
        return faces, expanded, expanded @ batch.operator.basis.T

    def _cell_residuals(
        self, batch: _Batch, values: tuple[Array, Array, Array], strength: float
    ) -> tuple[Array, Array, Array]:
        faces, expanded, velocities = values
        volume_terms = -batch.load
        if strength:
            volume_terms = volume_terms + strength * (
                batch.backflow.residual(velocities) + batch.operator.advection.residual(velocities)
            )
        return batch.operator.residual(expanded, faces, volume_terms)

    def residual(self, state: Array, strength: float) -> Array:
        residual = np.zeros(len(state))
        for batch in self._own:
            values = self._cell_values(batch, state)
            batch.free(residual)[:], on_faces, _ = self._cell_residuals(batch, values, strength)
            self._skeleton.add_mass_balance(batch.cells, values[0], on_faces)
            self._skeleton.scatter(self._on_faces(residual), batch.cells, on_faces)
        self._on_faces(residual)[:] *= self._skeleton.is_free
        return self._ranks.sum(residual)

    def factorise(self, state: Array, strength: float) -> Callable[[Array], Array]:
        skeleton = self._skeleton
        self.solver.clear()
        singular = False
        for batch in self._own:
            operator, velocities = batch.operator, self._cell_values(batch, state)[2]
            jacobians = operator.jacobians(velocities, strength)
            for row, matrix in batch.backflow.jacobians(velocities):
                jacobians[row] += strength * operator.basis.T @ matrix @ operator.basis
            try:
                batch.factors, elements = operator.eliminate(jacobians)
            except np.linalg.LinAlgError:
                singular = True
                break
            skeleton.complete(batch.cells, elements)
            self.solver.add(skeleton.block[skeleton.faces[batch.cells]], elements)
        unused = ~skeleton.is_free[skeleton.is_active]
        blocks = np.arange(len(unused))[self._ranks.share(len(unused))]
        for part in np.array_split(blocks, 1 + len(blocks) // 1000):
            self.solver.add(part[:, None], unused[part, :, None] * np.eye(skeleton.slots))
        if any(self._ranks.gather(singular)):
            self.solver.assemble()
            raise np.linalg.LinAlgError
        self.solver.factorise()
        return self._solve

    def _solve(self, rhs: Array) -> Array:
        skeleton = self._skeleton
        taken = np.zeros(skeleton.is_free.shape)
        for batch in self._own:
            assert batch.factors
            skeleton.scatter(taken, batch.cells, batch.operator.forward(batch.factors, batch.free(rhs)))
        reduced = (self._on_faces(rhs) - self._ranks.sum(taken)) * skeleton.is_free
        on_faces = np.zeros_like(taken)
        on_faces[skeleton.is_active] = self.solver.solve(reduced[skeleton.is_active].ravel()).reshape(
            -1, skeleton.slots
        )
        solution = np.zeros(len(rhs))
        for batch in self._own:
            assert batch.factors
            batch.free(solution)[:] = batch.operator.backward(
                batch.factors, batch.free(rhs), skeleton.gather(on_faces, batch.cells)
            )
        solution = self._ranks.sum(solution)
        self._on_faces(solution)[:] = on_faces
        return solution

    def cell_sizes(self, state: Array) -> Array:
        squares = (self.weights * state) ** 2
        sizes = self._on_faces(squares).sum(axis=1)[self._skeleton.faces].sum(axis=1)
        for batch in self._batches:
            sizes[batch.cells] += batch.free(squares).sum(axis=1)
        return np.sqrt(sizes)

    def state_from(self, other: Solution) -> Array:
        """A first guess from a solution in a smaller or larger nested basis."""
        skeleton, grid = self._skeleton, self.problem.grid
        state = np.zeros(len(self.weights))
        on_faces = self._on_faces(state)
        moments = side_velocities(self.problem, other.components, other.states, skeleton.projection)
        on_faces[skeleton.faces, :-1] = moments.reshape(grid.size, 4, -1)
        for batch in self._batches:
            source, operator = other.components[batch.index], batch.operator
            states = other.states[batch.index][grid.rank_in_group[batch.cells]]
            shared = min(source.velocity_size, operator.component.velocity_size)
            batch.free(state)[:] = states[:, :shared] @ operator.coordinates[operator.tied :, :shared].T
            rows, _ = skeleton.pressure_slots(batch.cells)
            drains = skeleton.faces[batch.cells[rows], skeleton.drain[batch.cells[rows]]]
            on_faces[drains, -1] = states[rows, source.velocity_size] / source.unit_pressure[source.velocity_size]
        on_faces *= skeleton.is_free
        return state

    def solution(self, state: Array) -> Solution:
        skeleton, grid = self._skeleton, self.problem.grid
        states = {index: np.zeros((len(cells), self.components[index].size)) for index, cells in grid.groups.items()}
        for batch in self._own:
            component, values = batch.operator.component, self._cell_values(batch, state)
            constant = np.zeros((len(batch.cells), 1))
            rows, slots = skeleton.pressure_slots(batch.cells)
            constant[rows, 0] = values[0][rows, slots] * component.unit_pressure[component.velocity_size]
            varying = self._cell_residuals(batch, values, float(self.problem.inertia))[2]
            states[batch.index][grid.rank_in_group[batch.cells]] = np.hstack([values[2], constant, varying])
        states = {index: self._ranks.sum(part) for index, part in states.items()}
        return solution_of(
            self.problem, self.components, states, self._on_faces(state)[skeleton.faces, :2], PENALTY_FACTOR
        )
