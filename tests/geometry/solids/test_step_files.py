"""What is read of a STEP file: what a viewer shows, at the scale that was meant."""

import math
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import gmsh
import pytest

from crom_cli.config.components import Obstacle
from crom_cli.errors import GeometryError, InputError
from crom_cli.geometry.gmsh_bridge import gmsh_session
from crom_cli.geometry.solids.bodies import bodies_of
from crom_cli.geometry.solids.step_file import read_part
from crom_cli.topology import Box
from tests.geometry.solids.measures import curved_wall_area, mesh, solid_volume
from tests.helpers import DATA

# Open CASCADE wrote assembly.step. It holds a large ball (#109), and two copies (#58, #100) of a pair (#89, #95) of
# small ones (#68). These are their centres.
LARGE = {(7, 5, 5)}
FIRST_PAIR = {(2, 3, 2), (2, 6, 2)}
SECOND_PAIR = {(2, 3, 6), (2, 6, 6)}
ALL = LARGE | FIRST_PAIR | SECOND_PAIR
STYLE = "#900=PRESENTATION_STYLE_ASSIGNMENT((NULL_STYLE(.NULL.)));"
HIDING = {
    "a body": ("#901=STYLED_ITEM('',(#900),#109); #902=INVISIBILITY((#901));", LARGE),
    "all copies of a body": ("#901=STYLED_ITEM('',(#900),#68); #902=INVISIBILITY((#901));", ALL - LARGE),
    "all faces of a body": ("#901=STYLED_ITEM('',(#900),#111); #902=INVISIBILITY((#901));", LARGE),
    "a layer": ("#901=PRESENTATION_LAYER_ASSIGNMENT('a;#68','',(#109)); #902=INVISIBILITY((#901));", LARGE),
    "an occurrence, as Open CASCADE writes it": (
        "#901=SHAPE_REPRESENTATION('',(#19),#49); #902=SHAPE_DEFINITION_REPRESENTATION(#99,#901);"
        "#903=PRESENTATION_STYLE_BY_CONTEXT((NULL_STYLE(.NULL.)),#901); #904=STYLED_ITEM('',(#903),#68);"
        "#905=INVISIBILITY((#904));",
        SECOND_PAIR,
    ),
    "one ball of one pair": (
        "#901=STYLED_ITEM('',(#900),#68); #903=INVISIBILITY((#902));"
        "#902=CONTEXT_DEPENDENT_OVER_RIDING_STYLED_ITEM('',(#900),#68,#901,(#100,#95));",
        {(2, 6, 6)},
    ),
    "nothing": ("#901=STYLED_ITEM('INVISIBILITY((#901));',(#900),#109); /* #902=INVISIBILITY((#901)); */", set()),
}


def assembly(records):
    before, end, after = (DATA / "assembly.step").read_text().rpartition("ENDSEC;")
    Path("part.step").write_text(before + STYLE + records + end + after)
    return Path("part.step")


@contextmanager
def exported():
    with gmsh_session():
        yield gmsh.model.occ
        gmsh.model.occ.synchronize()
        gmsh.write("part.step")


def centres_and_volumes(part):
    with gmsh_session():
        occ = gmsh.model.occ
        return sorted((tuple(map(round, occ.getCenterOfMass(*item))), occ.getMass(*item)) for item in part.add())


def placed(**keys):
    return bodies_of(Obstacle.of({"step": "part.step", **keys}, 3), Box.unit(3), wrap=False)


@pytest.mark.parametrize("name", HIDING)
def test_hidden_bodies_are_left_out(scratch, name):
    records, hidden = HIDING[name]
    part = read_part(assembly(records))
    assert [centre for centre, _ in centres_and_volumes(part)] == sorted(ALL - hidden)
    assert part.bounds[1, 0] == pytest.approx(3 if hidden == LARGE else 8.5)
    assert not part.left_out


def test_a_file_with_everything_hidden_is_refused(scratch):
    with pytest.raises(GeometryError, match="only hidden bodies"):
        read_part(assembly("#901=PRESENTATION_LAYER_ASSIGNMENT('','',(#68,#109)); #902=INVISIBILITY((#901));"))


def test_an_assembly_that_holds_itself_is_refused(scratch):
    path = assembly("")
    path.write_text(path.read_text().replace(",#35,#62,$", ",#35,#35,$"))
    with pytest.raises(GeometryError, match="too many copies"):
        read_part(path)


def test_a_part_in_another_file_is_not_read_and_is_reported(scratch, caplog):
    with exported() as occ:
        occ.addBox(20, 20, 20, 1, 1, 1)
    Path("part.step").rename("other.step")
    path = assembly(
        "#901=DOCUMENT_FILE('other.step','',$,#902,'',$); #902=DOCUMENT_TYPE('');"
        "#903=APPLIED_DOCUMENT_REFERENCE(#901,'',(#103));"
    )
    path.write_text(path.read_text().replace("(#11,#109)", "(#11)"))
    assert placed(scale=0.1)[0].size == pytest.approx([0.2, 0.5, 0.6])
    assert "1 part in other files" in caplog.text


def test_closed_surfaces_are_solids_and_whatever_else_is_visible_is_reported(scratch, caplog):
    with exported() as occ:
        occ.addSphere(0, 9, 0, 1)
        occ.remove([(3, occ.addSphere(9, 9, 9, 2))])  # this keeps its face
        block = occ.addBox(0, 0, 0, 2, 4, 6)
        occ.copy([(2, face) for face in occ.getSurfaceLoops(block)[1][0]])  # six faces that share no edge
        occ.remove([(3, block)], recursive=True)
        occ.addRectangle(20, 0, 0, 1, 1)
        occ.addCircle(0, 0, 20, 1)
    centres, volumes = zip(*centres_and_volumes(placed(radius=0.4)[0].part), strict=True)
    assert centres == ((0, 9, 0), (1, 2, 3), (9, 9, 9))
    assert volumes == pytest.approx([4 / 3 * math.pi, 48, 32 / 3 * math.pi])
    assert all(words in caplog.text for words in ("2 closed surface", "1 open surface", "1 curve"))


@pytest.mark.parametrize("placing", [{"scale": 0.3333}, {"scale": 0.333, "keep_position": True}])
def test_a_part_that_ends_a_hair_short_of_the_sides_meets_them(scratch, placing):
    with exported() as occ:
        occ.addCylinder(0, 1.5, 1.5, 3, 0, 0, 0.6)
    assert curved_wall_area(mesh({"step": "part.step", **placing})) == pytest.approx(0.4 * math.pi, rel=0.003)


def test_a_scale_in_the_files_own_unit_is_reported(scratch, caplog):
    with exported() as occ:
        occ.addSphere(0, 0, 0, 0.3)
    path = Path("part.step")
    placed(scale=1)
    assert not caplog.text
    path.write_text(path.read_text().replace(".MILLI.", ".CENTI."))
    assert placed(scale=1)[0].size == pytest.approx([6, 6, 6])
    assert "write 0.1" in caplog.text


def test_a_fluid_volume_is_reported_unless_it_is_inverted(scratch, caplog):
    with exported() as occ:
        occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addCylinder(1.5, 1.5, -1, 0, 0, 5, 0.9))])
    cell = mesh({"step": "part.step", "scale": 0.3333, "invert": True, "wrap": True})
    assert solid_volume(cell) == pytest.approx(math.pi * 0.09, rel=0.005)
    assert "fluid volume" not in caplog.text
    placed(radius=0.5)
    assert "looks like a fluid volume" in caplog.text


def test_a_packing_that_is_trimmed_to_its_cell_is_not_taken_for_a_fluid(scratch, caplog):
    with exported() as occ:
        beads = [(3, occ.addSphere(*centre, 1.25)) for centre in [*product((0, 3), repeat=3), (1.5, 1.5, 1.5)]]
        occ.intersect([(3, occ.addBox(0, 0, 0, 3, 3, 3))], beads)
    assert placed(radius=0.5)[0].size == pytest.approx([1, 1, 1])
    assert "fluid volume" not in caplog.text


@pytest.mark.parametrize(("rows", "cause"), [(11, "121 solids"), (9, "thin and tightly curved")])
def test_too_large_a_part_is_refused_before_it_is_cut(scratch, rows, cause):
    with exported() as occ:
        for x, y in product(range(rows), repeat=2):
            occ.addCylinder(x, y, 0, 0, 0, rows, 0.2)
    with pytest.raises(InputError, match=f"{cause}.*repeat it in the layout"):
        mesh({"step": "part.step", "radius": 0.5})
