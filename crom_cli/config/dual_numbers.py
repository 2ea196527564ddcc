"""A formula's value and its exact derivatives, by forward-mode automatic differentiation with dual numbers."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from crom_cli.config.formula import Formula

Number = Any  # an array, or a NumPy scalar


class Dual(NamedTuple):
    """A dual number: a value with its partial derivatives."""

    value: Number
    partials: dict[str, Number]  # by name; one that is left out is zero


def _power_derivative(_: Number, x: Number, y: Number) -> Number:
    return np.where(y == 0, 0.0, y * x ** (y - 1))


# By sign and count of operands: the function, and its derivative by each operand, from its value f and the operands.
_OPERATIONS: dict[tuple[str, int], tuple[Callable[..., Number], ...]] = {
    ("+", 2): (np.add, lambda f, x, y: 1.0, lambda f, x, y: 1.0),
    ("-", 2): (np.subtract, lambda f, x, y: 1.0, lambda f, x, y: -1.0),
    ("*", 2): (np.multiply, lambda f, x, y: y, lambda f, x, y: x),
    ("/", 2): (np.divide, lambda f, x, y: 1 / y, lambda f, x, y: -f / y),
    ("pow", 2): (lambda x, y: x**y, _power_derivative, lambda f, x, y: np.where(f == 0, 0.0, f * np.log(x))),
    ("min", 2): (np.minimum, lambda f, x, y: 1.0 * (x < y), lambda f, x, y: 1.0 * (x >= y)),
    ("max", 2): (np.maximum, lambda f, x, y: 1.0 * (x > y), lambda f, x, y: 1.0 * (x <= y)),
    ("-", 1): (np.negative, lambda f, x: -1.0),
    ("exp", 1): (np.exp, lambda f, x: f),
    ("log", 1): (np.log, lambda f, x: 1 / x),
    ("ln", 1): (np.log, lambda f, x: 1 / x),
    ("log10", 1): (np.log10, lambda f, x: 1 / (np.log(10) * x)),
    ("sqrt", 1): (np.sqrt, lambda f, x: 0.5 / f),
    ("abs", 1): (np.abs, lambda f, x: np.where(x < 0, -1.0, 1.0)),
    ("sin", 1): (np.sin, lambda f, x: np.cos(x)),
    ("cos", 1): (np.cos, lambda f, x: -np.sin(x)),
    ("tan", 1): (np.tan, lambda f, x: 1 + f * f),
    ("sinh", 1): (np.sinh, lambda f, x: np.cosh(x)),
    ("cosh", 1): (np.cosh, lambda f, x: np.sinh(x)),
    ("tanh", 1): (np.tanh, lambda f, x: 1 - f * f),
}
_STEEP = ("sqrt", "pow")  # finite where their derivative is not


def evaluate(formula: Formula, values: Mapping[str, Number], by: Collection[str] = ()) -> Dual:
    """Evaluate a formula with its derivatives by the names in `by`. What is undefined comes out as NaN or infinite."""
    stack: list[Dual] = []
    with np.errstate(all="ignore"):
        for what, count in formula.steps:
            if not isinstance(what, str):
                stack.append(Dual(np.float64(what), {}))
            elif not count:
                stack.append(Dual(np.asarray(values[what], float), {what: 1.0} if what in by else {}))
            else:
                stack[-count:] = [_combined(what, stack[-count:])]
    return stack[0]


def _combined(sign: str, operands: list[Dual]) -> Dual:
    """Apply one operation to dual numbers, by the chain rule."""
    function, *derivatives = _OPERATIONS[sign, len(operands)]
    arguments = [operand.value for operand in operands]
    value = function(*arguments)
    partials: dict[str, Number] = {}
    for operand, derivative in zip(operands, derivatives, strict=True):
        outer = derivative(value, *arguments) if operand.partials else None
        for name, inner in operand.partials.items():
            term = outer * inner
            if sign in _STEEP:  # sqrt(max(a, 0)) is flat below 0
                term = np.where(inner == 0, 0.0, term)
            partials[name] = partials[name] + term if name in partials else term
    return Dual(value, partials)
