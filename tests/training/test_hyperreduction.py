"""A trained model's tensor and empirical quadrature."""

import numpy as np

from crom_cli.physics.flow.reduced_advection import EqpAdvection, TensorAdvection
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.reduction.tensor import advection_tensor
from tests.helpers import relative


def test_eqp_weights_add_up_to_about_the_fluid_area(built):
    for name, component in zip(built.names, built.full_order, strict=True):
        assert 0.5 < built.rom.eqp(name).weights.sum() / component.volumes.sum() < 1.2


def test_tensor_and_full_quadrature_are_the_projected_advection(built):
    full, modes = built.full_order[0].advection, built.modes(CONFIGURED)[0].velocity
    states, fields = np.random.default_rng(0).standard_normal((3, len(modes))), full.fields(modes)
    exact = full.residual(states @ modes) @ modes.T
    for advection in (
        TensorAdvection(advection_tensor(full.quadrature.weights, fields[0], fields[1:])),
        EqpAdvection(full.quadrature.weights, fields),
        built.components(CONFIGURED, "tensor")[0].advection,
    ):
        assert relative(advection.residual(states), exact) < 1e-12
