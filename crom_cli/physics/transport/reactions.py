"""The nonlinear term of a block of species, −Σ change ∫ v rate, in the fluid and on the obstacles."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array, Matrix, applied
from crom_cli.config.species import PLACES, Place
from crom_cli.coupling.component import cached_on_component
from crom_cli.coupling.solution import Field, States
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.component import QuadraturePoints, TransportComponent
from crom_cli.physics.transport.surfaces import Surfaces
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.solvers.ranks import Ranks


class _Source(NamedTuple):
    """One reaction at one set of points. Its mappings are by a species' place in the block."""

    place: Place
    points: QuadraturePoints
    gains: dict[int, Array]  # what multiplies the rate, for (cells, points)
    rate: Array  # (cells, points)
    partials: dict[int, Array]  # the rate's partial derivatives


@cached_on_component
def point_products(component: TransportComponent, points: QuadraturePoints, dtype: type) -> Matrix:
    return points.products(component.advection.pattern).astype(dtype)


class Reactions:
    """The reaction terms of a block. Its methods take cells of one type, with their states (cells, block, unknowns).

    kinetics: the problem's, unless a solver has put gentler ones in their place.
    fault: where a rate was not finite, since the last `start`.
    time_step: Δt and the states c₀ before it. They add ∫ v (c − c₀) / Δt, which makes a step of backward Euler.
    """

    def __init__(self, known: Field, boundary: BoundaryValues, block: Sequence[int]) -> None:
        """`known` gives the species outside the block."""
        self._known = known
        self._grid = known.problem.grid
        self.kinetics = known.problem.kinetics
        self._is_pinned = boundary.is_pinned
        self._block = list(block)
        is_acting = self.kinetics.changes[:, self._block].any(axis=1)
        self._others = set(np.flatnonzero(self.kinetics.uses[is_acting].any(axis=0)).tolist()).difference(block)
        self.fault: str | None = None
        self.time_step: tuple[float, States] | None = None

    def start(self, state: Array) -> None:
        """Begin the terms at a system's state. A fault that has spoiled that state stays the one to report."""
        if np.isfinite(state).all():
            self.fault = None

    def check_jacobians(self, ranks: Ranks) -> None:
        """Fail on all ranks if a Jacobian since the last `start` is not finite, before MUMPS sees it."""
        if any(ranks.gather(self.fault)):
            raise NotConvergedError("a rate has no derivative")

    def _by_species(self, cells: Array, states: Array) -> dict[int, Array]:
        """Return the states of every species that the block's rates use."""
        found = {species: states[:, own] for own, species in enumerate(self._block)}
        if self._others:
            known = self._known.rows(cells)
            found |= {species: known[:, species] for species in self._others}
        return found

    def _sources(self, surfaces: Surfaces, cells: Array, states: Array, with_partials: bool) -> Iterator[_Source]:
        """Yield each reaction that acts on the block, at each set of points, and note any that is not finite."""
        kinetics = self.kinetics
        by_species = self._by_species(cells, states)
        by = self._block if with_partials else []
        for place, points in surfaces.quadratures:
            numbers = kinetics.acting(place, self._block)
            if with_partials:
                numbers = [number for number in numbers if kinetics.uses[number, self._block].any()]
            values = {
                species: applied(points.values, by_species[species]) + kinetics.datum[species]
                for species in np.flatnonzero(kinetics.uses[numbers].any(axis=0)).tolist()
            }
            shape = (len(cells), len(points.weights))
            for number in numbers:
                rate, by_name = kinetics.rate(number, values, by)
                rate = np.broadcast_to(rate, shape)
                names = enumerate(kinetics.names[species] for species in by)
                partials = {own: np.broadcast_to(by_name[name], shape) for own, name in names if name in by_name}
                what = "the derivative of the rate" if with_partials else "the rate"
                for terms in partials.values() if with_partials else [rate]:
                    self._check(number, what, terms, cells, values)
                yield _Source(place, points, self._gains(number, surfaces.component, points, cells), rate, partials)

    def _gains(
        self, number: int, component: TransportComponent, points: QuadraturePoints, cells: Array
    ) -> dict[int, Array]:
        """Return how a reaction changes each species of the block, which is not at all where that is pinned."""
        gains = {}
        for own, species in enumerate(self._block):
            gain = self.kinetics.changes[number, species]
            if gain:
                is_pinned = self._is_pinned[cells, : len(component.constants), species]
                is_free = ~is_pinned @ applied(points.values, component.constants) if is_pinned.any() else 1
                gains[own] = gain * is_free
        return gains

    def _check(self, number: int, what: str, terms: Array, cells: Array, values: dict[int, Array]) -> None:
        if self.fault or np.isfinite(terms).all():
            return
        kinetics = self.kinetics
        row, point = np.argwhere(~np.isfinite(terms))[0]
        law = kinetics.laws[number]
        here = {**kinetics.parameters, **{kinetics.names[species]: own[row, point] for species, own in values.items()}}
        place = self._grid.describe(int(cells[row]))
        if law.names:
            place += ", where " + ", ".join(f"{name} = {here[name]:.4g}" for name in law.names)
        self.fault = f"{what} of reactions[{number}], '{law.text:.80}', is not finite in {place}"

    def residual(self, surfaces: Surfaces, cells: Array, states: Array) -> Array:
        residual = np.zeros(states.shape)
        for source in self._sources(surfaces, cells, states, with_partials=False):
            for own, gain in source.gains.items():
                residual[:, own] -= applied(source.points.values.T, gain * source.points.weights * source.rate)
        if self.time_step:
            length, before = self.time_step
            residual += applied(surfaces.component.mass, states - self._grid.rows(before, cells)) / length
        return residual

    def jacobians(self, surfaces: Surfaces, cells: Array, states: Array, dtype: type) -> dict[tuple[int, int], Array]:
        """Return (cells, entries at the component's pattern), by the places in the block of an equation and unknown."""
        component = surfaces.component
        at_points: dict[tuple[QuadraturePoints, int, int], Array] = {}
        for source in self._sources(surfaces, cells, states, with_partials=True):
            for own, gain in source.gains.items():
                for other, partial in source.partials.items():
                    key = source.points, own, other
                    at_points[key] = at_points.get(key, 0) - gain * partial
        blocks: dict[tuple[int, int], Array] = {}
        for (points, own, other), values in at_points.items():
            entries = applied(point_products(component, points, dtype).T, values.astype(dtype))
            blocks[own, other] = blocks[own, other] + entries if (own, other) in blocks else entries
        if self.time_step:
            mass = component.mass[component.advection.pattern] / self.time_step[0]
            for own in range(len(self._block)):
                blocks[own, own] = blocks.get((own, own), 0) + np.tile(mass.astype(dtype), (len(cells), 1))
        return blocks

    def totals(self, surfaces: Surfaces, cells: Array, states: Array) -> dict[Place, Array]:
        """Return what the reactions in each place add: (cells, block)."""
        totals = {place: np.zeros(states.shape[:2]) for place in PLACES}
        for source in self._sources(surfaces, cells, states, with_partials=False):
            for own, gain in source.gains.items():
                totals[source.place][:, own] += (gain * source.rate) @ source.points.weights
        return totals
