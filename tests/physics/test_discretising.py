import numpy as np
import pytest

from crom_cli.config.components import Obstacle
from crom_cli.geometry.meshing import generate_mesh
from crom_cli.geometry.shapes import solids_of
from crom_cli.inputs import resolve_model
from crom_cli.physics.discretising import discretisation_of
from tests.helpers import write_yaml


def test_the_scalar_forms_integrate_what_they_say():
    part = discretisation_of(generate_mesh(solids_of(Obstacle(shape="rectangle", size=(0.3, 0.3))), 4, 0.2), 2, True)
    matrices, (x, y), area = part.transport, part.space.mesh.nodes.T, part.space.moments[-1]
    one, smooth, kinked = np.ones_like(x), x * y + y**2, np.random.default_rng(0).random(len(x))
    assert one @ matrices.mass @ one == pytest.approx(area)
    assert (x + 2 * y) @ matrices.diffusion @ (x + 2 * y) == pytest.approx(5 * area)
    for jumps in (matrices.smoothing, matrices.kinks_at_walls, matrices.kinks_elsewhere):
        assert abs(smooth @ jumps @ smooth) < 1e-7 < kinked @ jumps @ kinked
    assert np.linalg.eigvalsh((matrices.diffusion + matrices.walls).toarray()).min() > 0


def test_the_cache_has_the_scalar_forms_only_for_a_model_with_species(scratch):
    cells = {"components": {"open": {}}, "mesh": {"side_edges": 2}}
    for species in ({}, {"a": {"diffusivity": 1}}, {}):
        parts = resolve_model(write_yaml("m.yaml", cells | {"species": species})).workspace.discretisations()
        assert (parts["open"].transport is not None) == bool(species)
