"""Likely unit mistakes."""

from pathlib import Path

import pytest

from crom_cli.config.document import Document
from crom_cli.config.load import load_case, load_model
from crom_cli.config.model import ModelSettings
from crom_cli.config.unit_mistakes import case_unit_mistakes, model_unit_mistakes
from tests.helpers import ROOT, case_of, crom, write_yaml

CASE = {"layout": {"rows": ["a"]}, "inflow": {"velocity": [1, 0]}}


def in_metres(**obstacle):
    return {"cell_size": 2e-3, "components": {"a": obstacle}}


@pytest.mark.parametrize(
    ("model", "case", "warning"),
    [
        (in_metres(shape="circle", radius=5e-4), {}, "write 0.25"),
        (in_metres(shape="circle", center=[1e-3, 1e-3]), {}, "center is a fraction of cell_size"),
        (in_metres(obstacles=[{"shape": "rectangle", "size": [1e-3, 4e-4]}]), {}, "obstacles.0.size is a fraction"),
        (in_metres(shape="polygon", points=[[0, 0], [1e-3, 0], [0, 1e-3]]), {}, "points is a fraction"),
        (in_metres(shape="square", rotate=0.7854), {}, "write 45"),
        ({"cell_size": 1e-4, "depth": 50}, {}, "same unit"),
        ({"density": 998, "viscosity": 1e-3}, {}, "the dynamic one of water"),
        ({"density": 998, "dynamic_viscosity": 1e-6}, {}, "the kinematic one of water"),
        ({"dynamic_viscosity": 1e-3}, {}, "no 'density'"),
        ({"density": 1000}, {"body_force": [0, -9.8]}, "multiply it by the density"),
        ({"cell_size": 200}, {"probes": [[0.5, 1.5]]}, "not in cells"),
    ],
)
def test_a_unit_mistake_is_named(model, case, warning):
    settings = ModelSettings.model_validate(model)
    (found,) = [*model_unit_mistakes(settings), *case_unit_mistakes(settings, case_of(CASE | case).settings)]
    assert warning in found


@pytest.mark.parametrize(
    ("width", "placing", "count"), [(2e-3, {}, 1), (2e-3, {"scale": 1}, 0), (1e-3, {}, 0), (1, {}, 0)]
)
def test_a_step_file_with_no_scale_must_agree_with_the_cell_size(width, placing, count):
    model = {"dimensions": 3, "cell_size": width, "components": {"a": {"step": "part.step", **placing}}}
    found = list(model_unit_mistakes(load_model(Document(model, "model", Path())).settings))
    assert ["'scale: 0.5' if that is in metres" in warning for warning in found] == [True] * count


@pytest.mark.parametrize("name", ["standard", "chip", "cooler", "demo"])
def test_the_shipped_models_have_none(name):
    model = load_model(ROOT / f"configs/{name}.yaml")
    assert not [
        *model_unit_mistakes(model.settings),
        *case_unit_mistakes(model.settings, load_case(model.document.section("case")).settings),
    ]


def test_a_unit_mistake_is_named_before_the_training(scratch):
    small = {"mesh": {"side_edges": 3, "obstacle_size": 0.2}, "sampling": {"samples": 1}}
    log = crom("sample", write_yaml("m.yaml", in_metres(shape="square", rotate=1.5708) | small)).stderr
    assert log.startswith("warning: components.a.rotate is in degrees")
