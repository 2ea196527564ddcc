"""The condensed coupling: cells meet only through face velocities λ, so their other velocities a can be eliminated.

A state holds the values on this rank's faces, and then the row (p₀, a) of each of its cells. It is zero where λ is
prescribed, and on ghosts. The Jacobian is

    [ J_λλ  J_λa ]
    [ J_aλ  J_aa ]      with J_aa block diagonal, a block for each cell.

`cell_equations` gives each cell's part of the Schur complement on the faces, which `solvers/two_level.py` solves with.
Cells with a like flow may share one Jacobian. The residual is exact for each, so the equations are the same.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.cell_batch import CellBatch
from crom_cli.assembly.cell_equations import CellEquations, CellShape
from crom_cli.assembly.cell_interior import PENALTY_FACTOR, CellInterior
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.shared_jacobians import shared_jacobians
from crom_cli.assembly.skeleton import Skeleton
from crom_cli.assembly.solution import PRESSURE_WEIGHT, Share, States
from crom_cli.assembly.strategies import DIRECT, Strategy
from crom_cli.geometry.grid import Kind
from crom_cli.kernels.dense import GroupedProduct
from crom_cli.physics.flow.fields import velocity_of
from crom_cli.solvers.face_graph import Meeting
from crom_cli.solvers.newton import Inverse
from crom_cli.solvers.ranks import Ranks
from crom_cli.solvers.two_level import TwoLevelSolver

_BATCH = 256  # enough cells to run matrix products at speed, few enough to keep temporaries in the cache


class CondensedSystem:
    def __init__(
        self,
        problem: Problem,
        interiors: Sequence[CellInterior],
        ranks: Ranks,
        strategy: Strategy = DIRECT,
        is_inside: Array | None = None,
    ) -> None:
        """`interiors` has one for each component, all with the same face modes and precision.

        `is_inside` (cells,) flags the cells of a window, if these are the equations of one.
        """
        self._interiors = interiors
        self.problem, self.ranks, self.inversion, self._strategy = problem, ranks, strategy.inversion, strategy
        self.components, self._dtype = [interior.component for interior in interiors], interiors[0].dtype
        grid, types, is_own = problem.grid, problem.passages.types, np.zeros(problem.grid.size, dtype=bool)
        is_own[ranks.share(grid.size) if is_inside is None else is_inside] = True
        slots = [interiors[item.component].side_terms(*pair).slots for item in types for pair in item.openings.items()]
        free = max(interiors[index].free for index in grid.groups)
        shape = self._shape = CellShape(len(grid.box.sides), max(map(len, slots)), problem.regions.drain.shape[1], free)
        own = [
            (cells, CellEquations(interiors[item.component], item.openings, shape))
            for item in types
            if len(cells := item.cells[is_own[item.cells]])
        ]
        skeleton = self._skeleton = Skeleton(problem, own, shape, ranks, is_inside)
        self._graph, self._meeting = skeleton.graph, Meeting(skeleton.graph)

        self.weights = np.ones(self._graph.size * shape.slots + len(skeleton.cells) * (shape.pieces + free), np.float32)
        self._on_faces(self.weights)[:] = 0.5
        self._in_cells(self.weights)[:, : shape.pieces] = PRESSURE_WEIGHT / grid.shape.max()  # p grows along an array
        self._types: list[list[CellBatch]] = []
        start = 0
        for cells, equations in own:
            weights = self._in_cells(self.weights)[start : start + len(cells), shape.pieces :]
            weights[:, : equations.interior.free] = equations.interior.free_weights
            self._types.append(
                [
                    CellBatch(problem, equations, part, slice(start, start := start + len(part)))
                    for part in np.array_split(cells, -(-len(cells) // _BATCH))
                ]
            )
        self._batches = [batch for batches in self._types for batch in batches]

        self.unknowns = sum(ranks.gather(int(skeleton.slots.is_free[self._graph.owned].sum()))) + sum(
            len(cells) * self.components[index].size for index, cells in grid.groups.items()
        )
        leading = max(int((item.fineness <= strategy.fineness).sum()) for item in slots)
        self._faces = TwoLevelSolver(self._graph, skeleton.slots, leading, strategy.sweeps, self._dtype is np.float32)
        self.solver = self._faces.mumps
        self._steps: list[GroupedProduct] = []

    def close(self) -> None:
        self._steps = []
        self._faces.close()
        self._graph.close()

    def drive(self, body_force: Array) -> None:
        self.problem = replace(self.problem, body_force=body_force)
        for batch in self._batches:
            batch.drive(self.problem)

    def window(self, cells: Array) -> "CondensedSystem":
        """The equations of some of this rank's cells, for it alone."""
        is_inside = np.zeros(self.problem.grid.size, dtype=bool)
        is_inside[cells] = True
        return CondensedSystem(self.problem, self._interiors, Ranks(together=False), DIRECT, is_inside)

    def places_of(self, window: "CondensedSystem") -> Array:
        """Where each entry of a window's state is in this one's."""
        cells, shape = self._skeleton.cells, self._shape
        order = np.argsort(cells)
        rows = order[np.searchsorted(cells, window._skeleton.cells, sorter=order)]
        faces = np.empty(window._graph.size, int)
        faces[window._graph.faces] = self._graph.faces[rows]
        in_cells = self._graph.size * shape.slots + (shape.pieces + shape.free) * rows[:, None]
        on_faces = shape.slots * faces[:, None] + np.arange(shape.slots)
        return np.r_[on_faces.ravel(), (in_cells + np.arange(shape.pieces + shape.free)).ravel()]

    @cached_property
    def is_unknown(self) -> Array:
        """For each entry of a state."""
        flags, slots = np.ones(len(self.weights), dtype=bool), self._skeleton.slots
        self._on_faces(flags)[:], self._in_cells(flags)[:, : self._shape.pieces] = slots.is_free, slots.host >= 0
        return flags

    def values_at(self, state: Array, places: Array) -> Array:
        """With those of ghosts, which all ranks must ask for together."""
        self._graph.fill(self._on_faces(state))
        values = state[places]
        self._graph.clear_ghosts(self._on_faces(state))
        return values

    def set_sources(self, sources: States) -> None:
        """Add a row to each cell's residual, in the order of its reduced state. `sources` has all ranks' cells."""
        for batch in self._batches:
            batch.set_sources(sources[batch.index][self.problem.grid.rank_in_group[batch.cells]])

    def _on_faces(self, state: Array) -> Array:
        """A view: (local faces, slots)."""
        return state[: self._graph.size * self._shape.slots].reshape(self._graph.size, self._shape.slots)

    def _in_cells(self, state: Array) -> Array:
        """A view: (own cells, pieces + free)."""
        return state[self._graph.size * self._shape.slots :].reshape(-1, self._shape.pieces + self._shape.free)

    def _rows(self, batch: CellBatch, on_faces: Array, state: Array) -> Array:
        """x of each cell, given the skeleton's completed values."""
        gathered = on_faces.take(self._graph.faces[batch.rows], axis=0).reshape(len(batch.cells), -1)
        return np.concatenate([gathered, self._in_cells(state)[batch.rows]], axis=1)

    def _summed(self, terms: Array, out: Array) -> None:
        """What the cells hold on their sides, on the faces' unknowns."""
        self._meeting.sum(terms, out)
        self._graph.add_up(out)
        out *= self._skeleton.slots.is_free

    def velocity_integral(self, state: Array) -> Array:
        total, on_faces = np.zeros(self.problem.grid.box.dimension), self._skeleton.completed(self._on_faces(state))
        for batch in self._batches:
            velocity = batch.interior.basis @ batch.coordinates(self._rows(batch, on_faces, state)).sum(axis=0)
            total += velocity @ velocity_of(batch.component.integrals)[batch.component.unknowns.velocity]
        return self.ranks.sum(total)

    def residual(self, state: Array, strength: float) -> Array:
        """In the order of a state; zero in the slots that are not unknowns."""
        shape, residual = self._shape, np.empty(len(state))
        on_faces, terms = self._skeleton.completed(self._on_faces(state)), self._meeting.blank(shape.slots)
        by_cell, in_cells = terms[:-1].reshape(len(self._graph.faces), shape.on_faces), self._in_cells(residual)
        for batch in self._batches:
            found = batch.residual(self._rows(batch, on_faces, state), strength)
            by_cell[batch.rows], in_cells[batch.rows] = found[:, : shape.on_faces], found[:, shape.on_faces :]
        del on_faces
        in_cells[:, : shape.pieces] *= self._skeleton.slots.host >= 0
        self._summed(terms, self._on_faces(residual))
        for faces, load in self._skeleton.load:
            self._on_faces(residual)[faces, : load.shape[1]] += load
        return residual

    def factorise(self, state: Array, strength: float) -> Inverse:
        on_faces, self._steps = self._skeleton.completed(self._on_faces(state)), []
        flows = (
            (batches, np.concatenate([batch.coordinates(self._rows(batch, on_faces, state)) for batch in batches]))
            for batches in self._types
        )
        groups, factors = shared_jacobians(flows, strength, self._strategy, self._shape, self._dtype, self.ranks)
        self._faces.prepare(factors.elements, groups)
        cells, faces = groups.order[:, None], self._graph.faces[groups.order].astype(np.int32)
        self._steps = [
            groups.product(factors.onward, cells, faces),
            groups.product(factors.backward, faces, cells),
            groups.product(factors.inverse, cells, cells),
        ]
        del on_faces, factors  # before MUMPS takes its memory
        self.solver.factorise()
        return self._solve

    def _solve(self, rhs: Array) -> Array:
        """λ = (r_λ − r_a N_aa⁻¹ N_aλ) S⁻¹, and then a = (r_a − λ N_λa) N_aa⁻¹."""
        onward, backward, inverse = self._steps
        pressures, free = slice(self._shape.pieces), slice(self._shape.pieces, None)
        # This keeps any units inside single precision's range.
        scale = self.ranks.largest(np.array([rhs.max(initial=0), -rhs.min(initial=0)])) or 1.0
        left = np.multiply(rhs, 1 / scale, out=np.empty(len(rhs), self._dtype), casting="same_kind")
        left_on_faces, left_in_cells, found = self._on_faces(left), self._in_cells(left), np.zeros_like(left)
        onward.add(left_in_cells[:, free], left_on_faces, sign=-1)
        self._graph.add_up(left_on_faces)
        on_faces, in_cells = self._on_faces(found), self._in_cells(found)
        self._faces.solve(left_on_faces, left_in_cells[:, pressures], on_faces, in_cells[:, pressures])
        backward.add(on_faces, left_in_cells[:, free], sign=-1)
        inverse.add(left_in_cells[:, free], in_cells[:, free])
        self._graph.clear_ghosts(on_faces)
        return np.multiply(found, np.float64(scale), out=rhs)

    def cell_sizes(self, state: Array) -> Array:
        """The size of a state on each of this rank's cells and its faces, in the grid's order."""
        squares = (self.weights * state) ** 2
        sizes = self._on_faces(squares).sum(axis=1)[self._graph.faces].sum(axis=1) + self._in_cells(squares).sum(axis=1)
        return np.sqrt(sizes[np.argsort(self._skeleton.cells)])

    def state_from(self, other: Share) -> Array:
        """A first guess from a solution at another level of the basis: λ is its mean trace, and a its part in Z."""
        shape, grid, state = self._shape, self.problem.grid, np.zeros(len(self.weights))
        terms = self._meeting.blank(shape.slots)
        by_side = terms[:-1].reshape(len(self._graph.faces), shape.sides, shape.slots)
        for batches in self._types:
            index, equations = batches[0].index, batches[0].equations
            guess = equations.guess_from(other.components[index])
            for batch in batches:
                rows = other.states[index][other.rows(batch.cells)] @ guess
                by_side[batch.rows] = rows[:, : shape.on_faces].reshape(-1, shape.sides, shape.slots)
                by_side[batch.rows] *= np.where(grid.kind[batch.cells] == Kind.FLUID, 0.5, 1)[..., None]
                self._in_cells(state)[batch.rows] = rows[:, shape.on_faces :]
        self._summed(terms, self._on_faces(state))
        self._in_cells(state)[:, : shape.pieces] *= self._skeleton.slots.host >= 0
        return state

    def solution(self, state: Array) -> Share:
        shape, share = self._shape, Share.blank(self.problem, self.components, self.ranks, PENALTY_FACTOR)
        on_faces = self._skeleton.completed(self._on_faces(state))
        for batch in self._batches:
            rows = self._rows(batch, on_faces, state)
            share.states[batch.index][share.rows(batch.cells)] = batch.states(rows, float(self.problem.inertia))
            by_slot = rows[:, : shape.on_faces] * batch.equations.fluxes
            share.fluxes[batch.cells - share.cells.start] = by_slot.reshape(len(rows), shape.sides, -1).sum(axis=2)
        return share
