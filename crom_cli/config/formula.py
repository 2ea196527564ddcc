"""Parse a formula, such as a rate law, into postfix arithmetic. Nothing in it is ever run as code.

SymPy reads a formula with `eval`, works out a power such as 9^9^9 exactly, and takes longer to import than a prediction
takes. Python's own parser reserves words, such as `lambda`, that are valid names here.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from crom_cli.config import limits
from crom_cli.errors import suggestion

FUNCTIONS = {  # with the number of their arguments
    **dict.fromkeys(("exp", "log", "ln", "log10", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("min", "max", "pow"), 2),
}
CONSTANTS = {"pi": math.pi}
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>{NAME})|(?P<sign>\*\*|\S)")
_TYPESET = str.maketrans("−–×·⋅∗÷", "--****/")
_SHOWN = 30  # the characters that a message quotes on each side of a fault


class Step(NamedTuple):
    """One instruction of a stack machine.

    It pushes a number or a name's value, or replaces the top `operands` values by the result of an operation.
    """

    what: float | str
    operands: int = 0


@dataclass(frozen=True)
class Formula:
    """A formula, as text and as steps in postfix order."""

    text: str
    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str, known: Collection[str]) -> "Formula":
        """Parse a formula in the `known` names. Raise ValueError with a message that points at any fault."""
        if len(text) > limits.RATE_LENGTH:
            raise ValueError(f"has {len(text):,} characters, and the limit is {limits.RATE_LENGTH:,}")
        return cls(text, _Parser(text, known).parse())

    @property
    def names(self) -> list[str]:
        """The species and parameters in the formula, in the order of their first use."""
        return list(dict.fromkeys(what for what, operands in self.steps if isinstance(what, str) and not operands))


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """A recursive-descent parser. Powers group from the right, and bind more tightly than a sign before them."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self._text = re.sub(r"\s", " ", text)
        self._known = known
        self._depth = 0
        found = _TOKEN.finditer(text.translate(_TYPESET))
        tokens = [_Token(item.lastgroup or "", item[0], item.start()) for item in found]
        self._remaining = [_Token("end", "", len(text)), *reversed(tokens)]
        self._steps: list[Step] = []

    def parse(self) -> tuple[Step, ...]:
        self._sum()
        self._expect("")
        return tuple(self._steps)

    def _fault(self, token: _Token, fault: str, remedy: str) -> ValueError:
        before = self._text[: token.start]
        after = self._text[token.start + len(token.text) :]
        if len(before) > _SHOWN:
            before = "…" + before[-_SHOWN:]
        if len(after) > _SHOWN:
            after = after[:_SHOWN] + "…"
        return ValueError(f"{fault} at character {token.start + 1}, in '{before}>>{token.text}<<{after}'; {remedy}")

    def _take(self, *texts: str) -> str | None:
        """Consume and return the next token if it is one of `texts`."""
        return self._remaining.pop().text if self._remaining[-1].text in texts else None

    def _expect(self, text: str) -> None:
        """Consume the next token, which must be `text`. The empty text is the end of the formula."""
        token = self._remaining[-1]
        if token.text == text:
            self._remaining.pop()
        elif token.kind in ("number", "name") or token.text == "(":
            raise self._fault(token, "an operator is missing", "write a product with *")
        elif token.text == "," and not text:
            raise self._fault(token, "a stray comma", "write decimals with a point")
        elif token.kind == "end" or token.text in "(),":
            raise self._fault(token, f"expected '{text}'" if text else "a stray bracket", "check the brackets")
        else:
            raise self._fault(token, "an unknown sign", "a formula has numbers, names, + - * / ^ and round brackets")

    def _sum(self) -> None:
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._steps.append(Step(sign, 2))

    def _product(self) -> None:
        self._factor()
        while sign := self._take("*", "/"):
            self._factor()
            self._steps.append(Step(sign, 2))

    def _factor(self) -> None:
        self._depth += 1
        if self._depth > limits.RATE_DEPTH:
            raise self._fault(
                self._remaining[-1], f"nested deeper than the limit of {limits.RATE_DEPTH}", "simplify it"
            )
        if sign := self._take("+", "-"):
            self._factor()
            if sign == "-":
                self._steps.append(Step("-", 1))
        else:
            self._operand()
            if self._take("^", "**"):
                self._factor()
                self._steps.append(Step("pow", 2))
        self._depth -= 1

    def _operand(self) -> None:
        token = self._remaining.pop()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self._fault(token, "a number is too large", "use other units")
            self._steps.append(Step(float(token.text)))
        elif token.text == "(":
            self._sum()
            self._expect(")")
        elif token.kind != "name":
            raise self._fault(token, "expected a number or a name", "write a formula, such as k * a / (1 + a)")
        elif token.text in self._known or token.text in CONSTANTS:
            self._steps.append(Step(token.text if token.text in self._known else CONSTANTS[token.text]))
        elif self._take("("):
            self._call(token)
        elif token.text in FUNCTIONS:
            raise self._fault(token, "a function has no argument", f"write {token.text}(…)")
        else:
            hint = suggestion(token.text, self._known)
            raise self._fault(token, f"unknown name '{token.text}'", f"add it to 'species' or 'parameters', or {hint}")

    def _call(self, name: _Token) -> None:
        function = name.text.lower()
        if function not in FUNCTIONS:
            raise self._fault(name, f"unknown function '{name.text}'", suggestion(function, FUNCTIONS))
        self._sum()
        count = 1
        while self._take(","):
            self._sum()
            count += 1
        self._expect(")")
        if count != FUNCTIONS[function]:
            raise self._fault(name, f"a function has {count} argument(s)", f"{function} takes {FUNCTIONS[function]}")
        self._steps.append(Step(function, count))
