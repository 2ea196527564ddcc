"""Numbers that may be formulas of the parameters: a reaction's `change`, and the parameters themselves."""

import math
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from crom_cli.config.document import KeyPath
from crom_cli.config.dual_numbers import evaluate
from crom_cli.config.formula import Formula

Coefficient = float | str  # a number, or a formula


class CoefficientError(ValueError):
    """A formula of the parameters has no value. `keys` lead to it."""

    def __init__(self, keys: KeyPath, message: str) -> None:
        super().__init__(message)
        self.keys = keys


def names_in(coefficient: Coefficient, known: Collection[str]) -> list[str]:
    return Formula.parse(coefficient, known).names if isinstance(coefficient, str) else []


def parameter_values(parameters: Mapping[str, Coefficient], species: Collection[str]) -> dict[str, float]:
    """Work out each parameter after those that it names. Raises CoefficientError."""
    needs = {
        name: _parsed(text, parameters, species, ("parameters", name)).names
        for name, text in parameters.items()
        if isinstance(text, str)
    }
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"depends on itself ({' needs '.join(cycle)}); make one of these a number"
        raise CoefficientError(("parameters", cycle[0]), message) from None
    values = {name: value for name, value in parameters.items() if not isinstance(value, str)}
    for name in order:
        values[name] = _value_of(parameters[name], values, species, ("parameters", name))
    return {name: values[name] for name in parameters}


def change_values(
    number: int, change: Mapping[str, Coefficient], parameters: Mapping[str, float], species: Collection[str]
) -> list[float]:
    """Work out how the reaction of this number changes each of the species. Raises CoefficientError."""
    keys = ("reactions", number, "change")
    return [_value_of(change.get(name, 0.0), parameters, species, (*keys, name)) for name in species]


def _value_of(
    coefficient: Coefficient, parameters: Mapping[str, float], species: Collection[str], keys: KeyPath
) -> float:
    if not isinstance(coefficient, str):
        return coefficient
    formula = _parsed(coefficient, parameters, species, keys)
    value = float(evaluate(formula, parameters).value)
    if not math.isfinite(value):
        where = ", ".join(f"{name} = {parameters[name]:g}" for name in formula.names)
        raise CoefficientError(keys, f"'{coefficient:.80}' is not finite" + (f" where {where}" if where else ""))
    return value


def _parsed(text: str, parameters: Collection[str], species: Collection[str], keys: KeyPath) -> Formula:
    try:
        formula = Formula.parse(text, [*parameters, *species])
    except ValueError as error:
        raise CoefficientError(keys, f"is neither a number nor a formula of the parameters: {error}") from None
    for name in formula.names:
        if name in species:
            raise CoefficientError(keys, f"is the same everywhere, so it cannot use the species '{name}'; a 'rate' can")
    return formula
