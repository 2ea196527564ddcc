"""Rate laws, and the rest of what a file says of species."""

import math
from pathlib import Path

import pytest

from crom_cli.config import limits
from crom_cli.config.dual_numbers import evaluate
from crom_cli.config.formula import Formula
from crom_cli.config.load import load_case, load_model
from crom_cli.config.overrides import Override
from crom_cli.config.unit_mistakes import model_unit_mistakes
from crom_cli.errors import InputError

VALUES = {"a": 2.0, "k": 3.0, "K": 5.0, "lambda": 7.0, "θ": 0.5}
MODEL = """species: {a: {diffusivity: 1}}
parameters: {k: 1, K: 2}
reactions:
  - {rate: k * a / (1 + K * a), change: {a: -1}}
"""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k - a - 1", 0),
        ("K / a / 2", 1.25),
        ("1 + k * a ^ 2", 13),
        ("-a^2", -4),
        ("a ** -k", 0.125),
        ("a^k^2", 512),
        ("- -a * +k", 6),
        ("(1 + k)*(a)", 8),
        ("1.5e-1 + .5 + 2. + 1E2", 102.65),
        ("lambda × θ − k · a", -2.5),
        ("Exp(ln(a)) + log10(100) + min(a, k) * max(a, k) + pow(a, k)", 18),
        ("cos(pi)", -1),
        ("9^9^9^9", math.inf),
    ],
)
def test_a_law_means_what_it_does_on_paper(text, value):
    assert evaluate(Formula.parse(text, VALUES), VALUES).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k * exp(-1 / aa)", r"unknown name 'aa' at character 14, in 'k \* exp\(-1 / >>aa<<\)'.*did you mean 'a'"),
        ("A", "unknown name 'A'"),
        ("expp(a)", "unknown function 'expp'.*did you mean 'exp'"),
        ("2a", "an operator is missing at character 2"),
        ("k (1 + a)", "an operator is missing"),
        ("0,5 * a", "decimals with a point"),
        ("(a", r"expected '\)'"),
        ("a)", "a stray bracket"),
        ("a *", "expected a number or a name"),
        ("", "expected a number or a name"),
        ("exp", "has no argument"),
        ("max(a)", "max takes 2"),
        ("1e999", "too large"),
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("a.real", "an unknown sign"),
        ("a[0]", "an unknown sign"),
        ("a if k else K", "an operator is missing"),
        ("(" * 200 + "a" + ")" * 200, f"limit of {limits.RATE_DEPTH}"),
        ("-" * 900 + "a", f"limit of {limits.RATE_DEPTH}"),
        ("a" + "+a" * 500, "limit is 1,000"),
    ],
)
def test_a_fault_is_pointed_at(text, message):
    with pytest.raises(ValueError, match=message):
        Formula.parse(text, VALUES)


def model_from(text, *settings):
    Path("m.yaml").write_text(text)
    return load_model(Path("m.yaml"), map(Override.parse, settings))


def test_letter_case_tells_parameters_apart(scratch):
    assert model_from(MODEL, "parameters.K=9").settings.parameters == {"k": 1, "K": 9}
    Path("c.yaml").write_text("layout: {rows: [empty]}\ninflow: {velocity: [1, 0]}\nparameters: {k: 4}")
    assert load_case(Path("c.yaml"), [Override.parse("parameters.K=9")]).settings.parameters == {"k": 4, "K": 9}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("K * a", "K * b", r"m.yaml:4: reactions\[0\].rate: unknown name 'b'"),
        ("{a: -1}", "{b: -1}", r"m.yaml:4: reactions\[0\].change.b: unknown species"),
        ("{a: -1}", "{A: -1}", "unknown species; did you mean 'a'"),
        ("k * a /", "max(a, 0) /", "put the rate in quotes"),
        ("K: 2", "k: 2", "the key 'k' is repeated"),
        ("K: 2", "K: 2, a: 1", "parameters.a: this is the name of a species"),
        ("K: 2", "K: 2, exp: 1", "the name of a function"),
        ("1}}\npar", "1}, pressure: {diffusivity: 1}}\npar", "a field of the flow"),
        ("1}}\npar", "1}, Na+: {diffusivity: 1}}\npar", "letters, digits and _"),
        ("diffusivity: 1", "diffusivity: 0", "species.a.diffusivity: must be greater than 0"),
        ("species: {a: {diffusivity: 1}}", "", "there is nothing to react"),
        ("reactions:", "sampling: {species: {b: {values: [0, 1]}}}\nreactions:", "sampling.species.b: unknown species"),
    ],
)
def test_a_mistake_names_its_line_and_key(scratch, old, new, message):
    with pytest.raises(InputError, match=message):
        model_from(MODEL.replace(old, new))


def test_a_parameter_that_is_in_no_law_is_a_likely_mistake(scratch):
    assert list(model_unit_mistakes(model_from(MODEL, "parameters.kk=3").settings)) == [
        "parameters.kk is in no rate law, so it does nothing"
    ]
