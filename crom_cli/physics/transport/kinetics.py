"""A case's reactions in viscous units, and what follows from their laws before any solve."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.dual_numbers import Dual, evaluate
from crom_cli.config.formula import Formula
from crom_cli.config.parameters import Coefficient
from crom_cli.config.species import Place, names_a_temperature
from crom_cli.physics.transport.extended_law import ExtendedLaw

# These were chosen by hand, not fitted.
_PROBES = 24  # states at which a law is tried, to learn how it behaves where a species is 0
_STEEP_FLOOR = 1e-4  # of a species' size: a root is a chord below this, about what a reduced solve resolves
_STEEPER = 3.0  # times its chord to the floor: a law that rises faster on the way there counts as a root
_UNDER_FLOOR = (1e-8, 1e-6, 1e-4, 1e-2)  # of the floor: where that rise is measured
_GUARD = 0.5  # of a law at the floor: less than this at 0 is what a guard such as max(a, 1e-9) leaves
_NEARLY_UNIFORM = 1e-2  # of its distance from the datum: single precision resolves a smaller variation too poorly
_MISJUDGED = 0.1  # of a species' guessed size: if it is smaller still, its floor is over 1e-3 of it, and is lowered


@dataclass(frozen=True, eq=False)
class Kinetics:
    """The rate laws of a case, and how each reaction changes each species."""

    names: Sequence[str]  # of the species
    laws: Sequence[Formula]
    places: Sequence[Place]
    changes: Array  # (reactions, species): the source is this times the rate
    stated_changes: Sequence[Mapping[str, Coefficient]]  # as the model has them
    parameters: Mapping[str, float]
    ranges: Array  # (species, 2): the least and the greatest value that is fixed or fed, or zeros
    sizes: Array | None = None  # (species,): for the floors, in place of `scales`
    fitted_datum: Array | None = None  # (species,): once a solution has settled it

    def scaled(self, factors: Array) -> "Kinetics":
        """Return the kinetics with each rate times its factor."""
        return replace(self, changes=self.changes * factors[:, None])

    @cached_property
    def uses(self) -> Array:
        """Whether each law names each species: (reactions, species)."""
        flags = [[name in law.names for name in self.names] for law in self.laws]
        return np.array(flags, bool).reshape(self.changes.shape)

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The sets of species that must be solved together, each needing only those before it.

        They are the strongly connected components of the graph of which species' source depends on which.
        """
        needs = ((self.changes != 0).T @ self.uses) | np.eye(len(self.names), dtype=bool)
        for _ in range(len(self.names).bit_length()):  # the transitive closure, by repeated squaring
            needs = needs @ needs
        order = np.argsort(needs.sum(axis=1), kind="stable")
        by_species = (tuple(np.flatnonzero(row).tolist()) for row in (needs & needs.T)[order])
        return [list(block) for block in dict.fromkeys(by_species)]

    def acting(self, place: Place, species: Sequence[int]) -> list[int]:
        """List the reactions in a place that change any of these species."""
        return [number for number, at in enumerate(self.places) if at == place and self.changes[number, species].any()]

    def exact_rate(self, number: int, values: Mapping[int, Array], by: Collection[int] = ()) -> Dual:
        """Evaluate a law as it was typed. `values` has each species that it names."""
        named = {self.names[species]: value for species, value in values.items()}
        return evaluate(self.laws[number], {**self.parameters, **named}, [self.names[species] for species in by])

    def runs_with(self, number: int, is_present: Array) -> bool:
        """Say whether a reaction has a rate when only the flagged species differ from 0."""
        values = {species: probes * is_present[species] for species, probes in self._probes.items()}
        return bool(np.any(self.exact_rate(number, values).value != 0))

    def rate(self, number: int, values: Mapping[int, Array], by: Collection[int] = ()) -> Dual:
        """Evaluate a law as the equations have it, with a straight line below each of its `floors`."""
        floors = {
            self.names[species]: self.floors[number, species] for species in np.flatnonzero(self.uses[number]).tolist()
        }
        named = {self.names[species]: value for species, value in values.items()}
        names = {self.names[species] for species in by}
        return ExtendedLaw(self.laws[number], floors).at({**self.parameters, **named}, names)

    def fitted_to(self, greatest: Array, block: Sequence[int]) -> "Kinetics | None":
        """Lower the floors of a block's species under roots that are far smaller than guessed, or return None."""
        guessed = self._sizes
        is_off = (self.floors > 0).any(axis=0) & (greatest > 0) & (greatest < _MISJUDGED * guessed)
        is_off &= np.isin(np.arange(len(guessed)), block)
        return replace(self, sizes=np.where(is_off, greatest, guessed)) if is_off.any() else None

    def with_fitted_datum(self, means: Array, variations: Array, block: Sequence[int]) -> "Kinetics | None":
        """Move the datum of a block's species that stay near one of their given values to that value, or return None.

        Such a species was expected to be used up, and is not: a reactant in excess, or an endothermic reaction's heat.
        """
        nearest = np.take_along_axis(self.ranges, np.abs(self.ranges - means[:, None]).argmin(axis=1)[:, None], 1)[:, 0]
        is_off = np.maximum(variations, np.abs(means - nearest)) < _NEARLY_UNIFORM * np.abs(means - self.datum)
        is_off &= np.isin(np.arange(len(means)), block)
        return replace(self, fitted_datum=np.where(is_off, nearest, self.datum)) if is_off.any() else None

    def with_floors_raised(self, factor: float) -> "Kinetics":
        """Return gentler kinetics, with the floors of the reactants multiplied by `factor`."""
        return replace(self, sizes=np.where(self._is_used_up, factor, 1) * self._sizes, fitted_datum=self.datum)

    def has_steep_law(self, block: Sequence[int]) -> bool:
        is_steep = (self.floors > 0) & (self.changes < 0) & self._is_used_up
        return bool(is_steep[:, block].any())

    def settled(self) -> "Kinetics":
        """Return the kinetics with the datum that it now has kept for good."""
        return replace(self, fitted_datum=self.datum)

    def amplifies(self, number: int, block: Sequence[int]) -> bool:
        """Say whether a reaction's change of any of these species can make it faster, as its heat does."""
        partials = self.exact_rate(number, self._probes, block).partials
        return any(np.any(self.changes[number, item] * partials.get(self.names[item], 0.0) > 0) for item in block)

    def stiffness(self, block: Sequence[int], values: Array | None = None) -> Array:
        """Return how fast each reaction exchanges a block's species, as a first-order rate constant: (reactions,).

        It is the greatest over `values` (species, states), or else over all that the species may reach.
        """
        states = self._probes if values is None else dict(enumerate(values))
        found = np.zeros(len(self.laws))
        for number in np.flatnonzero(np.count_nonzero(self.changes[:, block], axis=1) > 1).tolist():
            partials = self.exact_rate(number, states, block).partials
            for species in block:
                sizes = np.abs(self.changes[number, species] * partials.get(self.names[species], 0.0))
                found[number] = max(found[number], np.max(sizes, where=np.isfinite(sizes), initial=0))
        return found

    @cached_property
    def scales(self) -> Array:
        """A guess at each species' size: (species,)."""
        sizes = np.abs(self.ranges).max(axis=1)
        return np.where(sizes > 0, sizes, min(sizes[sizes > 0], default=1.0))

    @cached_property
    def _probes(self) -> dict[int, Array]:
        """States spread evenly over what the species may reach."""
        steps = np.outer(np.sqrt(np.arange(len(self.names)) + np.pi), np.arange(1, _PROBES + 1)) % 1
        low = np.minimum(self.ranges[:, :1], 0)
        return dict(enumerate(low + (np.maximum(self.ranges[:, 1], self.scales)[:, None] - low) * steps))

    @cached_property
    def _at_zero(self) -> tuple[Array, Array]:
        """Each law's value and partial derivative where one species is 0: (reactions, species, probes) each."""
        values, partials = np.zeros((2, *self.changes.shape, _PROBES))
        for number, species in zip(*np.nonzero(self.uses | (self.changes != 0)), strict=True):
            found = self.exact_rate(number, self._probes | {species: np.zeros(_PROBES)}, [species])
            values[number, species] = found.value
            partials[number, species] = found.partials.get(self.names[species], 0)
        return values, partials

    @cached_property
    def _is_steep(self) -> Array:
        """Whether each law rises like a root from where a species is 0: (reactions, species).

        Its derivative there does not tell, as a guard may hide the root, and a / (K + a) with a tiny K is as hard.
        Such laws count only for a species that one of them takes, and so may bring to 0 within the array.
        """
        values, partials = self._at_zero
        is_root = ~np.isfinite(partials).all(axis=-1)
        found = is_root | self._is_guarded
        for number, species in np.argwhere(self.uses & ~found).tolist():
            at = _STEEP_FLOOR * self._sizes[species] * np.array([*_UNDER_FLOOR, 1])[:, None]
            at_zero = values[number, species]
            with np.errstate(all="ignore"):
                rises = np.abs(self.exact_rate(number, self._probes | {species: at}).value - at_zero)
                chords = np.where(rises > 1e-9 * np.abs(at_zero), rises, 0) / at  # a smaller rise may be round-off
            found[number, species] = (chords[:-1] > _STEEPER * chords[-1]).any()
        runs_out = (found & (self.changes < 0)).any(axis=0)
        return np.asarray((is_root | (found & runs_out)) & np.isfinite(values).all(axis=-1))

    @property
    def _sizes(self) -> Array:
        return self.scales if self.sizes is None else self.sizes

    @cached_property
    def _is_guarded(self) -> Array:
        """Whether each law would be 0 where a species is, but for a guard: (reactions, species)."""
        at_zero = np.abs(self._at_zero[0])
        found = self.uses & at_zero.any(axis=-1)
        for number, species in np.argwhere(found).tolist():
            at_floor = self._at_floor(number, species)
            found[number, species] = (at_zero[number, species] <= _GUARD * np.abs(at_floor)).all()
        return np.asarray(found)

    @cached_property
    def stays_positive(self) -> Array:
        """Whether a species has no negative value to start from, and no reaction that takes it at 0: (species,)."""
        is_acting = (self.changes != 0) & ~self._is_guarded
        sources = np.where(is_acting[..., None], self._at_zero[0], 0) * np.sign(self.changes)[..., None]
        return np.asarray((self.ranges[:, 0] >= 0) & (sources >= 0).all(axis=(0, 2)))

    @cached_property
    def divides_by(self) -> Array:
        """Whether a law is flat near a species' 0 but has no derivative there, like exp(−E/T): (reactions, species)."""
        found = np.asarray((np.isfinite(self._at_zero[0]) & np.isnan(self._at_zero[1])).all(axis=-1))
        for number, species in np.argwhere(found).tolist():
            found[number, species] = (self._at_floor(number, species) == self._at_zero[0][number, species]).all()
        return found

    def _at_floor(self, number: int, species: int) -> Array:
        return np.asarray(self.exact_rate(number, self._probes | {species: _STEEP_FLOOR * self.scales[species]}).value)

    @property
    def is_temperature(self) -> Array:
        """Whether a species seems to be one, by its name or by an Arrhenius law: (species,)."""
        return np.logical_or(self.divides_by.any(axis=0), list(map(names_a_temperature, self.names)))

    @property
    def multiplies(self) -> Array:
        """Whether a trace of a species makes more of itself: (species,)."""
        return np.asarray((np.sign(self.changes)[..., None] * np.nan_to_num(self._at_zero[1]) > 0).any(axis=(0, 2)))

    @cached_property
    def floors(self) -> Array:
        """The value of each species below which each law is a straight line: (reactions, species).

        It is just above 0 under a root, 0 otherwise, and −∞ for a species that may be negative.
        """
        return np.where(self.stays_positive, _STEEP_FLOOR * self._sizes * self._is_steep, -np.inf)

    @property
    def _is_used_up(self) -> Array:
        """Whether a reaction takes a species, and stops where there is none: (species,)."""
        stops = (self._at_zero[0] == 0).all(axis=-1) | self._is_guarded
        return np.asarray(self.stays_positive & ((self.changes < 0) & stops & ~self.divides_by).any(axis=0))

    @cached_property
    def datum(self) -> Array:
        """What each species is solved relative to, so that a temperature in kelvin costs no accuracy: (species,).

        Until it is fitted, it is 0 for one that is used up, and otherwise the given value nearest to 0.
        """
        if self.fitted_datum is not None:
            return self.fitted_datum
        return np.where(self._is_used_up, 0.0, np.clip(0.0, *self.ranges.T))
