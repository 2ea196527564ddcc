"""Reactions in plug flow that run out, are very fast or do very little, against closed forms."""

import numpy as np
import pytest

from crom_cli.errors import ComputationError
from tests.helpers import refusal, report, write_yaml

DIFFUSIVITY = 0.05


@pytest.fixture
def arguments(scratch, tmp_path_factory):
    def written(reactions, feed, parameters=None, key="feed"):
        names = {*feed, *(name for change in reactions.values() for name in change)}
        sides = {"left": {"velocity": [1, 0], key: feed}, "right": "outflow", "top": "slip", "bottom": "slip"}
        model = {
            "viscosity": 1,
            "equations": "stokes",
            "components": {"open": {}},
            "mesh": {"side_edges": 8},
            "species": {name: {"diffusivity": DIFFUSIVITY} for name in names},
            "parameters": parameters or {},
            "reactions": [{"rate": rate, "change": change} for rate, change in reactions.items()],
            "case": {"layout": {"rows": ["open " * 4]}, "boundaries": sides, "probes": [[1, 0.5]]},
        }
        folder = tmp_path_factory.getbasetemp() / "kinetics"
        return "solve", write_yaml("model.yaml", model), "--workdir", folder, "--no-picture"

    return written


def first_order_outlet(constant):
    """Of a unit feed, by axial dispersion over a length of 4."""
    peclet = 4 / DIFFUSIVITY
    q = np.sqrt(1 + 4 * constant * DIFFUSIVITY)
    return 4 * q * np.exp(peclet * (1 - q) / 2) / ((1 + q) ** 2 - (1 - q) ** 2 * np.exp(-peclet * q))


@pytest.mark.parametrize("rate", ["sqrt(max(a, 0))", "sqrt(max(a, 1e-9))", "abs(a)^0.5", "sqrt(a + 1e-12)"])
def test_a_guard_on_a_root_changes_nothing(arguments, rate):
    """The value is that of a finite-difference solution in one dimension."""
    answers = report(*arguments({rate: {"a": -1}}, {"a": 1}, key="species"))
    assert answers["probes"][0]["species"]["a"] == pytest.approx(0.26677, rel=1e-3)
    assert answers["species"]["a"]["conversion"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    "switch", ["a / (1e-6 + a)", "a / (1e-4 + a)", "tanh(a / 1e-9)", "a / (1e-7 + a) * b / (1e-6 + b)"]
)
def test_a_zero_order_reaction_stops_where_its_reactant_runs_out(arguments, switch):
    """Upstream of the dead zone, the total flux c − D c' falls by 0.5 in a unit length."""
    answers = report(*arguments({f"0.5 * {switch}": {"a": -1, "b": -1, "p": 1}}, {"a": 1, "b": 1.5}))
    assert answers["probes"][0]["species"]["a"] == pytest.approx(0.5 - 0.5 * DIFFUSIVITY, rel=1e-3)
    outlet = {name: item["outlet_mean"] for name, item in answers["species"].items()}
    assert outlet == pytest.approx({"a": 0, "b": 0.5, "p": 1}, abs=1e-4)


@pytest.mark.parametrize("constant", [1e6, 1e9, 1e12])
def test_a_very_fast_equilibrium_decays_as_one_species(arguments, constant):
    reactions = {f"{constant} * (a - b / 2)": {"a": -1, "b": 1}, "0.3 * b": {"b": -1}}
    found = report(*arguments(reactions, {"a": 3}))["species"]
    assert [found[name]["outlet_mean"] for name in "ab"] == pytest.approx(
        first_order_outlet(0.2) * np.array([1, 2]), rel=1e-4
    )


def test_an_equilibrium_too_fast_for_double_precision_names_its_reaction(arguments):
    with pytest.raises(ComputationError, match=r"reactions\[0\] is 2e\+16 times as fast.*divide its rate by 2e\+07"):
        report(*arguments({"1e16 * (a - b / 2)": {"a": -1, "b": 1}, "0.3 * b": {"b": -1}}, {"a": 3}))


def test_a_heat_of_reaction_may_be_a_formula_that_a_case_changes(arguments):
    parameters = {"k": "2 * half", "half": 0.25, "dH": -5e4, "rho_c": 4e6}
    solve = arguments({"k * a": {"a": -1, "T": "-dH / rho_c"}}, {"a": 1, "T": 300}, parameters)
    for changed, constant, heat in ("{}", 0.5, 0.0125), ("{dH: rho_c * half, half: 0.1}", 0.2, -0.1):
        answers = report(*solve, "--set", f"case.parameters={changed}")
        assert answers["species"]["T"]["outlet_mean"] - 300 == pytest.approx(
            heat * (1 - first_order_outlet(constant)), rel=1e-4
        )
        assert answers["species"]["T"]["conversion"] is None
        assert not answers["warnings"]
    assert "the model's reactions[0].change.T: '-dH / rho_c' is not finite" in refusal(
        *solve, "--set", "case.parameters.rho_c=0"
    )


def test_a_weak_acid_that_is_fed_undissociated_reaches_its_equilibrium(arguments):
    """Acetic acid at 100 mol/m³, for which H² = K (100 − H)."""
    found = report(*arguments({"4.5e7 * (0.0174 * HA - H * A)": {"HA": -1, "H": 1, "A": 1}}, {"HA": 100}))["species"]
    assert found["H"]["outlet_mean"] == pytest.approx(np.sqrt(0.0087**2 + 1.74) - 0.0087, rel=1e-4)


def test_a_steep_law_in_a_species_that_only_decays_is_left_as_typed(arguments):
    """The second reaction runs at its full rate until a falls to 1e-5, at a length of ln(1e5) / decay."""
    found = report(*arguments({"5 * a": {"a": -1}, "a / (1e-5 + a)": {"b": 1}}, {"a": 1}, key="species"))["species"]
    decay = (np.sqrt(1 + 20 * DIFFUSIVITY) - 1) / (2 * DIFFUSIVITY)
    assert found["b"]["production"] == pytest.approx(np.log(1e5) / decay, rel=0.01)
