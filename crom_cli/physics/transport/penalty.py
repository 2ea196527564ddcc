"""A block of species in the interior-penalty coupling (Arnold, 1982), for full-order and reduced components alike.

A side has the diffusivity times the term of `coupling/nitsche.py`, and the upwind term ∫ m (c − c̃) v with
m = max(−u·n, 0). A uniform c solves this whatever the flow's error. A feed has the upwind term alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crom_cli.arrays import Array, Matrix, applied
from crom_cli.coupling.component import Pattern, cached_on_component
from crom_cli.coupling.nitsche import SideTerm
from crom_cli.coupling.penalty_equations import PenaltyEquations, SideParts, by_field
from crom_cli.coupling.penalty_rows import sorted_csr
from crom_cli.coupling.penalty_system import PenaltySystem
from crom_cli.coupling.solution import Field
from crom_cli.domain.problem import Cut
from crom_cli.physics.transport.advecting_flow import AdvectingFlow, boundary_outflow
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.component import TransportComponent
from crom_cli.physics.transport.feeds import inflow_weights
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.physics.transport.reactions import Reactions
from crom_cli.physics.transport.surfaces import Surfaces, surfaces_of
from crom_cli.solvers.ranks import Ranks
from crom_cli.topology import Side

_CUT_STIFFNESS = 2.0  # κ of a patch's Robin condition: about that of the fluid in a neighbouring cell


class TransportEquations(PenaltyEquations):
    """A block of species' terms of `PenaltyEquations`."""

    batch = 8  # so that the values at all their quadrature points stay in the cache
    is_linear = False
    problem: TransportProblem

    def __init__(self, known: Field, flow: Field, block: Sequence[int]) -> None:
        """`known` gives the problem, the components, and the species outside the block."""
        super().__init__(known.problem, known.components, list(block))
        self._flow = flow
        self.boundary = BoundaryValues(self.problem)
        self.reactions = Reactions(known, self.boundary, block)
        self._diffusivities = self.problem.diffusivities[self.block, None]
        self._on_obstacles = self.problem.on_obstacles[self.block, None]
        types = self.problem.interfaces.types
        self._surfaces = [surfaces_of(item, self.components) for item in types]
        self._type = np.empty(self.grid.size, dtype=int)
        for number, item in enumerate(types):
            self._type[item.cells] = number
        self._last_flow: tuple[bytes, AdvectingFlow] | None = None

    def _surfaces_of(self, cells: Array) -> Surfaces:
        return self._surfaces[int(self._type[cells[0]])]

    def _flow_in(self, cells: Array) -> AdvectingFlow:
        """Return the flow in some cells. The last is kept, as the volume and each side ask for it in turn."""
        if not self._last_flow or self._last_flow[0] != cells.tobytes():
            self._last_flow = cells.tobytes(), AdvectingFlow.of(self._flow, cells)
        return self._last_flow[1]

    def _pinning(self, cells: Array) -> Array:
        """Return a diagonal that keeps a state 0 where it is undetermined: (cells, block, unknowns)."""
        return self.boundary.pinning(self.component_of(cells), cells, self.block)

    def volume_matrix(self, cell: int, is_alone: bool) -> Matrix:
        cells = np.array([cell])
        flow = self._flow_in(cells)
        component, walls, _ = self._surfaces_of(cells)
        entries = component.advection.entries(flow.velocities)[0]
        advection = sparse.csr_array((entries, component.advection.pattern), shape=(component.size,) * 2)
        advection = advection + sorted_csr(flow.speeds[0] * component.matrices.stabilisation)
        blocks = []
        for number, pinning in enumerate(self._pinning(cells)[0]):
            diffusion = component.matrices.diffusion
            if self._on_obstacles[number, 0]:
                diffusion = diffusion + walls
            diffusion = sorted_csr(diffusion) + sparse.diags_array(pinning)
            blocks.append(advection + self._diffusivities[number, 0] * diffusion)
        return by_field(blocks)

    def volume_residual(self, cells: Array, states: Array) -> Array:
        flow = self._flow_in(cells)
        component, walls, _ = self._surfaces_of(cells)
        diffusion = applied(component.matrices.diffusion, states) + self._pinning(cells) * states
        if self._on_obstacles.any():
            diffusion += self._on_obstacles * applied(walls, states)
        stabilisation = flow.speeds[:, None, None] * applied(component.matrices.stabilisation, states)
        return self._diffusivities * diffusion + component.advection.residual(flow.velocities, states) + stabilisation

    def load(self, cells: Array) -> Array | float:
        if not self._on_obstacles.any():
            return 0.0
        component, walls, _ = self._surfaces_of(cells)
        values = (self.problem.obstacle_values - self.problem.datum)[self.block, None]
        return np.asarray(self._diffusivities * self._on_obstacles * values * (walls @ component.unit))

    def side_term(self, cells: Array, side: Side, parts: SideParts) -> SideTerm:
        shared = parts.shared[:, None]
        cut = parts.cut[:, None]
        dirichlet = parts.outer[:, None] * self.boundary.is_dirichlet[cells, side.index][:, self.block, None]
        diffusion = (
            SideTerm.interior_penalty(shared, parts.mean_penalty[:, None])
            + SideTerm.nitsche(dirichlet, self.component_of(cells).traces[side].penalty)
            + SideTerm.robin(cut, _CUT_STIFFNESS)
        ) * self._diffusivities
        upwind = (shared + dirichlet + cut) * np.maximum(-self._flow_in(cells).outward(side), 0)[:, None]
        is_feed = self.boundary.is_feed[cells, side.index][:, self.block, None]
        if is_feed.any():
            upwind += is_feed * inflow_weights(self._flow, cells, side)[:, None]
        return replace(diffusion, penalty=diffusion.penalty + upwind)

    def add_boundary_data(self, cells: Array, side: Side, values: Array, fluxes: Array) -> None:
        is_outer = self.grid.is_bounded[cells, side.index]
        points = self.components[0].traces[side].rule.points
        values[is_outer] = self.boundary.at(cells[is_outer], side, points)[:, self.block]

    def cut_data(self, cut: Cut) -> tuple[Array, Array]:
        return super().cut_data(cut._replace(values=cut.values - self.problem.datum[:, None]))

    def nonlinear_residual(self, cells: Array, states: Array) -> Array:
        return self.reactions.residual(self._surfaces_of(cells), cells, states)

    def pattern(self, component: TransportComponent) -> Pattern:
        return _block_pattern(component, self.shape[0]).pattern

    def jacobian(self, cells: Array, states: Array) -> Array:
        surfaces = self._surfaces_of(cells)
        count = self.shape[0]
        entries = np.zeros((len(cells), count, count, len(surfaces.component.advection.pattern[0])))
        for (own, other), block in self.reactions.jacobians(surfaces, cells, states, np.float64).items():
            entries[:, own, other] = block
        return entries.reshape(len(cells), -1)[:, _block_pattern(surfaces.component, count).order]

    def diffused(self, cells: Array) -> Array:
        """Return the solution's `diffused` from the recorded traces: (cells, sides, block)."""
        found = np.zeros((len(cells), len(self.grid.box.sides), *self.shape))
        for side, trace in self.components[0].traces.items():
            is_dirichlet = self.boundary.is_dirichlet[cells, side.index][:, self.block]
            if not is_dirichlet.any():
                continue
            outward = boundary_outflow(self._flow, cells, side)
            term = self.term_on(cells, side)
            at = self.side_values(cells, side, term)
            advected = trace.rule.weights * outward[:, None] * (at.value - at.met_value)
            found[:, side.index] = (term.integrands(at)[0] + advected).sum(axis=-1) * is_dirichlet
        return found


class _BlockPattern(NamedTuple):
    pattern: Pattern
    order: Array  # where each is among the entries (equation's species, unknown's species, component's pattern)


@cached_on_component
def _block_pattern(component: TransportComponent, count: int) -> _BlockPattern:
    """Return the sparsity of the reactions' Jacobian in a cell, for a block of `count` species."""
    equation, unknown = np.divmod(np.arange(count**2), count)
    own_rows, own_columns = component.advection.pattern
    rows = (component.size * equation[:, None] + own_rows).ravel().astype(np.int32)
    columns = (component.size * unknown[:, None] + own_columns).ravel().astype(np.int32)
    order = np.lexsort((columns, rows))
    return _BlockPattern((rows[order], columns[order]), order)


class TransportPenaltySystem(PenaltySystem):
    """One rank's part of the assembled interior-penalty equations of a block of species."""

    def __init__(self, known: Field, flow: Field, block: Sequence[int], ranks: Ranks, single: bool) -> None:
        super().__init__(TransportEquations(known, flow, block), ranks, single)
        self.reactions = self.equations.reactions

    def weigh(self, sizes: Array) -> None:
        self.equations.field_weights = 1 / sizes
        self._set_weights()

    def residual(self, state: Array, continuation: float) -> Array:
        self.reactions.start(state)
        return super().residual(state, continuation)

    def _jacobians(self, state: Array, continuation: float) -> Iterator[tuple[Array, Array]]:
        self.reactions.start(state)
        yield from super()._jacobians(state, continuation)
        self.reactions.check_jacobians(self.ranks)

    def diffused(self, state: Array) -> list[tuple[Array, Array]]:
        found = []
        for cells, places in self._batches:
            self.equations.record(cells, state[places])
            found.append((cells, self.equations.diffused(cells)))
        return found
