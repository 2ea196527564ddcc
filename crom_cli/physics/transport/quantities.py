"""What enters, leaves and reacts of each species, in physical units and per unit depth."""

from functools import cached_property
from typing import Any

import numpy as np

from crom_cli.arrays import Array, applied, batches
from crom_cli.coupling.component import Trace
from crom_cli.domain.grid import Kind
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.advecting_flow import AdvectingFlow, boundary_outflow
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.extremes import Extremes
from crom_cli.physics.transport.reactions import Reactions
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.surfaces import surfaces_of
from crom_cli.topology import Side

_CELLS_AT_ONCE = 128
# Shares of the flow through all ports, chosen by hand.
_NO_FLOW = 1e-9  # round-off: a port with less has no flow-weighted mean
_SOME_FLOW = 0.01  # if the outlets' net flow is less, fluid enters through some of them


class Quantities:
    """The fluxes, means and balances of the species, which are on the last axis of each array.

    A `part` of the outer boundary is flags (cells, sides).
    """

    def __init__(self, solution: TransportSolution, flow: FlowSolution, extremes: Extremes) -> None:
        self._species = solution
        self._problem = solution.problem
        self._grid = solution.grid
        self._flow = flow
        self._extremes = extremes
        self._unit = flow.problem.units.flow_rate
        self._boundary = BoundaryValues(solution.problem)
        self._is_port = self._grid.is_bounded & np.isin(self._grid.kind, (Kind.VELOCITY, Kind.OUTFLOW))
        self._throughput = np.abs(flow.fluxes[self._is_port]).sum() / 2

    @cached_property
    def _advected(self) -> Array:
        """∫ c u·n on each side of a port, with the flow rate that the coupling conserves: (cells, sides, species)."""
        grid = self._grid
        found = np.zeros(self._species.diffused.shape)
        for index, group in grid.groups.items():
            for side, trace in self._species.components[index].traces.items():
                cells = group[self._is_port[group, side.index]]
                if len(cells):
                    found[cells, side.index] = self._advected_through(cells, side, trace)
        return found

    def _advected_through(self, cells: Array, side: Side, trace: Trace) -> Array:
        """Return ∫ c u·n on one side of some cells. The mean of c goes with the conserved flow rate.

        What enters through a feed counts at the feed's value, which takes in the diffusion there.
        """
        points = trace.rule.points
        weights = (trace.rule.weights * self._problem.interfaces.is_open(cells, side, points))[:, None]
        is_entering = boundary_outflow(self._flow, cells, side)[:, None] <= 0
        is_fed = self._boundary.is_feed[cells, side.index, :, None] & is_entering
        values = np.where(
            self._boundary.is_dirichlet[cells, side.index, :, None] | is_fed,
            self._boundary.at(cells, side, points),
            applied(trace.values, self._grid.rows(self._species.states, cells)),
        )
        means = (weights * values).sum(axis=-1) / np.maximum(weights.sum(axis=-1), 1e-300)
        outward = weights * AdvectingFlow.of(self._flow, cells).outward(side)[:, None]
        of_variation = (outward * (values - means[..., None])).sum(axis=-1)
        return np.asarray(of_variation + self._flow.fluxes[cells, side.index, None] * (means + self._problem.datum))

    @cached_property
    def _inside(self) -> tuple[Array, Array]:
        """What the fluid's reactions add in each cell, and what goes into its obstacles: (cells, species) each."""
        problem = self._problem
        species = self._species
        made, taken = np.zeros((2, self._grid.size, len(problem.fields)))
        reactions = Reactions(species, self._boundary, range(len(problem.fields)))
        for item in self._problem.interfaces.types:
            surfaces = surfaces_of(item, species.components)
            wall_flux = surfaces.walls @ surfaces.component.unit
            for cells in batches(item.cells, _CELLS_AT_ONCE):
                states = self._grid.rows(species.states, cells)
                totals = reactions.totals(surfaces, cells, states)
                on_obstacles = (problem.obstacle_values - problem.datum) * (wall_flux @ surfaces.component.unit)
                excess = states @ wall_flux - on_obstacles
                made[cells] = totals["fluid"]
                taken[cells] = problem.on_obstacles * problem.diffusivities * excess - totals["obstacles"]
        return made, taken

    @property
    def obstacle_fluxes(self) -> Array:
        """What goes into each cell's obstacles, in viscous units: (cells, species)."""
        return self._inside[1]

    def _by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self._problem.fields, (values + 0.0).tolist(), strict=True))

    def _mean(self, part: Array) -> Array | None:
        rate = self._flow.fluxes[part].sum()
        return self._advected[part].sum(axis=0) / rate if abs(rate) > _NO_FLOW * self._throughput else None

    def port_means(self, part: Array) -> dict[str, float | None]:
        """Return each species' flow-weighted (mixing-cup) mean over a part, or None if nothing flows through it."""
        means = self._mean(part)
        return dict.fromkeys(self._problem.fields) if means is None else {**self._by_name(means)}

    def port_fluxes(self, part: Array) -> dict[str, float]:
        """Return each species' outward flux through a part, by advection and diffusion."""
        return self._by_name(self._unit * (self._advected + self._species.diffused)[part].sum(axis=0))

    def cell_columns(self) -> dict[str, Array]:
        made, taken = self._inside
        kinds = {"mean": self._species.means, "production": self._unit * made, "obstacle_flux": self._unit * taken}
        kinds |= {"minimum": self._extremes.least, "maximum": self._extremes.greatest}
        return {
            f"species.{name}.{kind}": values[:, number] + 0.0
            for number, name in enumerate(self._problem.fields)
            for kind, values in kinds.items()
        }

    def _ports(self) -> tuple[Array, Array]:
        """Flag the inlets, which have values and let fluid in; and the outlets, which fix no values."""
        fluxes = self._flow.fluxes
        rates = self._grid.by_segment(fluxes)[self._grid.segment]
        is_dirichlet = self._boundary.is_dirichlet.any(axis=-1)
        inlets = self._is_port & (is_dirichlet | self._boundary.is_feed.any(axis=-1)) & (rates < 0)
        outlets = self._is_port & ~is_dirichlet & ~inlets
        if fluxes[outlets].sum() <= _SOME_FLOW * self._throughput:  # the fluid enters through some of them
            outlets &= rates > 0
        return inlets, outlets

    @cached_property
    def _above_baseline(self) -> Array:
        """What the flow advects outward, counted from the baseline: (cells, sides, species).

        Counted from 0, a temperature in kelvin would dwarf every other flux.
        """
        return np.asarray(self._advected - (self._flow.fluxes * self._is_port)[..., None] * self._species.baselines)

    @property
    def _through_walls(self) -> Array:
        """What diffuses out through each side that is on an outer wall: (sides, species)."""
        return np.asarray(self._species.diffused[self._grid.is_bounded & ~self._is_port])

    @cached_property
    def least_fluxes(self) -> Array:
        """The flux of each species that may be only the solver's error: (species,)."""
        return np.asarray(self._species.least_sizes * (self._throughput + self._problem.diffusivities) + 1e-300)

    @cached_property
    def supplies(self) -> Array:
        """What the inlets' flow, the reactions, the obstacles and the walls add of each species: (species,)."""
        made, taken = self._inside
        gains = np.vstack([-self._above_baseline[self._ports()[0]], made, -taken, -self._through_walls])
        signs = np.where(self._species.means.mean(axis=0) < self._species.baselines, -1, 1)
        return np.asarray(np.maximum(signs * gains, 0).sum(axis=0))

    @cached_property
    def balances(self) -> Array:
        """What leaves less what is made, over half the sum of all that enters, leaves and reacts: (species,)."""
        is_bounded = self._grid.is_bounded
        made, taken = self._inside
        terms = np.vstack([self._above_baseline[is_bounded], self._species.diffused[is_bounded], taken, -made])
        return np.asarray(terms.sum(axis=0) / np.maximum(np.abs(terms).sum(axis=0) / 2, self.least_fluxes))

    def reports(self) -> dict[str, dict[str, Any]]:
        """Return each species' keys of the JSON report."""
        problem = self._problem
        inlets, outlets = self._ports()
        made, taken = self._inside
        entering = self._mean(inlets)
        leaving = self._mean(outlets)
        fed = -self._advected[inlets].sum(axis=0)
        left = self._advected[self._is_port & ~inlets].sum(axis=0)
        is_converted = (problem.kinetics.changes < 0).any(axis=0) & (fed > 0)
        is_converted &= problem.kinetics.stays_positive | (self._extremes.least.min(axis=0) >= 0)
        is_converted &= ~problem.kinetics.is_temperature
        through_walls = self._through_walls.sum(axis=0)
        parts = (part for cells in self._grid.groups.values() for part in batches(cells, _CELLS_AT_ONCE))
        speed = max(AdvectingFlow.of(self._flow, cells).speeds.max() for cells in parts)
        return {
            name: {
                "outlet_mean": None if leaving is None else leaving[number] + 0.0,
                "inlet_mean": None if entering is None else entering[number] + 0.0,
                "conversion": 1 - left[number] / fed[number] if is_converted[number] else None,
                "production": self._unit * made[:, number].sum() + 0.0,
                "obstacle_flux": self._unit * taken[:, number].sum() + 0.0,
                "wall_flux": self._unit * through_walls[number] + 0.0,
                "balance": self.balances[number] + 0.0,
                "peclet": speed / problem.diffusivities[number],
                "minimum": self._extremes.least[:, number].min(),
                "maximum": self._extremes.greatest[:, number].max(),
            }
            for number, name in enumerate(problem.fields)
        }
