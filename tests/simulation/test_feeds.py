"""Feeds against conservation and closed forms, and what crom says of boundaries that do not do what was meant."""

import re

import numpy as np
import pytest

from tests.helpers import report, write_yaml

MODEL = {
    "viscosity": 1,
    "equations": "stokes",
    "components": {"open": {}, "post": {"shape": "circle"}, "split": {"shape": "rectangle", "size": [2, 0.25]}},
    "mesh": {"side_edges": 6, "obstacle_size": 0.1},
}
INLET = {"flow_rate": 0.98, "profile": "parabolic"}
DOSING = {"name": "dosing", "span": [1, 2], "flow_rate": 0.02, "profile": "parabolic"}
PLUG = {"right": "outflow", "top": "slip", "bottom": "slip"}


@pytest.fixture
def solve(scratch, tmp_path_factory):
    def solved(diffusivities, boundaries, rows=("open open post open",), reactions=(), **case):
        species = {name: {"diffusivity": value} for name, value in diffusivities.items()}
        case |= {"layout": {"rows": list(rows)}, "boundaries": boundaries}
        model = write_yaml("model.yaml", MODEL | {"species": species, "reactions": list(reactions), "case": case})
        return report("solve", model, "--workdir", tmp_path_factory.getbasetemp() / "feeds", "--no-picture")

    return solved


def said(answers):
    return " | ".join(answers["warnings"])


@pytest.mark.parametrize(("peclet", "damkoehler"), [(2, 2), (0.01, 1), (40, 3)])
def test_a_reactor_has_the_conversion_of_axial_dispersion(solve, peclet, damkoehler):
    reactions = [{"rate": f"{damkoehler / 4} * a", "change": {"a": -1, "b": 1}}]
    sides = PLUG | {"left": {"velocity": [1, 0], "feed": {"a": 1}}}
    answers = solve({"a": 4 / peclet, "b": 1}, sides, ["open " * 4], reactions)
    q = np.sqrt(1 + 4 * damkoehler / peclet)
    left = 4 * q * np.exp(peclet * (1 - q) / 2) / ((1 + q) ** 2 - (1 - q) ** 2 * np.exp(-peclet * q))
    assert answers["species"]["a"]["conversion"] == pytest.approx(1 - left, rel=1e-4)
    assert answers["species"]["b"]["outlet_mean"] == pytest.approx(1 - left, rel=1e-4)
    assert answers["ports"]["left"]["species_flux"] == pytest.approx({"a": -1, "b": 0})
    assert not answers["warnings"]


def test_a_dosing_port_feeds_what_it_is_given(solve):
    answers = solve({"salt": 0.05}, {"left": INLET, "bottom": [DOSING | {"feed": {"salt": 100}}], "right": "outflow"})
    assert answers["species"]["salt"]["outlet_mean"] == pytest.approx(2, rel=1e-3)
    assert answers["species"]["salt"]["inlet_mean"] == pytest.approx(2)
    assert answers["ports"]["dosing"]["species"]["salt"] == pytest.approx(100)
    assert not answers["warnings"]


def test_a_fixed_value_that_overfeeds_is_warned_of_with_its_share(solve):
    sides = {"left": INLET, "bottom": [DOSING | {"species": {"salt": 100}}], "right": "outflow"}
    answers = solve({"salt": 0.05}, sides)
    share = re.search(r"'salt' at the port 'dosing', .* diffuses in there, at (\d+)% .*'feed'", said(answers))[1]
    assert int(share) / 100 == pytest.approx(-answers["ports"]["dosing"]["species_flux"]["salt"] / 2 - 1, abs=0.01)


@pytest.mark.parametrize(("diffusivity", "is_warned"), [(0.5, True), (0.02, False)])
def test_heat_that_leaks_through_an_inlet_counts_from_the_inlets_temperature(solve, diffusivity, is_warned):
    sides = {"left": INLET | {"species": {"T": 300}}, "right": "outflow"}
    answers = solve({"T": diffusivity}, sides, ["open post open"], obstacles={"species": {"T": 310}})
    assert ("diffuses out there" in said(answers)) == is_warned


def test_a_feed_leaves_alone_the_fluid_that_leaves(solve):
    heating = [{"where": "obstacles", "rate": "1", "change": {"T": 1}}]

    def driven(key, outlet):
        sides = {"left": {"pressure": 50, key: {"T": 300}}, "right": {"pressure": 0} | outlet}
        return solve({"T": 0.05}, sides, reactions=heating)

    for outlet in ({"feed": {"T": 300}}, {}):
        answers = driven("feed", outlet)
        rise = np.pi / 2 / abs(answers["ports"]["left"]["flow_rate"])
        assert answers["species"]["T"]["outlet_mean"] - 300 == pytest.approx(rise, rel=2e-3)
        assert not answers["warnings"]
    assert re.search("fluid leaves through the right side.*'feed'", said(driven("species", {"species": {"T": 300}})))


def test_an_inlet_by_pressure_feeds_zero_in_a_case_with_feeds(solve):
    top = [{"name": "side", "span": [1, 2], "pressure": 400}]
    answers = solve({"a": 0.2}, {"left": INLET | {"feed": {"a": 1}}, "top": top, "right": "outflow"})
    dilution = 0.98 / abs(answers["ports"]["right"]["flow_rate"])
    assert dilution < 0.9
    assert answers["species"]["a"]["outlet_mean"] == pytest.approx(dilution, rel=2e-3)


def test_one_port_may_fix_one_species_and_feed_another(solve):
    sides = PLUG | {"left": {"velocity": [1, 0], "species": {"a": 1}, "feed": {"b": 1}}}
    reactions = [{"rate": name, "change": {name: -1}} for name in "ab"]
    probe = solve({"a": 1, "b": 1}, sides, ["open " * 8], reactions, probes=[[0, 0.5]])["probes"][0]["species"]
    assert probe == pytest.approx({"a": 1, "b": 2 / (1 + np.sqrt(5))}, rel=1e-3)


def test_fluid_that_no_feed_enters_is_named(solve):
    at_rest = solve({"a": 1}, {"left": {"pressure": 0, "feed": {"a": 1}}, "right": "outflow"})
    assert "no fluid enters through any 'feed'" in said(at_rest)
    sides = {"left": [INLET | {"span": [1, 2], "feed": {"a": 1}}], "right": {"pressure": 0, "feed": {"a": 5}}}
    pocket = solve({"a": 1}, sides, ["open open", "split split"])
    assert "nothing fixes 'a' in the fluid of column 1, row 2" in said(pocket)
    assert pocket["species"]["a"]["outlet_mean"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("name", "main", "side", "on_posts", "is_warned"),
    [
        ("T", 300, None, 350, True),
        ("T", 20, None, None, True),
        ("heat", 293, None, None, True),
        ("Tgas", None, 900, None, True),
        ("NaOH", 300, None, None, False),
        ("Tracer", 5, None, None, False),
        ("c", 1000, None, 1100, True),
        ("T", None, None, 350, True),
        ("T", 300, 0, 350, False),  # it is stated
        ("T", None, None, 1, False),  # it is scaled
        ("salt", None, 300, None, False),  # it is dosed into clean water
        ("salt", 5, None, None, False),
    ],
)
@pytest.mark.parametrize("key", ["feed", "species"])
def test_an_unstated_zero_is_warned_of_where_it_is_far_off(solve, key, name, main, side, on_posts, is_warned):
    def values(value):
        return {} if value is None else {name: value}

    sides = {"left": INLET | {key: values(main)}, "top": [DOSING | {key: values(side)}], "right": "outflow"}
    answers = solve({name: 0.1}, sides, ["open open post"], obstacles={"species": values(on_posts)})
    port = "the port 'dosing'" if main else "the left side"
    assert (f"'{name}' is not listed at {port}" in said(answers)) == is_warned


@pytest.mark.parametrize(
    ("rows", "reactions", "case", "message"),
    [
        (["open open", "open ."], [("obstacles", "a", "a")], {}, r"no obstacles, so reactions\[0\] acts nowhere"),
        (["post"], [("obstacles", "a", "a")], {"obstacles": {"species": {"a": 1}}}, "'obstacles' fixes every species"),
        (["post"], [("fluid", "a * b", "a")], {}, r"reactions\[0\] acts nowhere, as nothing supplies 'b'"),
        (["post"], [("fluid", "a * b", "a"), ("fluid", "-a", "b")], {}, None),
        (["post"], [("fluid", "0 * a", "a")], {}, None),
    ],
)
def test_a_reaction_that_acts_nowhere_is_named(solve, rows, reactions, case, message):
    reactions = [{"where": where, "rate": rate, "change": {name: -1}} for where, rate, name in reactions]
    sides = {"left": INLET | {"feed": {"a": 1}}, "right": "outflow"}
    found = said(solve({"a": 1, "b": 1}, sides, rows, reactions, **case))
    assert re.search(message, found) if message else not found


@pytest.mark.parametrize(
    ("rate", "on_posts", "is_trivial"), [(None, {"a": 350}, True), ("a", {}, True), ("a", {"a": 1}, False)]
)
def test_a_periodic_case_with_a_uniform_answer_is_warned_of(solve, rate, on_posts, is_trivial):
    reactions = [{"rate": rate, "change": {"a": -1}}] if rate else []
    sides = {"left": "periodic", "bottom": "periodic"}
    answers = solve({"a": 1}, sides, ["post"], reactions, mean_velocity=[1, 0], obstacles={"species": on_posts})
    assert ("species are periodic too" in said(answers)) == is_trivial


def test_a_dosed_trace_still_saturates_its_law(solve):
    """Its port has it at 1, and the chord below 1e-4 of that would make the reaction a hundred times too slow."""
    dosing = DOSING | {"span": [0, 1], "flow_rate": 1e-6, "feed": {"e": 1}}
    reactions = [{"rate": "e / (1e-12 + e)", "change": {"p": 1, "e": -1e-9}}]
    answers = solve({"e": 2, "p": 1}, {"left": INLET, "top": [dosing], "right": "outflow"}, ["open open"], reactions)
    assert answers["species"]["p"]["production"] == pytest.approx(2, rel=1e-3)
