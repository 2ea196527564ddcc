"""The species' equations in both couplings, against finite differences and against each other."""

from dataclasses import replace

import numpy as np
import pytest

from crom_cli.coupling.cost import Costs
from crom_cli.coupling.strategies import DIRECT
from crom_cli.estimation.error_checks import Checks
from crom_cli.inputs import resolve_built
from crom_cli.physics.base import FLOW
from crom_cli.physics.transport.condensed import CondensedSystem
from crom_cli.physics.transport.penalty import TransportPenaltySystem
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.simulation.predictor import Predictor
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.predict import pose_on_model
from tests.helpers import case_of, relative

FEED = {"a": 1, "b": 0.8, "T": 300}
BOUNDARIES = {
    "open": {"inflow": {"velocity": [0.5, -0.2], "species": FEED}},
    "heated": {
        "boundaries": {
            "left": {"pressure": 1, "species": FEED},
            "right": "outflow",
            "bottom": {"type": "wall", "species": {"b": 0.5}},
        },
        "obstacles": {"species": {"a": 0.7}},
    },
    "fed": {
        "boundaries": {
            "left": [{"span": [0, 1], "flow_rate": 0.4, "feed": FEED}, {"span": [1, 2], "pressure": 1, "feed": FEED}],
            "bottom": {"span": [1, 2], "flow_rate": 0.1, "species": {"a": 0.5}, "feed": {"b": 2, "T": 310}},
            "right": "outflow",
        }
    },
    "periodic": {"boundaries": {"left": "periodic"}, "body_force": [0.2, 0], "obstacles": {"species": FEED}},
}
BLOCK = [1, 2]  # a and b


@pytest.fixture(scope="module")
def model(reacting):
    return resolve_built(reacting / "rom.h5")[1]


def problems_in(model, keys):
    return pose_on_model(
        model, case_of({"layout": {"rows": ["post pin .", "pin open post"]}} | keys), Checks()
    ).problems


def system_of(model, kind, keys):
    problems = problems_in(model, keys)
    flow = Predictor(model).solve({FLOW: problems[FLOW]}, Costs())[FLOW]
    components = model.reduced["species"].components(CONFIGURED)
    if kind == "full order":
        modes = model.reduced[FLOW].precise_bases(CONFIGURED)
        states = {index: modes[index].states(rows) for index, rows in flow.states.items()}
        flow = replace(flow, components=model.full_order.components[FLOW], states=states)
        components = model.full_order.components["species"]
    known = TransportSolution.unsolved(problems["species"], components)
    if kind == "condensed":
        interiors = model.reduced["species"].interiors(CONFIGURED, np.float64)
        return CondensedSystem(known, flow, BLOCK, interiors, Ranks(), DIRECT)
    return TransportPenaltySystem(known, flow, BLOCK, Ranks(), single=False)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", ["full order", "penalty", "condensed"])
def test_a_factorisation_inverts_the_finite_difference(model, kind, boundary):
    system = system_of(model, kind, BOUNDARIES[boundary])
    zero = np.zeros(len(system.weights))
    state = -system.factorise(zero, 0.0)(system.residual(zero, 0.0))  # positive, where the laws are smooth
    direction = system.factorise(zero, 0.0)(np.random.default_rng(0).standard_normal(len(zero)))
    above, below = (system.residual(state + step * direction, 0.7) for step in (1e-6, -1e-6))
    assert relative(system.factorise(state, 0.7)((above - below) / 2e-6), direction) < 1e-5
    system.close()


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", ["full order", "penalty"])
def test_the_residual_with_no_matrix_is_that_of_the_assembled_one(model, kind, boundary):
    system = system_of(model, kind, BOUNDARIES[boundary])
    state = np.random.default_rng(0).random(len(system.weights))
    states, assembled = system.states_of(state), system.states_of(system.residual(state, 1.0))
    grid, types = system.problem.grid, [item.cells for item in system.problem.interfaces.types]
    for cells in types:
        system.equations.record(cells, grid.rows(states, cells))
    for cells in types:
        assert relative(system.equations.residual(cells, grid.rows(states, cells)), grid.rows(assembled, cells)) < 1e-6
    system.close()


@pytest.mark.parametrize("coupling", ["condensed", "penalty"])
def test_a_uniform_value_stays_so_whatever_the_error_of_the_flow(model, coupling):
    keys = {"inflow": {"velocity": [0.5, -0.2], "species": {"a": 5, "T": 300}}, "parameters": {"k": 0}}
    solver = Predictor(model, model.settings.solver.model_copy(update={"coupling": coupling, "tolerance": 1e-9}))
    found = solver.solve(problems_in(model, keys), Costs())["species"]
    np.testing.assert_allclose(found.means[:, :2], np.tile([300, 5], (5, 1)), rtol=1e-7)
