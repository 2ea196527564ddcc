"""Engineering answers in physical units. Each is a linear functional of the coefficients: no field is rebuilt."""

from functools import cached_property

import numpy as np

from crom_cli.arrays import Array
from crom_cli.domain.grid import Kind
from crom_cli.fem.cell_topology import weights_within, within
from crom_cli.physics.flow.array_fields import FlowFields
from crom_cli.physics.flow.fields import symbols, velocity_of
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.units import plate_drag
from crom_cli.topology import Side


class Quantities:
    """The forces, flow rates and pressures of a flow. A `part` of the outer boundary is flags (cells, sides)."""

    def __init__(self, solution: FlowSolution, fields: FlowFields) -> None:
        self._solution = solution
        self._fields = fields
        self._units = fields.units
        self._grid = solution.grid

    def _background_on(self, cells: Array, side: Side, weights: Array) -> Array:
        """Integrate the background pressure along a side, with `weights` (points, ...) at its rule's points."""
        if not self._units.has_background:
            return np.zeros((len(cells), *weights.shape[1:]))
        points = self._grid.side_points(cells, side, self._solution.components[0].traces[side].rule.points)
        return self._units.background(points) @ weights / self._units.pressure

    def on_side(self, side: Side) -> Array:
        return self._grid.on_boundary & np.array([other == side for other in self._grid.box.sides])

    def on_segment(self, number: int) -> Array:
        return np.asarray(self._grid.segment == number)

    @cached_property
    def _side_forces(self) -> Array:
        """The force on each side's wall part, from the same flux γu − t as on obstacles: (cells, sides, d)."""
        solution = self._solution
        grid = self._grid
        forces = np.zeros((*grid.kind.shape, grid.box.dimension))
        for item in solution.problem.interfaces.types:
            component = solution.components[item.component]
            for side, trace in component.traces.items():
                is_blocked = item.side_openings[side] != component.topology.wet[side]
                cells = item.cells if is_blocked else item.cells[grid.kind[item.cells, side.index] == Kind.WALL]
                if len(cells):
                    states = solution.states[item.component][grid.rank_in_group[cells]].T
                    shape = (len(trace.penalty), side.dimension, -1)
                    velocity = (trace.velocity @ states).reshape(shape)
                    traction = (trace.traction @ states).reshape(shape)
                    flux = solution.penalty_factor * trace.penalty[:, None, None] * velocity - traction
                    is_wall = ~within(item.side_openings[side] if is_blocked else (), trace.rule.points).any(axis=1)
                    weights = is_wall * weights_within(component.topology.wet[side], trace.rule)
                    forces[cells, side.index] = np.tensordot(weights, flux, 1).T
                    forces[cells, side.index] += np.outer(self._background_on(cells, side, weights), side.normal)
        return forces * self._units.force

    @cached_property
    def cell_forces(self) -> Array:
        """The force on each cell's obstacles, with their flat faces that the neighbours' fluid wets: (cells, d)."""
        on_faces = self._grid.across(self._side_forces) * (self._grid.kind == Kind.FLUID)[..., None]
        inside = self._solution.per_cell(lambda component: component.force) + self._buoyancy()
        return inside * self._units.force + on_faces.sum(axis=1)

    def _buoyancy(self) -> Array:
        """Return the background pressure's force on each cell's obstacles: ∫ ∇p in its fluid, less ∫ p n on sides."""
        grid = self._grid
        units = self._units
        forces = np.zeros(grid.places.shape)
        for index, cells in grid.groups.items():
            component = self._solution.components[index]
            if units.has_background and component.topology.has_obstacle:
                forces[cells] = component.volumes.sum() * np.array(units.weight or 0) / units.body_force
                for side, trace in component.traces.items():
                    weights = weights_within(component.topology.wet[side], trace.rule)
                    forces[cells] -= np.outer(self._background_on(cells, side, weights), side.normal)
        return forces

    @property
    def solid_force(self) -> Array:
        """The force on all the solid cells: (d,)."""
        return self._side_forces[(self._grid.kind == Kind.WALL) & ~self._grid.is_bounded].sum(axis=0)

    def _centroids(self) -> Array:
        """Return the centre of each cell's fluid, in cell widths: (cells, d)."""
        centroids = self._grid.origins
        for index, cells in self._grid.groups.items():
            moments = self._fields.bases[index].space.moments
            centroids[cells] += moments[:-1] / moments[-1]
        return centroids

    def cell_columns(self) -> dict[str, Array]:
        """Return the force on each cell's obstacles, and the means over its fluid."""
        box = self._grid.box
        means = self._solution.per_cell(lambda component: component.integrals / component.volumes.sum())
        means = self._fields.physical(means, self._centroids)
        names = [*(f"force_{axis}" for axis in box.axis_names), *(f"mean_{name}" for name in symbols(box.dimension))]
        return dict(zip(names, [*self.cell_forces.T, *means.T], strict=True))

    def flow_rate(self, part: Array) -> float:
        """Return the outward flow rate through a part of the outer boundary."""
        return float(self._solution.fluxes[part].sum() * self._units.flow_rate) + 0.0  # never −0

    @cached_property
    def _pressure_integrals(self) -> tuple[Array, Array]:
        """∫ p and ∫ 1 over the openings of each outer side, less those of closed pores: (cells, sides) each."""
        solution = self._solution
        grid = self._grid
        integrals, lengths = np.zeros((2, *grid.kind.shape))
        for index, cells in grid.groups.items():
            component = solution.components[index]
            for side, trace in component.traces.items():
                outer = cells[grid.on_boundary[cells, side.index]]
                wet = component.topology.wet[side]
                weights = trace.rule.weights[:, None] * within(wet, trace.rule.points)
                counts = solution.problem.regions.is_forced[outer][:, [opening.piece for opening in wet]]
                by_opening = solution.states[index][grid.rank_in_group[outer]] @ (trace.pressure.T @ weights)
                by_opening += self._background_on(outer, side, weights)
                integrals[outer, side.index] = (counts * by_opening).sum(axis=1)
                lengths[outer, side.index] = counts @ weights.sum(axis=0)
        return integrals, lengths

    def mean_pressure(self, part: Array) -> float | None:
        integrals, lengths = self._pressure_integrals
        integral = integrals[part].sum()
        length = lengths[part].sum()
        return float(integral / length * self._units.pressure) if length else None

    @cached_property
    def _throughput(self) -> float:
        return float(np.abs(self._solution.fluxes[self._grid.on_boundary]).sum() * self._units.flow_rate / 2)

    @cached_property
    def _net_flows(self) -> Array:
        """On each side of each cell, the sign of the net outflow through its port, or 0: (cells, sides)."""
        grid = self._grid
        rates = grid.by_segment(self._solution.fluxes)[:-1] * self._units.flow_rate
        return np.append(np.sign(rates) * (np.abs(rates) > 1e-9 * self._throughput), 0)[grid.segment]

    @property
    def pressure_drop(self) -> float | None:
        inlet = self.mean_pressure(self._net_flows < 0)
        outlet = self.mean_pressure(self._net_flows > 0)
        return None if inlet is None or outlet is None else inlet - outlet

    @property
    def mass_balance(self) -> float:
        return self.flow_rate(self._grid.on_boundary) / self._throughput if self._net_flows.any() else 0.0

    @cached_property
    def mean_velocity(self) -> Array:
        """The superficial velocity, which is the mean over fluid and solid alike: (d,)."""
        integrals = self._solution.per_cell(lambda component: velocity_of(component.integrals))
        return integrals.sum(axis=0) / self._grid.extent.prod() * self._units.velocity

    @property
    def body_force(self) -> Array:
        return self._solution.problem.body_force * self._units.body_force

    @property
    def momentum_imbalance(self) -> float:
        """The share by which the drag misses the body force, which it must balance if every side is periodic."""
        problem = self._solution.problem
        units = self._units
        if self._grid.is_bounded.any() or not problem.body_force.any() or problem.regions.is_closed.any():
            return 0.0
        volumes = np.array([component.volumes.sum() for component in self._solution.components])
        driving = self.body_force * volumes[self._grid.component].sum() * units.cell_size**units.dimension
        resisting = self.cell_forces.sum(axis=0) + self.solid_force
        mean_drag = plate_drag(units.cell_size, units.depth) * self.mean_velocity / units.velocity
        resisting += mean_drag * self._grid.extent.prod() * units.force
        return float(np.linalg.norm(resisting - driving) / np.linalg.norm(driving))

    @property
    def permeability(self) -> float | None:
        """Darcy's μ U·f / f·f, for the part f of the body force along periodic axes, if that is the only forcing."""
        problem = self._solution.problem
        units = self._units
        periodic = [
            side.axis for side, boundary in self._grid.side_types.items() if boundary == "periodic" and side.upper
        ]
        force = self.body_force[periodic] / (units.density or 1)
        if not force.any() or problem.inlet_velocities or problem.boundary_pressure.any():
            return None
        return float(units.viscosity * self.mean_velocity[periodic] @ force / (force @ force))
