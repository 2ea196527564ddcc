"""A failed solve names only the causes that it can have."""

import pytest

from crom_cli.errors import ComputationError
from crom_cli.physics.flow.penalty import FlowPenaltySystem
from crom_cli.solvers.failures import SingularMatrixError
from tests.helpers import crom, write_yaml

CHANNEL = {
    "components": {"post": {"shape": "circle"}},
    "mesh": {"side_edges": 3, "obstacle_size": 0.2},
    "case": {"layout": {"rows": ["post"]}, "boundaries": {"left": {"flow_rate": 1}, "right": "outflow"}},
}


def failure(**settings):
    with pytest.raises(ComputationError) as caught:
        crom("solve", write_yaml("m.yaml", CHANNEL | settings), "--no-picture", "--set", "backflow=free")
    return str(caught.value)


@pytest.mark.parametrize("equations", ["stokes", "navier-stokes"])
def test_singular_stokes_equations_are_not_blamed_on_inertia(scratch, monkeypatch, equations):
    def singular(*_):
        raise SingularMatrixError

    monkeypatch.setattr(FlowPenaltySystem, "factorise", singular)
    message = failure(equations=equations)
    assert "Stokes equations" in message
    assert "touch" in message
    assert not any(word in message for word in ("Reynolds", "backflow", "steady state"))


def test_a_spent_budget_of_iterations_is_the_first_remedy(scratch):
    assert "; raise solver.max_iterations, or" in failure(viscosity=0.01, solver={"max_iterations": 1})
