"""The paper's interior-penalty coupling, for full-order and reduced components alike.

A state x holds the cells' states, one after another, and the equations are

    L x + s n(x) = b.

L has each component's linear operator, and the Nitsche term on each interface and on each boundary in the directions
that it holds. n is the advection with the backflow term, cell by cell. b has the body force, for a prescribed
velocity g the terms ∫ γ g·v − g·t(v), and for a pressure P the term −∫ P n·v. Each rank has its own cells' rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix
from crom_cli.assembly.backflow import Backflow
from crom_cli.assembly.penalty_terms import anchoring, cell_loads, side_blocks, sorted_csr
from crom_cli.assembly.problem import Problem
from crom_cli.assembly.solution import PRESSURE_WEIGHT, Share, States
from crom_cli.fem.footprint import weights_within
from crom_cli.physics.flow.component import Component
from crom_cli.physics.flow.fields import velocity_of
from crom_cli.solvers.failures import check_indices
from crom_cli.solvers.halo import with_local_columns
from crom_cli.solvers.mumps import RowSolver
from crom_cli.solvers.newton import Inversion
from crom_cli.solvers.ranks import Ranks

PENALTY_FACTOR = 1.0
_BATCH = 16  # cells whose Jacobians are held at once


class PenaltySystem:
    inversion = Inversion.EXACT

    def __init__(self, problem: Problem, components: Sequence[Component], ranks: Ranks, single: bool) -> None:
        self.problem, self.components, self.ranks = problem, components, ranks
        grid = problem.grid
        self._starts = np.cumsum([0, *(components[index].size for index in grid.component)])  # of each cell's state
        self.unknowns = int(self._starts[-1])
        own = np.arange(grid.size)[ranks.share(grid.size)]
        self._rows = slice(*self._starts[[ranks.share(grid.size).start, ranks.share(grid.size).stop]])
        groups = ((index, own[grid.component[own] == index]) for index in grid.groups)
        self._groups = {index: cells for index, cells in groups if len(cells)}
        self._batches = [
            (components[index], cells[start : start + _BATCH])
            for index, cells in self._groups.items()
            for start in range(0, len(cells), _BATCH)
        ]
        self._backflow = [Backflow(problem, component, cells) for component, cells in self._batches]
        self._linear, self._advection_entries = self._assemble_rows(own)
        self._local_linear, self._halo = with_local_columns(self._linear, self._rows, ranks)
        self._load = self._assemble_load()
        self.weights = self._packed({index: _weights(components[index]) for index in self._groups})
        self.solver = RowSolver(
            self._linear, ranks, single, *_elimination_order([components[index] for index in grid.groups])
        )

    def _assemble_rows(self, cells: Array) -> tuple[Matrix, dict[int, Array]]:
        """These cells' rows of L, with room for ∂n/∂x; and for each cell, where in L's data its part of that goes."""
        grid = self.problem.grid
        rows, entries, stored = [], {}, 0
        for cell in cells:
            component = self.components[grid.component[cell]]
            on_sides, across = side_blocks(self.problem, self.components, cell)
            others = [self._shifted(block, neighbour) for neighbour, block in across]
            if (anchors := self.problem.regions.is_anchor[cell]).any():
                on_sides = on_sides + anchoring(component, anchors)
            # An imaginary mark follows the advection's entries through the sums.
            row = self._shifted(_marked(component), cell) + sum(others, self._shifted(on_sides, cell))
            entries[int(cell)] = (stored + np.flatnonzero(row.data.imag)).astype(np.int32)
            check_indices(stored := stored + int(row.nnz))
            rows.append(sparse.csr_array((row.data.real.copy(), row.indices, row.indptr), shape=row.shape))
        return sparse.vstack(rows or [sparse.csr_array((0, self.unknowns))], format="csr"), entries

    def _shifted(self, block: Matrix, cell: int) -> Matrix:
        """A block, moved to a cell's columns: (its rows, all unknowns)."""
        columns = (block.indices + self._starts[cell]).astype(np.int32)
        return sparse.csr_array(
            (block.data, columns, block.indptr.astype(np.int32)), shape=(block.shape[0], self.unknowns)
        )

    def _assemble_load(self) -> Array:
        """This rank's rows of b."""
        groups = self._groups.items()
        return self._packed({index: cell_loads(self.problem, self.components[index], cells) for index, cells in groups})

    def close(self) -> None:
        self.solver.close()
        self._halo.close()

    def drive(self, body_force: Array) -> None:
        self.problem = replace(self.problem, body_force=body_force)
        self._load = self._assemble_load()

    def velocity_integral(self, state: Array) -> Array:
        total = np.zeros(self.problem.grid.box.dimension)
        for index, cells in self._groups.items():
            total += velocity_of(self._states(state, cells).sum(axis=0) @ self.components[index].integrals)
        return self.ranks.sum(total)

    def _states(self, state: Array, cells: Array) -> Array:
        """Of some cells of one component."""
        return state[self._unknowns_of(cells, slice(0, self.components[self.problem.grid.component[cells[0]]].size))]

    def _unknowns_of(self, cells: Array, part: slice) -> Array:
        """Where a part of these cells' states is in x: (cells, unknowns of the part)."""
        return self._starts[cells, None] - self._rows.start + np.arange(part.start, part.stop)

    def residual(self, state: Array, strength: float) -> Array:
        """L x + s n(x) − b"""
        with_ghosts = np.r_[state, np.zeros(self._local_linear.shape[1] - len(state))]
        self._halo.fill(with_ghosts)
        residual = self._local_linear @ with_ghosts - self._load
        for (component, cells), backflow in zip(self._batches, self._backflow, strict=True) if strength else ():
            unknowns = self._unknowns_of(cells, component.unknowns.velocity)
            velocities = state[unknowns]
            backflow.add(velocities, advection := component.advection.residual(velocities))
            residual[unknowns] += strength * advection
        return np.asarray(residual)

    def factorise(self, state: Array, strength: float) -> Callable[[Array], Array]:
        """Factorise L + s ∂n/∂x."""
        values = self._linear.data.copy()
        for (component, cells), backflow in zip(self._batches, self._backflow, strict=True) if strength else ():
            velocities = state[self._unknowns_of(cells, component.unknowns.velocity)]
            jacobians = component.advection.jacobian(velocities)
            for row, matrix in backflow.jacobians(velocities):
                indexable = matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()
                jacobians[row] += indexable[component.advection.pattern]
            for cell, jacobian in zip(cells, jacobians, strict=True):
                values[self._advection_entries[cell]] += strength * jacobian
        self.solver.factorise(values)
        return self.solver.solve

    def uniform_flow(self) -> Array | None:
        """For full-order components: the mean inflow everywhere, from which Newton's first step is Oseen flow."""
        problem, traces = self.problem, self.components[0].traces
        inflow = np.concatenate([problem.prescribed(side, traces[side].rule.points)[1].mean(axis=1) for side in traces])
        if not problem.grid.has_outflow or not len(inflow):
            return None
        state = np.zeros(len(self.weights))
        for index, cells in self._groups.items():
            unknowns = self._unknowns_of(cells, self.components[index].unknowns.velocity)
            state[unknowns] = np.resize(inflow.mean(axis=0), unknowns.shape[1])
        return state

    def state_of(self, states: States) -> Array:
        """From those of all ranks' cells."""
        place = self.problem.grid.rank_in_group
        return self._packed({index: states[index][place[cells]] for index, cells in self._groups.items()})

    def _packed(self, own: States) -> Array:
        state = np.zeros(self._rows.stop - self._rows.start)
        for index, cells in self._groups.items():
            state[self._unknowns_of(cells, slice(0, self.components[index].size))] = own[index]
        return state

    def cell_sizes(self, state: Array) -> Array:
        starts = self._starts[self.ranks.share(self.problem.grid.size)] - self._rows.start
        return np.sqrt(np.add.reduceat((self.weights * state) ** 2, starts))

    def solution(self, state: Array) -> Share:
        share = Share.blank(self.problem, self.components, self.ranks, PENALTY_FACTOR)
        for item in self.problem.passages.types:
            if len(cells := item.cells[(item.cells >= share.cells.start) & (item.cells < share.cells.stop)]):
                share.states[item.component][share.rows(cells)] = states = self._states(state, cells)
                for side, trace in self.components[item.component].traces.items():
                    outward = np.outer(weights_within(item.openings[side], trace.rule), side.normal).ravel()
                    share.fluxes[cells - share.cells.start, side.index] = states @ (trace.velocity.T @ outward)
        return share


def _elimination_order(components: list[Component]) -> tuple[str, int]:
    """The ordering and block size for MUMPS.

    Minimum degree takes a reduced cell's pressures first, meets zero pivots, and does four times
    the work. Ordering whole cells avoids that, and when their sizes differ, so does
    the dissection that MUMPS chooses for a large matrix.
    """
    if not isinstance(components[0].linear, np.ndarray):
        return "amf", 1
    sizes = {component.size for component in components}
    return ("amd", sizes.pop()) if len(sizes) == 1 else ("auto", 1)


@lru_cache(maxsize=16)
def _marked(component: Component) -> Matrix:
    """The linear operator, plus i at each entry of the advection's Jacobian."""
    rows, columns = component.advection.pattern
    pointers = np.searchsorted(rows, np.arange(component.size + 1, dtype=rows.dtype))
    marks = sparse.csr_array((np.full(len(rows), 1j), columns, pointers), shape=(component.size,) * 2)
    return sorted_csr(component.linear) + marks


def _weights(component: Component) -> Array:
    """The L2 norm of each basis function, with the pressure's made small: (unknowns,)."""
    return np.sqrt(component.mass.diagonal()) * component.unknowns.state(velocity=1, pressure=PRESSURE_WEIGHT)
