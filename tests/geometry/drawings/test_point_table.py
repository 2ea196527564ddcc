"""Tables with several outlines, with radii or further columns, and in the notations of other programs."""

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
CENTRES = "10,10,3\n30,12,3\n22,30,3\n5,25,3\n"
THROUGH_CENTRES = 328  # the area of the polygon through them, by the shoelace formula
FOIL = "1 0\n.5 .06\n0 0\n.5 -.06\n1 0\n"
SIDES = "0,0,0\n1,2,-1\n3,0,0\n"
PAIRS = "0,0,5,0\n3,0,8,0\n3,2,8,2\n0,2,5,2\n"


def rectangle(left, right, bottom, top, delimiter):
    corners = (left, bottom), (right, bottom), (right, top), (left, top)
    return "".join(f"{x}{delimiter}{y}\n" for x, y in corners)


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
    **{
        f"radii under {header}": (f"{header}\n{CENTRES}", 36 * np.pi, "centres of 4 circles")
        for header in ("# x,y,r", "% columns: x y r", "x_um,y_um,pillar_radius_um", "x [mm] y [mm] r [mm]", "x,y,pin_r")
    },
    **{
        f"diameters under {name}": (f"X,Y,{name}\n{CENTRES}", 9 * np.pi, "centres of 4 circles")
        for name in ("pin diameter", "Durchmesser", "PinDiam (mm)", "hole dia")
    },
    "radii with no header": (CENTRES, THROUGH_CENTRES, "without its column 3; if the points are centres"),
    "radii under an unknown name": (f"x,y,säde\n{CENTRES}", THROUGH_CENTRES, "without its column 'säde'"),
    "areas": (f"x,y,Area\n{CENTRES}".replace(",3\n", ",28\n"), THROUGH_CENTRES, "without its column 'area'"),
    "constant z": (f"x,y,z\n{CENTRES}", THROUGH_CENTRES, ""),
    "constant z in a comment": (f"# x y z\n{CENTRES}", THROUGH_CENTRES, ""),
    "unnamed z of a closed outline": (f"{CENTRES}10,10,3\n", THROUGH_CENTRES, ""),
    "unnamed z too large for a radius": (LOW.replace("\n", " 50\n"), 800, ""),
    "radius of curvature": (f"x,y,curvature radius\n{CENTRES}", THROUGH_CENTRES, ""),
    **{
        f"constant {name}": (f"x,y,{name}\n{CENTRES}", THROUGH_CENTRES, "")
        for name in ("theta", "Pressure [Pa]", "layer")
    },
    "varying z": ("x,y,z\n0,0,0\n4,0,4\n0,3,0\n", 6, "seen from above"),
    "upper and lower": (f"x,y_upper,y_lower\n{SIDES}", 4.5, ""),
    "upper and lower over the chord": (f"x/c,yu/c,yl/c\n{SIDES}", 4.5, ""),
    "blunt ends": ("x,top y,bottom y\n0,1,-1\n3,1,0\n", 4.5, ""),
    "left and right": (f"y,x_left,x_right\n{SIDES}", 4.5, ""),
    "two numbered sides": (f"x,y1,y2\n{SIDES}", 4.5, "two sides of one outline"),
    "sides with their own x": ("xu,yu,xl,yl\n0,0,3,0\n1,2,2,-1\n3,0,0,0\n", 4.5, ""),
    "side by side": (f"x1,y1,x2,y2\n{PAIRS}", 12, "2 pairs of columns"),
    "side by side and closed": (f"x,y,x,y\n{PAIRS}0,0,5,0\n", 12, ""),
    "the first is shorter": (f"x,y,x,y\n{PAIRS}".replace("0,2,5", ",,5").replace(",", "\t"), 9, "2 pairs"),
    "other coordinates": (f"x,y,x_old,y_old\n{PAIRS}", 6, "left out: x_old, y_old"),
    "velocities": (f"x-velocity,y-velocity,x,y\n{PAIRS}", 6, ""),
    "two units": (f"x [mm],y [mm],x [in],y [in]\n{PAIRS}", 6, ""),
    "thousands in quotes": (rectangle(500, '"1,500"', 500, '"1,200"', ","), 7e5, "read as 1500"),
    "thousands between tabs": (rectangle(0, "1,500", 0, "1,200", "\t"), 18e5, "read as 1500"),
    "thousands and decimals": (rectangle("500.5", "1,500.5", 500, "1,200", " "), 7e5, ""),
    "thousands by points": (rectangle("500,5", "1.500,5", 500, "1.200", ";"), 7e5, ""),
    "thousands by spaces": (rectangle(500, "1 500", 500, "1'200", ";"), 7e5, ""),
    "three decimals": (rectangle("0,500", "1,500", "1,000", "3,000", "\t"), 2, ""),
    "three decimals and semicolons": (rectangle("1,500", "2,500", "1,000", "3,000", ";"), 2, ""),
    "three decimals or thousands": (rectangle("1,500", "2,500", "1,000", "3,000", "\t"), 2, "read as 1.5,"),
    "SolidWorks": (LOW.replace(" ", "mm ").replace("\n", "mm 0mm\n"), 800, ""),
    "units after spaces": (LOW.replace(" ", " µm, ").replace("\n", " um\n"), 800, ""),
    "a length in the title": (f"1.5mm post\n{LOW}", 800, ""),
    "MSES": (f"NACA 0012\n-2.0 3.0 -2.5 3.5\n{FOIL}", 0.06, ""),
    "MSES with a flap": (f"Wing\n-2 3 -2.5 3.5\n{FOIL}999.0 999.0\n2 0\n1.5 .1\n1.2 0\n2 0\n", 0.1, ""),
    "a corner at 999": (rectangle(0, 999, 0, 999, " "), 999**2, ""),
    "a header in a comment": ("# i,x,y\n1,0,0\n2,4,0\n3,0,3\n", 6, ""),
    "prose in a comment": ("# x and y\n" + LOW.replace("\n", " 0\n"), 800, ""),
    "Airfoil Tools": (
        f"Name,NACA 0012\nChord(mm),1\nRadius(mm),0\n,\nAirfoil surface,\nX(mm),Y(mm)\n{FOIL.replace(' ', ',')},\n"
        "Camber line,\nX(mm),Y(mm)\n0,0\n.5,.2\n1,0\n,\nChord line,\nX(mm),Y(mm)\n0,0\n1,0\n",
        0.06,
        "",
    ),
    "a new title above each": (f"Low\nx y\n{CLOSED[0]}High\nx y\n{CLOSED[1]}", 1600, ""),
    "NaN between outlines": (f"{LOW}NaN NaN\n{HIGH}", 1600, "2 outlines"),
    "NaN after closed outlines": ("".join(f"{text}nan nan\n" for text in CLOSED), 1600, ""),
    "NaN for a corner": (LOW.replace("70 15", "nan nan"), 400, "line 3, within an outline"),
    "no last corner": ("n,x,y\n1,0,0\n2,4,0\n3,4,3\n4,,\n", 6, "line 5, within an outline"),
    "counts first": ("3 2\n0.0 0.0\n4.0 0.0\n0.0 3.0\n", 6, "numbers of points and columns"),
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
        ("10 10 3\n30 12 3\n", "centres of circles"),
        ("x,y\n500,500\n1,500,500\n500,900\n", "more numbers on line 3"),
        ("0mm 0mm\n4mm 0mm\n0mm 3in\n", "in and mm"),
        (f"x (mm),y (mm),r (um)\n{CENTRES}", "mm and um"),
        ("0.5;0\n1.234.567;0\n0;3\n", "another notation"),
        ("0 0\n4 nan\n4 3\n0 3\n", "on line 2"),
        ("x,y_upper,y_lower\n0,0,0\n,2,-1\n3,0,0\n", "on line 3"),
        ("x,y,r\n1,1,1\n,,1\n", "on line 3"),
        ("theta,r\n0,1\n120,2\n240,1\n", "polar coordinates"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(GeometryError, match=cause):
        read_outline(table(text))


@pytest.mark.parametrize(("comment", "corner"), [("# y, x", (3, 4)), ("# y up, x right", (4, 3)), ("# y vs x", (4, 3))])
def test_a_comment_orders_the_axes_only_if_it_is_a_header(comment, corner):
    assert solid(table(f"{comment}\n0,0\n4,0\n0,3\n")).bounds[2:] == corner
