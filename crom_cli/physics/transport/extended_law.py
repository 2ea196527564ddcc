"""A rate law, extended by a straight line below 0 in each species that cannot be negative.

A solution dips under 0 by its error, and Newton's steps by more. There a law may have no value, a pole, or a second
solution. The line is the tangent, or for a root the chord from 0 to a floor just above it.
"""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.dual_numbers import Dual, evaluate
from crom_cli.config.formula import Formula

_MOST_ROOTS = 4  # in one law, as each doubles its cost

Values = Mapping[str, Any]  # by the name of each species and parameter


class ExtendedLaw(NamedTuple):
    law: Formula
    floors: Mapping[str, float]  # of each species in it: just above 0 under a root, else 0, or −∞ for no line

    def at(self, values: Values, by: Set[str]) -> Dual:
        """Evaluate the law with its derivatives by the names in `by`."""
        low = [name for name, floor in self.floors.items() if (values[name] < floor).any()]
        roots = [name for name in low if self.floors[name] > 0][:_MOST_ROOTS]
        others = [name for name in low if name not in roots]
        if np.all(sum(values[name] < 0 for name in roots) <= 1):
            return self._by_chords(values, by, roots, others)
        return self._without_cross_terms(values, by, roots, others)

    def _without_cross_terms(self, values: Values, by: Set[str], roots: list[str], others: list[str]) -> Dual:
        """Add up what each root's negative part does alone. A product of two would take more of what is not there."""
        raised = {name: np.maximum(values[name], 0) for name in roots}
        terms = [(1 - len(roots), raised), *((1, raised | {name: values[name]}) for name in roots)]
        value: Any = 0.0
        partials: dict[str, Array] = {}
        for weight, own in terms:
            found = self._by_chords({**values, **own}, by, roots, others)
            value = value + weight * found.value
            for name, partial in found.partials.items():
                is_free = own[name] == values[name] if name in own else True
                partials[name] = partials.get(name, 0.0) + weight * partial * is_free
        return Dual(value, partials)

    def _by_chords(self, values: Values, by: Set[str], roots: list[str], others: list[str]) -> Dual:
        """Evaluate the law with a chord below the floor of each of `roots`, and a tangent for the `others`."""
        if not roots:
            return self._by_tangents(values, by, others)
        name, *rest = roots
        given = values[name]
        floor = self.floors[name]
        above = self._by_chords({**values, name: np.maximum(given, floor)}, by, rest, others)
        at_zero = self._by_chords({**values, name: 0 * given}, by - {name}, rest, others)
        is_low = given < floor
        share = given / floor

        def along(high: Array, low: Array) -> Array:
            return np.where(is_low, low + share * (high - low), high)

        partials = {
            other: along(above.partials[other], partial)
            for other, partial in at_zero.partials.items()
            if other in above.partials
        }
        if name in by:
            partials[name] = np.where(is_low, (above.value - at_zero.value) / floor, above.partials[name])
        return Dual(along(above.value, at_zero.value), partials)

    def _by_tangents(self, values: Values, by: Set[str], low: list[str]) -> Dual:
        """Evaluate the law with its tangent below the floor of each species in `low`."""
        raised = {name: np.maximum(values[name], self.floors[name]) for name in low}
        value, partials = evaluate(self.law, {**values, **raised}, {*by, *low})
        for name in low:
            below = values[name] - raised[name]
            value = value + np.where(below < 0, partials[name] * below, 0)
        return Dual(value, partials)
