import numpy as np
import pytest

from crom_cli.config.dual_numbers import evaluate
from crom_cli.config.formula import FUNCTIONS, Formula
from crom_cli.physics.transport.kinetics import Kinetics

LAWS = [
    *(f"{name}(a * b / 2{', b' * (count - 1)})" for name, count in FUNCTIONS.items()),
    *("-a + b - a * b", "a / (1 + b * a)^2", "2^a * b^b", "abs(a - b)", "max(a, b) * min(a, b)", "a^0 + b^1"),
]


@pytest.mark.parametrize("text", LAWS)
def test_derivatives_match_finite_differences(text):
    law, random = Formula.parse(text, "ab"), np.random.default_rng(0)
    values = dict(zip("ab", random.uniform(0.2, 1.5, (2, 50)), strict=True))
    for name, derivative in evaluate(law, values, "ab").partials.items():
        above, below = (evaluate(law, values | {name: values[name] + step}).value for step in (1e-6, -1e-6))
        np.testing.assert_allclose(derivative, (above - below) / 2e-6, rtol=1e-6, atol=1e-8)


def test_a_guarded_root_is_flat_below_zero():
    found = evaluate(Formula.parse("max(a, 0)^0.5 + sqrt(max(a, 0))", "a"), {"a": np.array([-1.0, 0, 4])}, "a")
    np.testing.assert_array_equal([found.value, found.partials["a"]], [[0, 0, 4], [0, 0, 0.5]])


def kinetics(reactions, ranges):
    names = list(ranges)
    changes = np.array([[change.get(name, 0.0) for name in names] for change in reactions.values()])
    laws = [Formula.parse(text, names) for text in reactions]
    return Kinetics(
        names,
        laws,
        ["fluid"] * len(laws),
        changes,
        list(reactions.values()),
        {},
        np.array(list(ranges.values()), float),
    )


def test_only_species_that_need_each_other_are_solved_together():
    reactions = {"T * a * b": {"a": -1, "b": -1, "c": 1}, "c": {"c": -1, "d": 1}, "e": {"T": 1}}
    assert kinetics(reactions, dict.fromkeys("dcbaTe", (0, 1))).blocks == [[5], [4], [2, 3], [1], [0]]
    cycle = {"a": {"b": 1}, "b": {"c": 1}, "c": {"d": 1}, "d": {"e": 1}, "e": {"a": 1}}
    assert kinetics(cycle, dict.fromkeys("abcde", (0, 1))).blocks == [[0, 1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("law", "low", "value"),
    [
        ("a / (1 + 2 * a)", 0, -0.5),  # along its tangent, and past its pole
        ("a^2", 0, 0),
        ("sqrt(a)", 0, -50),  # along its chord
        ("sqrt(max(a, 0))", 0, -50),  # a guard hides no root
        ("a / (1e-9 + a)", 0, -5000 / (1 + 1e-5)),  # and this is as steep as one
        ("a^2", -1, 0.25),  # it may be negative
        ("1 + a^2", 0, 1.25),  # likewise, as it is taken at 0
    ],
)
def test_a_law_leaves_its_formula_only_where_the_species_cannot_go(law, low, value):
    found = kinetics({law: {"a": -1}}, {"a": (low, 1)}).rate(0, {0: np.array([-0.5, 0.3])}).value
    assert found == pytest.approx([value, evaluate(Formula.parse(law, "a"), {"a": 0.3}).value])


def test_roots_vanish_at_zero_and_have_the_derivatives_of_their_chords():
    found = kinetics({"sqrt(a * b) * c": {"a": -1, "b": -1}}, dict.fromkeys("abc", (0, 1)))
    values = dict(enumerate(np.array([[0, 5e-5, -3e-5, 0.3, -1e-3], [0, 2e-5, 0.5, 0.4, -1e-3], [1.0] * 5])))
    rate, partials = found.rate(0, values, [0, 1])
    assert rate[0] == rate[-1] == 0  # two negative values must not make a positive rate
    for species, name in enumerate("ab"):
        moved = found.rate(0, values | {species: values[species] + 1e-9}).value
        np.testing.assert_allclose(partials[name], (moved - rate) / 1e-9, rtol=1e-5, atol=1e-9)


def test_a_temperature_counts_from_its_fixed_value_and_a_reactant_from_zero():
    found = kinetics({"a * exp(-900 / T)": {"a": -1, "T": 5}}, {"a": (1, 1), "T": (300, 350), "ice": (-20, -5)})
    assert found.datum.tolist() == [0, 300, -5]
    endothermic = kinetics({"a * exp(-900 / T)": {"a": -1, "T": -5}}, {"a": (1, 1), "T": (300, 300)})
    assert endothermic.datum.tolist() == [0, 300]


@pytest.mark.parametrize(
    ("law", "is_arrhenius"), [("exp(-3 / a)", True), ("a * sqrt(a)", False), ("1 / (1 + 1 / a)", False)]
)
def test_only_an_arrhenius_law_makes_a_species_a_temperature(law, is_arrhenius):
    assert kinetics({law: {"a": -1}}, {"a": (1, 1)}).is_temperature.tolist() == [is_arrhenius]
