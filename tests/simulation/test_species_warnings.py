"""What crom says of species that are ill-posed, unresolved or unsolvable."""

import json
import re
from pathlib import Path

import pytest

from crom_cli import api
from crom_cli.errors import ComputationError
from tests.helpers import CROM, crom, refusal, report, shell, species_values, write_yaml

CELLS = {
    "components": {"post": {"shape": "circle"}, "split": {"shape": "rectangle", "size": [2, 0.25]}},
    "mesh": {"side_edges": 6, "obstacle_size": 0.12},
    "species": {"a": {"diffusivity": 0.05}},
}
CHANNEL = {
    "layout": {"rows": ["post post post"]},
    "boundaries": {"left": {"flow_rate": 0.5, "profile": "parabolic", "feed": {"a": 1}}, "right": "outflow"},
}


@pytest.fixture
def arguments(scratch, tmp_path_factory):
    def written(rate=None, change=-1, where="fluid", **case):
        reactions = [{"rate": rate, "change": {"a": change}, "where": where}] if rate else []
        model = write_yaml("model.yaml", CELLS | {"reactions": reactions, "case": CHANNEL | case})
        return "solve", model, "--workdir", tmp_path_factory.getbasetemp() / "doubts", "-o", "r.h5", "--no-picture"

    return written


def warnings_of(arguments):
    return " | ".join(report(*arguments)["warnings"])


@pytest.mark.parametrize("rate", ["3 * sqrt(a)", "50 * a^2", "2 * a / (0.05 + a)", "20 * a / (1 + 10 * a)^2", "a^1.5"])
def test_steep_laws_need_no_guard(arguments, rate):
    found = report(*arguments(rate))["species"]["a"]
    assert -1e-3 < found["outlet_mean"] < 0.3
    assert abs(found["balance"]) < 0.01


def test_thin_layers_and_negative_values_name_the_setting(arguments):
    keys = {"obstacles": {"species": {"a": 0}}}
    assert not warnings_of(arguments(**keys, species={"a": {"diffusivity": 0.1}}))
    said = warnings_of(arguments(**keys, species={"a": {"diffusivity": 5e-4}}))
    assert "too coarse for the layers of 'a'" in said
    assert "'a' goes negative" in said
    assert "lower mesh.obstacle_size from 0.12" in said


def test_a_step_between_two_fixed_values_is_no_fault_of_the_mesh(arguments):
    ports = [{"span": [0, 1], "velocity": [0.1, 0], "species": {"a": 1}}, {"span": [1, 2], "velocity": [0.1, 0]}]
    assert "mesh" not in warnings_of(
        arguments(layout={"rows": ["post post"] * 2}, boundaries={"left": ports, "right": "outflow"})
    )


def test_a_rate_that_takes_what_is_not_there_is_named(arguments):
    assert "a reaction takes it even at 0" in warnings_of(arguments("1"))


def test_a_temperature_that_was_left_at_zero_is_a_likely_slip(arguments):
    sides = {"left": {"flow_rate": 0.5}, "right": "outflow"}
    assert "divides by 'a', which is fixed at 0" in warnings_of(arguments("exp(-900 / a)", 1, boundaries=sides))


def test_an_inlet_by_pressure_needs_values(arguments):
    sides = {"left": {"pressure": 1}, "right": "outflow"}
    said = warnings_of(arguments(boundaries=sides))
    assert "nothing fixes 'a'" in said
    assert "fluid enters through the left side, which has no 'species'" in said
    assert "a reaction changes 'a', and nothing fixes its value" in refusal(*arguments("1", 1, boundaries=sides))


def test_a_closed_pore_holds_nothing_and_stops_no_solve(arguments):
    sides = {
        side: [{"span": [1, 2]} | keys]
        for side, keys in (("left", CHANNEL["boundaries"]["left"]), ("right", {"pressure": 0}))
    }
    answers = report(
        *arguments("0.1", 1, layout={"rows": ["post post", "split split"]}, boundaries=sides, probes=[[1, 0.1]])
    )
    assert species_values(answers)["a"] == pytest.approx(1)
    assert "in the closed pores, so its reactions there are left out" in answers["warnings"][0]
    assert answers["species"]["a"]["production"] == pytest.approx(0.1 * 2 * (1.375 - 3.14159 / 16), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"k": 1}}, "parameters.k: unknown parameter; the model file has none"),
        ({"species": {"aa": {"diffusivity": 1}}}, "species.aa: unknown species; did you mean 'a'"),
        ({"obstacles": {"species": {"b": 1}}}, "obstacles.species.b: unknown species"),
        (
            {"boundaries": {"left": {"flow_rate": 1, "species": {"b": 1}}, "right": "outflow"}},
            "left.species.b: unknown",
        ),
        ({"boundaries": {"left": {"flow_rate": 1, "feed": {"b": 1}}, "right": "outflow"}}, "left.feed.b: unknown"),
        ({"boundaries": {"left": {"type": "wall", "feed": {"a": 1}}}}, "left.feed: no new fluid enters .* 'wall'"),
        ({"boundaries": {"top": {"velocity": [1, 0], "feed": {"a": 1}}}}, "top.feed: no fluid enters .* sliding wall"),
        (
            {"boundaries": {"left": {"flow_rate": 1, "feed": {"a": 1}, "species": {"a": 1}}}},
            "feed.a: is under 'species'",
        ),
        ({"boundaries": {"left": {"type": "periodic", "species": {"a": 1}}}}, "has no fixed values"),
    ],
)
def test_a_mistake_in_the_case_names_its_key(arguments, keys, message):
    assert re.search(message, refusal(*arguments(**keys)))


def test_a_rate_that_is_not_finite_keeps_the_flow(arguments):
    done = shell(CROM, *arguments("log(a - 2)"), "--json")
    answers = json.loads(done.stdout)
    assert (done.returncode, answers["converged"]) == (1, False)
    assert (
        "the rate of reactions[0], 'log(a - 2)', is not finite in column 1, row 1 from the top, where a = 1"
        in done.stderr
    )
    assert "The flow's result is kept in r.h5" in done.stderr
    assert api.load_prediction("r.h5").report["pressure_drop"] == answers["pressure_drop"] > 0


def test_a_runaway_keeps_the_flow(arguments):
    with pytest.raises(ComputationError, match=r"did not converge for 'a'.*reactions\[0\] speeds itself up"):
        crom(*arguments("exp(a)", 1))
    assert "has the flow alone" in api.load_prediction("r.h5").report["warnings"][-1]
    assert Path("r-cells.csv").exists()


@pytest.mark.parametrize(("diffusivity", "is_resolved"), [(1, True), (2e-3, True), (5e-5, False), (1e-6, False)])
def test_a_wall_layer_is_called_too_thin_when_its_flux_is_off(scratch, diffusivity, is_resolved):
    """Lévêque's flux to a band of unit length, under a shear rate of 6, holds once the layer is thin."""
    band = [{"type": "wall", "span": [1, 2], "species": {"T": 300}}]
    inlet = {"flow_rate": 1, "profile": "parabolic", "feed": {"T": 301}}
    case = {"layout": {"rows": ["open open open"]}, "boundaries": {"left": inlet, "right": "outflow", "bottom": band}}
    model = {"components": {"open": {}}, "mesh": {"side_edges": 8}, "species": {"T": {"diffusivity": diffusivity}}}
    answers = report("solve", write_yaml("model.yaml", model | {"case": case}), "--no-picture")
    assert ("too coarse for the layers of 'T' on the walls" not in " ".join(answers["warnings"])) == is_resolved
    assert bool(answers["warnings"]) != is_resolved
    if diffusivity < 1:
        exact = 0.8075 * (6 * diffusivity**2) ** (1 / 3)
        assert (answers["species"]["T"]["wall_flux"] == pytest.approx(exact, rel=0.03)) == is_resolved


@pytest.mark.parametrize("keys", [{"obstacles": {"species": {"a": 2}}}, {}], ids=["fixed value", "given flux"])
def test_a_layer_on_obstacles_that_is_far_thinner_than_an_element_is_named(arguments, keys):
    solve = arguments(None if keys else "1", 1, where="obstacles", species={"a": {"diffusivity": 1e-6}}, **keys)
    assert re.search("layers of 'a' on the obstacles.*lower mesh.obstacle_size", warnings_of(solve))
