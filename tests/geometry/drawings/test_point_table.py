"""Tables with several outlines, with radii, or with a constant column."""

import numpy as np
import pytest

from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.outline_file import read_outline
from tests.drawings import assert_warned, solid, table

pytestmark = pytest.mark.usefixtures("scratch")

LOW = "30 35\n30 15\n70 15\n70 35\n"
HIGH = "70 65\n70 85\n30 85\n30 65\n"
CLOSED = f"{LOW}30 35\n", f"{HIGH}70 65\n"
UPPER, LOWER = ([f"{x} {height * x * (20 - x)}\n" for x in range(21)] for height in (0.03, 0.01))
LENS = 0.02 * 1330  # the trapezoidal sum of x (20 - x) is 1330


def labelled(label, text):
    return "".join(f"{label} {line}\n" for line in text.splitlines())


CASES = {
    "blank line": (f"{LOW}\n{HIGH}", 1600, "2 outlines, parted by blank lines"),
    "comment": (f"# low\n{LOW}# high\n{HIGH}", 1600, "2 outlines"),
    "labels": ("part x y\n" + labelled(1, LOW) + labelled(2, HIGH), 1600, "2 outlines"),
    "closed, with a blank line": ("\n".join(CLOSED), 1600, ""),
    "closed, in one run": ("".join(CLOSED), 1600, ""),
    "closed, each with the title": ("".join(f"x y\n{text}" for text in CLOSED), 1600, ""),
    "a hole": (f"{CLOSED[0]}\n40 20\n50 20\n50 30\n40 20\n", 750, ""),
    "double spacing": (LOW.replace("\n", "\n\n"), 800, ""),
    "a blank line in a curve": ("".join([*UPPER[::-1], "\n", *LOWER[1:]]), LENS, ""),
    "two surfaces from the nose": ("".join([*UPPER, "\n", *LOWER]), LENS, ""),
    "constant first column": ("Polyline=True\n" + labelled(1, LOW), 800, ""),
    "constant middle column": (LOW.replace(" ", " 7 "), 800, ""),
    "constant y": ("x y z\n" + LOW.replace(" ", " 0 "), 800, ""),
    "radii": ("x,y,r\n30,25,10\n30,75,10\n70,50,5\n", 225 * np.pi, "centres of 3 circles"),
    "diameters": ("n;Center X;Center Y;Diameter [um]\n1;30;25;20\n", 100 * np.pi, "centres of 1 circle"),
    "polar radius": ("x,y,r\n3,4,5\n-3,4,5\n0,-2,2\n", 18, ""),
}


@pytest.mark.parametrize("name", CASES)
def test_the_area_and_the_warning(name, caplog):
    text, area, warning = CASES[name]
    assert solid(table(text)).area == pytest.approx(area, rel=1e-5)
    assert_warned(caplog, warning)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("30 25 10\n30 75 8\n70 50 9\n", "r if it holds radii"),
        ("x y r\n30 25 10\n30 75 0\n70 50 9\n", "not positive"),
        (f"{CLOSED[0]}\n0 0\n", "fewer than three points"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(GeometryError, match=cause):
        read_outline(table(text))
