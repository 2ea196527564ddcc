"""The condensed coupling: cells meet only through face velocities λ, and MUMPS factorises only those.

A state holds the skeleton's values (zero where prescribed), then each batch's free velocities a. Its Jacobian is

    [ J_λλ  J_λa ]
    [ J_aλ  J_aa ]      with J_aa block diagonal, a block for each cell.

`cell_elimination` gives each cell's part of the Schur complement S = J_λλ − J_λa J_aa⁻¹ J_aλ, and `skeleton` sums them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.backflow import Backflow
from crom_cli.assembly.cell_elimination import PENALTY_FACTOR, CellElimination, CellInterior, CellResiduals, Eliminated
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.skeleton import Skeleton
from crom_cli.assembly.solution import PRESSURE_WEIGHT, Solution, States, side_velocities, solution_of
from crom_cli.physics.flow.fields import velocity_of
from crom_cli.solvers.mumps import BlockSolver
from crom_cli.solvers.ranks import Ranks

_BATCH = 96  # enough cells to run matrix products at speed, few enough to keep temporaries small


class _Sources(NamedTuple):
    """What is added to some cells' equations."""

    momentum: Array  # (cells, velocity unknowns)
    tied: Array  # (cells, tied): the change of c that meets the sources of mass within the pieces
    mass: Array  # (cells, pieces)


@dataclass
class _Batch:
    """Cells of one type on one rank."""

    cells: Array
    index: int  # of the component
    operator: CellElimination
    unknowns: slice  # their free velocities in a state
    load: Array  # (cells or 1, velocity unknowns)
    backflow: Backflow
    factors: Eliminated | None = None
    sources: _Sources | None = None

    @property
    def interior(self) -> CellInterior:
        return self.operator.interior

    def free(self, state: Array) -> Array:
        """A view: (cells, free)."""
        return state[self.unknowns].reshape(len(self.cells), -1)


class _CellValues(NamedTuple):
    faces: Array  # (cells, slots), with the prescribed values
    expanded: Array  # (c, a): (cells, velocity unknowns)
    velocities: Array  # u: (cells, velocity unknowns)


class CondensedSystem:
    def __init__(self, problem: Problem, interiors: Sequence[CellInterior], ranks: Ranks) -> None:
        """`interiors` has one for each component, all with the same face modes and precision."""
        self.problem, self._ranks = problem, ranks
        self.components = [interior.component for interior in interiors]
        grid, types = problem.grid, problem.passages.types
        self._bases = [
            {side: interiors[item.component].side_terms(side, opening).basis for side, opening in item.openings.items()}
            for item in types
        ]
        rules = {side: trace.rule for side, trace in self.components[0].traces.items()}
        skeleton = self._skeleton = Skeleton(problem, rules, self._bases)
        operators = [CellElimination(interiors[item.component], item.openings, skeleton.slots) for item in types]

        face_weights = np.full(skeleton.is_free.shape, 0.5)
        face_weights[:, skeleton.slots.pressure] = PRESSURE_WEIGHT
        weights = [face_weights.ravel()]
        self._batches: list[_Batch] = []
        self._own: list[_Batch] = []
        start = skeleton.is_free.size
        for rank in range(ranks.size):
            share = ranks.share(grid.size, rank)
            for item, operator in zip(types, operators, strict=True):
                group, interior = item.cells[(item.cells >= share.start) & (item.cells < share.stop)], operator.interior
                for cells in np.array_split(group, -(-len(group) // _BATCH)) if len(group) else ():
                    unknowns = slice(start, start := start + len(cells) * interior.free)
                    load, backflow = (
                        problem.load(interior.component, cells),
                        Backflow(problem, interior.component, cells),
                    )
                    self._batches.append(_Batch(cells, item.component, operator, unknowns, load, backflow))
                    self._own += self._batches[-1:] if rank == ranks.rank else []
                    weights.append(np.tile(interior.free_weights, len(cells)))
        self.weights = np.concatenate(weights)
        self.unknowns = int(skeleton.is_free[:, skeleton.slots.velocity].sum()) + sum(
            len(cells) * self.components[index].size for index, cells in grid.groups.items()
        )
        self.solver = BlockSolver(
            skeleton.slots.on_face, skeleton.blocks_in_row, ranks, interiors[0].dtype is np.float32
        )

    def drive(self, body_force: Array) -> None:
        self.problem = replace(self.problem, body_force=body_force)
        for batch in self._own:
            batch.load = self.problem.load(batch.interior.component, batch.cells)

    def set_sources(self, sources: States) -> None:
        """Add a row to each cell's residual, in the order of its reduced state."""
        for batch in self._own:
            component, rows = batch.interior.component, self.problem.grid.rank_in_group[batch.cells]
            own, unknowns = sources[batch.index][rows], component.unknowns
            tied = own[:, unknowns.varying_pressure(component.pieces)] @ batch.interior.pressure
            batch.sources = _Sources(own[:, unknowns.velocity], tied, own @ component.unit_pressures.T)

    def velocity_integral(self, state: Array) -> Array:
        total = np.zeros(self.problem.grid.box.dimension)
        for batch in self._own:
            component = batch.interior.component
            velocities = self._cell_values(batch, state).velocities
            total += velocities.sum(axis=0) @ velocity_of(component.integrals)[component.unknowns.velocity]
        return self._ranks.sum(total)

    def _on_faces(self, state: Array) -> Array:
        """A view: (faces, slots)."""
        return state[: self._skeleton.is_free.size].reshape(self._skeleton.is_free.shape)

    def _cell_values(self, batch: _Batch, state: Array) -> _CellValues:
        skeleton = self._skeleton
        faces = skeleton.gather(self._on_faces(state), batch.cells) + skeleton.gather(skeleton.prescribed, batch.cells)
        expanded = batch.operator.expand(batch.free(state), faces)
        if batch.sources:
            expanded[:, : batch.interior.tied] += batch.sources.tied
        return _CellValues(faces, expanded, expanded @ batch.interior.basis.T)

    def _cell_residuals(self, batch: _Batch, values: _CellValues, strength: float) -> CellResiduals:
        volume_terms = batch.sources.momentum - batch.load if batch.sources else -batch.load
        if strength:
            volume_terms = volume_terms + strength * (
                batch.backflow.residual(values.velocities) + batch.interior.advection.residual(values.velocities)
            )
        return batch.operator.residual(values.expanded, values.faces, volume_terms)

    def residual(self, state: Array, strength: float) -> Array:
        """In the order of a state; zero in the slots that are not unknowns."""
        residual = np.zeros(len(state))
        if self._ranks.rank == 0:
            self._on_faces(residual)[:] = self._skeleton.load
        for batch in self._own:
            values = self._cell_values(batch, state)
            batch.free(residual)[:], on_faces, _ = self._cell_residuals(batch, values, strength)
            self._skeleton.add_mass_balance(batch.cells, batch.operator.outflows, values.faces, on_faces)
            if batch.sources:
                rows, slots, pieces = self._skeleton.pressure_slots(batch.cells)
                on_faces[rows, slots] += batch.sources.mass[rows, pieces]
            self._skeleton.scatter(self._on_faces(residual), batch.cells, on_faces)
        self._on_faces(residual)[:] *= self._skeleton.is_free
        return self._ranks.sum(residual)

    def factorise(self, state: Array, strength: float) -> Callable[[Array], Array]:
        """Assemble and factorise S, with 1 on the diagonal for each slot of an active face that is not an unknown."""
        skeleton = self._skeleton
        self.solver.clear()
        singular = False
        for batch in self._own:
            interior, velocities = batch.interior, self._cell_values(batch, state).velocities
            jacobians = interior.jacobians(velocities, strength)
            for row, matrix in batch.backflow.jacobians(velocities):
                jacobians[row] += strength * interior.basis.T @ matrix @ interior.basis
            try:
                batch.factors, elements = batch.operator.eliminate(jacobians)
            except np.linalg.LinAlgError:
                singular = True
                break
            skeleton.complete(batch.cells, batch.operator.outflows, elements)
            self.solver.add(skeleton.block[skeleton.faces[batch.cells]], elements)
        unused = ~skeleton.is_free[skeleton.is_active]
        blocks = np.arange(len(unused))[self._ranks.share(len(unused))]
        for part in np.array_split(blocks, 1 + len(blocks) // 1000):
            self.solver.add(part[:, None], unused[part, :, None] * np.eye(skeleton.slots.on_face))
        if any(self._ranks.gather(singular)):
            self.solver.assemble()
            raise np.linalg.LinAlgError
        self.solver.factorise()
        return self._solve

    def _solve(self, rhs: Array) -> Array:
        """λ = S⁻¹ (r_λ − J_λa J_aa⁻¹ r_a), and then a = J_aa⁻¹ (r_a − J_aλ λ)."""
        skeleton = self._skeleton
        taken = np.zeros(skeleton.is_free.shape)
        for batch in self._own:
            assert batch.factors
            skeleton.scatter(taken, batch.cells, batch.operator.forward(batch.factors, batch.free(rhs)))
        reduced = (self._on_faces(rhs) - self._ranks.sum(taken)) * skeleton.is_free
        on_faces = np.zeros_like(taken)
        on_faces[skeleton.is_active] = self.solver.solve(reduced[skeleton.is_active].ravel()).reshape(
            -1, skeleton.slots.on_face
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
        """The size of a state on each cell and its faces: (cells,)."""
        squares = (self.weights * state) ** 2
        sizes = self._on_faces(squares).sum(axis=1)[self._skeleton.faces].sum(axis=1)
        for batch in self._batches:
            sizes[batch.cells] += batch.free(squares).sum(axis=1)
        return np.sqrt(sizes)

    def state_from(self, other: Solution) -> Array:
        """A first guess from a solution at another level of the basis: λ is its mean trace, and a its part in Z."""
        skeleton, grid = self._skeleton, self.problem.grid
        state = np.zeros(len(self.weights))
        on_faces = self._on_faces(state)
        projections = [{side: basis.projection for side, basis in by_side.items()} for by_side in self._bases]
        moments = side_velocities(self.problem, other.components, other.states, projections, skeleton.slots.modes)
        on_faces[skeleton.faces, skeleton.slots.velocity] = moments.reshape(*skeleton.faces.shape, -1)
        for batch in self._batches:
            source, interior = other.components[batch.index], batch.interior
            states = other.states[batch.index][grid.rank_in_group[batch.cells]]
            shared = min(source.unknowns.velocity_size, interior.component.unknowns.velocity_size)
            velocities = states[:, source.unknowns.velocity][:, :shared]
            batch.free(state)[:] = velocities @ interior.coordinates[interior.tied :, :shared].T
            constants = states[:, source.pressure_levels] / source.unit_pressures[:, source.pressure_levels].diagonal()
            rows, slots, pieces = skeleton.pressure_slots(batch.cells)
            values = np.zeros((len(batch.cells), skeleton.slots.on_cell))
            values[rows, slots] = constants[rows, pieces]
            skeleton.scatter(on_faces, batch.cells, values)
        on_faces *= skeleton.is_free
        return state

    def solution(self, state: Array) -> Solution:
        skeleton, grid = self._skeleton, self.problem.grid
        states = {index: np.zeros((len(cells), self.components[index].size)) for index, cells in grid.groups.items()}
        fluxes = np.zeros(grid.kind.shape)
        for batch in self._own:
            component, values = batch.interior.component, self._cell_values(batch, state)
            found = component.unknowns.state(values.velocities, pressure=0)
            found += skeleton.constant_pressures(batch.cells, values.faces, component.pieces) @ component.unit_pressures
            residuals = self._cell_residuals(batch, values, float(self.problem.inertia))
            found[:, component.unknowns.varying_pressure(component.pieces)] = residuals.pressure
            states[batch.index][grid.rank_in_group[batch.cells]] = found
            by_slot = values.faces * batch.operator.outflows.sum(axis=0)
            fluxes[batch.cells] = by_slot.reshape(len(batch.cells), -1, skeleton.slots.on_face).sum(axis=2)
        states = {index: self._ranks.sum(part) for index, part in states.items()}
        return solution_of(self.problem, self.components, states, self._ranks.sum(fluxes), PENALTY_FACTOR)
