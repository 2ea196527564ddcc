"""Rate laws, and the rest of what a file says of species."""

import math
from pathlib import Path

import pytest

from crom_cli.config import limits
from crom_cli.config.dual_numbers import evaluate
from crom_cli.config.formula import Formula
from crom_cli.config.load import load_case, load_model
from crom_cli.config.overrides import Override
from crom_cli.config.parameters import parameter_values
from crom_cli.config.unit_mistakes import case_unit_mistakes
from crom_cli.errors import InputError
from tests.helpers import case_of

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
        ("K: 2", "K: 2 * kk", r"m.yaml:2: parameters.K: is neither a number nor a formula.*unknown name 'kk'"),
        ("K: 2", "K: 2 * a", "parameters.K: .* cannot use the species 'a'"),
        ("K: 2", "K: '2,5'", "has a comma"),
        ("K: 2", "K: nan", "parameters.K: must be a finite number"),
        ("K: 2", "K: 2 * j, j: K", r"depends on itself \((K needs j needs K|j needs K needs j)\)"),
        ("K: 2", "K: log(1 - k)", r"parameters.K: 'log\(1 - k\)' is not finite where k = 1"),
        ("{a: -1}", "{a: -a}", r"m.yaml:4: reactions\[0\].change.a: .* cannot use the species 'a'"),
        ("{a: -1}", "{a: 1 / (K - 2)}", r"reactions\[0\].change.a: .* is not finite where K = 2"),
        ("reactions:", "sampling: {species: {b: {values: [0, 1]}}}\nreactions:", "sampling.species.b: unknown species"),
    ],
)
def test_a_mistake_names_its_line_and_key(scratch, old, new, message):
    with pytest.raises(InputError, match=message):
        model_from(MODEL.replace(old, new))


def test_parameters_may_be_formulas_of_each_other_in_any_order(scratch):
    model = model_from(MODEL.replace("k: 1, K: 2", "k: A * exp(-E1 / 2), K: 2e0, E1: e2, e2: K^2, A: -3")).settings
    assert parameter_values(model.parameters, "a") == pytest.approx(
        {"k": -3 * math.exp(-2), "K": 2, "E1": 4, "e2": 4, "A": -3}
    )


def test_a_parameter_that_nothing_uses_is_a_likely_mistake(scratch):
    text = MODEL.replace("K: 2", "K: j, j: 2, nu: 1, idle: 2 * kk, kk: 3, by_case: 1").replace("{a: -1}", "{a: -nu}")
    case = case_of({"layout": {"rows": ["empty"]}, "inflow": {"velocity": [1, 0]}, "parameters": {"k": "by_case"}})
    assert list(case_unit_mistakes(model_from(text).settings, case.settings)) == [
        f"parameters.{name} is in no rate law or change, so it does nothing" for name in ("idle", "kk")
    ]


def test_setting_a_fixed_value_replaces_a_feed_and_the_reverse(scratch):
    Path("c.yaml").write_text(
        "layout: {rows: [empty]}\nboundaries: {left: [{name: feed, flow_rate: 1, feed: {a: 1, A: 2}}], right: outflow}"
    )

    def port(*settings):
        found = load_case(Path("c.yaml"), map(Override.parse, settings)).settings.boundaries.left[0]
        return found.flow_rate, found.feed, found.species

    assert port("boundaries.left.feed.flow_rate=3", "boundaries.left.feed.feed.A=4") == (3, {"a": 1, "A": 4}, None)
    assert port("boundaries.left.feed.species.A=4") == (1, {"a": 1}, {"A": 4})
    assert port("boundaries.left.feed.species={a: 4}") == (1, None, {"a": 4})
    assert port("boundaries.left.feed.species={a: 4}", "boundaries.left.feed.feed.a=5") == (1, {"a": 5}, {})
