"""The full-order model in three dimensions, against closed forms, published values and the plane model."""

import math

import numpy as np
import pytest

from benchmarks.known_flows import ZICK_AND_HOMSY, duct_flow_rate, sphere_array
from tests.helpers import probe_values, refusal, relative, report, write_yaml

EMPTY = {"dimensions": 3, "viscosity": 1, "components": {"e": {}}, "mesh": {"side_edges": 2}}


def solved(model, **case):
    return report("solve", write_yaml("m.yaml", model | ({"case": case} if case else {})), "--no-picture")


def test_the_permeability_of_a_dense_array_of_spheres(scratch):
    model, permeability = sphere_array(0.45, ZICK_AND_HOMSY[0.45])
    assert solved(model)["permeability"] == pytest.approx(permeability, rel=0.01)


def test_the_mesh_follows_the_narrow_gaps_of_a_fibre_bed(scratch):
    """At a solid fraction of 0.7, against Sangani and Acrivos."""
    model = sphere_array(0.45, 1)[0] | {"cell_size": [1, 1, 0.2]}
    model["components"]["ball"] = {"shape": "cylinder", "radius": math.sqrt(0.7 / math.pi)}
    assert solved(model)["permeability"] == pytest.approx(1 / 13520, rel=0.01)


def test_the_default_mesh_gives_the_permeability_of_thin_plates(scratch):
    """Against the same cell in a plane, at order 3 with 24 side edges and an obstacle_size of 0.005."""
    model = sphere_array(0.45, 1)[0]
    model["components"]["ball"] = {"shape": "box", "size": [0.04, 0.7, 1.2]}
    assert solved(model)["permeability"] == pytest.approx(0.008058, rel=0.01)


def test_the_permeability_of_wires_on_a_channels_floor(scratch):
    """Against the same cell in a plane."""
    wire = {"shape": "cylinder", "axis": [0, 1, 0], "center": [0.5, 0.5, 0.25], "radius": 0.25}
    model = {"dimensions": 3, "equations": "stokes", "components": {"wire": wire}}
    sides = {"left": "periodic", "bottom": "periodic"}
    answers = solved(model, layout={"layers": [["wire"]]}, boundaries=sides, body_force=[1, 0, 0])
    assert answers["permeability"] == pytest.approx(0.015186, rel=0.01)


def test_an_inverted_cylinder_carries_poiseuilles_flow(scratch):
    pipe = {"shape": "cylinder", "radius": 0.4, "invert": True}
    case = {"layout": {"layers": [["pipe"]]}, "boundaries": {"back": "periodic"}, "body_force": [0, 0, 1]}
    answers = solved(EMPTY | {"components": {"pipe": pipe}}, **case)
    assert answers["sides"]["front"]["flow_rate"] == pytest.approx(math.pi * 0.4**4 / 8, rel=0.01)


def test_a_square_duct_carries_its_series_solution(scratch):
    case = {"layout": {"layers": [["e"]], "repeat": [2, 2, 1]}, "boundaries": {"back": "periodic"}}
    answers = solved(EMPTY, **case, body_force=[0, 0, 1])
    assert answers["sides"]["front"]["flow_rate"] == pytest.approx(duct_flow_rate(2), rel=0.005)


@pytest.mark.parametrize("ends", ["slip", "periodic"])
def test_plane_poiseuille_flow_is_exact_between_ports_on_part_of_a_side(scratch, ends):
    span = [[0, 2], [1.5, 3]]  # along x and z
    answers = solved(
        EMPTY | {"cell_size": [1, 1, 1.5]},
        layout={"layers": [[". .", ". ."], ["e e", "e e"]]},
        boundaries={
            "bottom": [{"name": "feed", "span": span, "flow_rate": 2, "profile": "parabolic"}],
            "top": [{"span": span, "pressure": 3}],
            "left": ends,
            "right": ends,
        },
        probes=[[0.3, 0.4, 2.25], [1.6, 1.5, 1.875]],
    )
    gradient = 8 / 1.5**2
    exact = [[0, 1, 0, 3 + 1.6 * gradient], [0, 0.75, 0, 3 + 0.5 * gradient]]
    np.testing.assert_allclose(probe_values(answers, "uvwp"), exact, atol=1e-7)
    assert answers["ports"]["feed"]["flow_rate"] == pytest.approx(-2)


def test_an_extruded_device_with_periodic_ends_is_the_plane_one(scratch):
    probes, rows, inlet = (
        [[0.5, 0.85], [1.1, 0.5], [1.7, 0.3]],
        ["pin open"],
        {"flow_rate": 0.4, "profile": "parabolic"},
    )
    plane = solved(
        {"components": {"open": {}, "pin": {"shape": "circle", "center": [0.5, 0.4]}}},
        layout={"rows": rows},
        boundaries={"left": inlet, "right": "outflow"},
        probes=probes,
    )
    cells = {"open": {}, "pin": {"shape": "cylinder", "center": [0.5, 0.4, 0.1]}}
    space = solved(
        {
            "dimensions": 3,
            "cell_size": [1, 1, 0.2],
            "components": cells,
            "mesh": {"side_edges": 10, "obstacle_size": 0.1},
        },
        layout={"rows": rows},
        boundaries={"left": inlet | {"flow_rate": 0.08}, "right": "outflow", "back": "periodic"},
        probes=[[*point, 0.07] for point in probes],
    )
    assert relative(probe_values(space, "uv"), probe_values(plane, "uv")) < 0.01
    assert space["pressure_drop"] == pytest.approx(plane["pressure_drop"], rel=0.01)
    assert space["force"][0] == pytest.approx(0.2 * plane["force"][0], rel=0.01)
    assert math.hypot(*probe_values(space, "w").ravel()) < 2e-3


def test_plug_flow_along_z_has_the_closed_form_of_a_first_order_reaction(scratch):
    """c'' − c' − 2c = 0 from c(0) = 1 to c'(3) = 0, in a section of 2 by 1."""
    chemistry = {"species": {"a": {"diffusivity": 1}}, "reactions": [{"rate": "2 * a", "change": {"a": -1}}]}
    sides = dict.fromkeys(("left", "right", "bottom", "top"), "slip")
    answers = solved(
        EMPTY | chemistry,
        layout={"layers": [["e e"]] * 3},
        boundaries=sides | {"back": {"flow_rate": 2, "species": {"a": 1}}, "front": "outflow"},
    )
    outlet = 1.5 * math.exp(-3) / (1 + math.exp(-9) / 2)
    assert answers["species"]["a"]["outlet_mean"] == pytest.approx(outlet, rel=0.002)
    assert answers["ports"]["front"]["species_flux"]["a"] == pytest.approx(2 * outlet, rel=0.002)


def test_a_solve_that_is_too_large_is_refused_with_its_size(scratch):
    case = {"layout": {"random": {"size": [40, 40, 40]}}, "inflow": {"velocity": [1, 0, 0]}}
    assert " GB of memory" in refusal("solve", write_yaml("m.yaml", EMPTY | {"case": case}))


@pytest.mark.parametrize(("centre", "is_warned"), [(1, True), (0.5, False)])
def test_a_solid_that_ends_against_the_next_cells_fluid_is_warned_of(scratch, centre, is_warned):
    post = {"shape": "cylinder", "center": [centre, 0.5, 0.5], "axis": [0, 0, 1]}
    model = EMPTY | {"components": {"e": {}, "post": post}, "mesh": {"side_edges": 2, "obstacle_size": 0.3}}
    answers = solved(model, layout={"rows": ["post e"]}, boundaries={"left": {"pressure": 1}, "right": "outflow"})
    assert ["ends on a side" in text and "raise mesh.side_edges" in text for text in answers["warnings"]] == (
        [True] if is_warned else []
    )
