"""Inverted shapes that end just short of a side, or of each other."""

import pytest

from tests.geometry.solids.measures import box, cylinder, mesh, together

INLET = box([0.6, 0.4, 0.4], [0.2, 0.5, 0.5], invert=True)


@pytest.mark.parametrize(
    ("component", "other"),
    [
        (box([0.995, 0.4, 0.4], invert=True), "the cell's side"),
        (cylinder(0.3, [0, 0, 1], [0.5, 0.5, 0.395], length=1.2, invert=True), "the cell's side"),
        (together(INLET, box([0.6, 0.3, 0.3], [0.8005, 0.5, 0.5], invert=True)), "other fluid"),
    ],
)
def test_fluid_that_ends_just_short_is_reported(caplog, component, other):
    mesh(component)
    assert f"ends just short of {other}" in caplog.text


@pytest.mark.parametrize(
    "component",
    [INLET, box([0.9995, 0.4, 0.4], invert=True), cylinder(0.495, [1, 0, 0], invert=True)],
    ids=["a dead end", "a rounded length", "a wide pipe"],
)
def test_fluid_that_ends_as_meant_is_not(caplog, component):
    mesh(component)
    assert not caplog.text
