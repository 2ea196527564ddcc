"""Shapes, meshes and one component's operators."""

import firedrake as fd
import gmsh
import numpy as np
import pytest
from helpers import discretised, probe_values, refusal, relative, report, write_yaml

from crom_cli.config.model import Obstacle
from crom_cli.fem.forms import curved_mesh, discretise, taylor_hood
from crom_cli.fem.quadrature import QuadratureAdvection
from crom_cli.fem.symmetry import symmetry_maps
from crom_cli.geometry.meshing import generate_mesh, read_mesh
from crom_cli.geometry.shapes import GeometryError, outline_of, polyline


def test_advection_is_what_firedrake_assembles():
    mesh = generate_mesh([outline_of(Obstacle(shape="star"))], 4, 0.1)
    mixed = taylor_hood(curved_mesh(mesh), 2)
    state = fd.Function(mixed)
    state.dat.data[0][:] = np.random.default_rng(0).standard_normal(state.dat.data[0].shape)
    u, v = fd.split(state)[0], fd.TestFunctions(mixed)[0]
    exact = fd.assemble(fd.dot(fd.dot(fd.grad(u), u), v) * fd.dx(degree=5)).dat.data_ro[0].ravel()
    ours = QuadratureAdvection(discretise(mesh, 2).space).residual(state.dat.data_ro[0].reshape(1, -1))[0]
    assert relative(ours, exact) < 1e-12


def test_curved_walls_give_the_area_to_fourth_order():
    errors = [abs(discretised(4, 2, "circle", size).integrals[2].sum() - (1 - np.pi / 16)) for size in (0.1, 0.05)]
    assert errors[0] / errors[1] > 14


@pytest.mark.parametrize(("shape", "tip", "tips"), [("triangle", -1, 3), ("square", 1j, 4)])
def test_regular_shapes_have_tangent_arcs_at_their_tips(shape, tip, tips):
    loop = (polyline(outline_of(Obstacle(shape=shape)), arc_points=200) - (0.5 + 0.5j)) / tip
    half_angle = np.pi / 2 - np.pi / tips
    assert loop.real.max() == pytest.approx(0.25 - 0.05 / np.cos(half_angle) + 0.05 * np.tan(half_angle))
    edges = np.roll(loop, -1) - loop
    assert np.abs(np.angle(edges / np.roll(edges, 1))).max() < 0.02


def test_centre_radius_and_rotation_move_a_shape():
    standard = polyline(outline_of(Obstacle(shape="star"))) - (0.5 + 0.5j)
    assert np.abs(standard).min() == pytest.approx(0.15)
    moved = polyline(outline_of(Obstacle(shape="star", center=(0.3, 0.6), radius=0.1, rotate=90)))
    np.testing.assert_allclose(moved, 0.3 + 0.6j + 0.4j * standard, atol=1e-12)


def test_points_are_located_in_curved_triangles():
    space = discretised(4, 2, "circle", 0.1).space
    points = np.random.default_rng(0).random((3000, 2))
    at, radii = space.locate(points), np.linalg.norm(points - 0.5, axis=1)
    assert at.in_fluid[radii >= 0.25].all()
    assert not at.in_fluid[radii < 0.245].any()
    np.testing.assert_allclose(space.positions(at)[at.in_fluid], points[at.in_fluid], atol=1e-9)


@pytest.mark.parametrize(("shape", "count"), [(None, 7), ("circle", 7), ("square", 7), ("triangle", 1), ("star", 1)])
def test_symmetries_are_found_and_carry_a_source_flow_to_itself(shape, count):
    space = discretised(4, 2, shape, 0.05).space
    state = np.r_[(space.nodes - 0.5).ravel(), np.ones(space.size - space.velocity_size)]
    maps = symmetry_maps(space)
    assert len(maps) == count
    for image in maps:
        np.testing.assert_allclose(image @ state, state, atol=1e-8)


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        ({"shape": "circle", "radius": 0.5}, "touches or crosses a side"),
        ({"shape": "polygon", "points": [[0.2, 0.2], [0.8, 0.8], [0.8, 0.2], [0.2, 0.8]]}, "crosses itself"),
        ({"shape": "polygon", "points": [[0.2, 0.2], [0.4, 0.4], [0.8, 0.8]]}, "no area"),
        ({"shape": "polygon", "points": [[0.2, 0.2], [0.2, 0.2], [0.8, 0.2], [0.5, 0.8]]}, "repeats a point"),
        ({"obstacles": [{"shape": "circle"}, {"shape": "circle", "center": [0.6, 0.5]}]}, "overlap"),
        ({"obstacles": [{"shape": "circle"}, {"shape": "circle", "radius": 0.05}]}, "overlap"),
        ({"shape": "circle", "side_edges": 200, "obstacle_size": 0.0005}, "past the limit"),
        ({"mesh": "missing.msh"}, "cannot be read"),
        ({"mesh": "m.yaml"}, "not a Gmsh mesh"),
    ],
)
def test_impossible_geometry_is_refused(scratch, component, cause):
    message = refusal("sample", write_yaml("m.yaml", {"components": {"mine": component}}))
    assert "components.mine" in message
    assert cause in message


def write_msh(path, version=4.1, binary=0, order=2, height=2.0, hole=(4, 0), quads=False):
    """A cell of size 2 at (3, -1), with a cylinder of a quarter of that radius."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        options = {
            "General.Terminal": 0,
            "Mesh.MeshSizeMax": 0.22,
            "Mesh.MshFileVersion": version,
            "Mesh.Binary": binary,
        }
        for name, value in (options | {"Mesh.RecombineAll": int(quads), "Mesh.ElementOrder": order}).items():
            gmsh.option.setNumber(name, value)
        occ = gmsh.model.occ
        occ.cut([(2, occ.addRectangle(3, -1, 0, 2, height))], [(2, occ.addDisk(*hole, 0, 0.5, 0.5))])
        occ.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_mesh_files_are_read_with_their_curved_walls(tmp_path, version, binary):
    mesh = read_mesh(write_msh(tmp_path / "a.msh", version, binary))
    assert discretise(mesh, 2).integrals[2].sum() == pytest.approx(1 - np.pi / 16, rel=1e-4)


def test_a_mesh_file_couples_to_built_in_components(scratch):
    write_msh(scratch / "my pillar é.msh")
    components = {"file": {"mesh": "my pillar é.msh"}, "same": {"shape": "circle"}, "empty": {}}
    case = {"inflow": {"velocity": [0.5, 0.2]}, "probes": [[0.9, 0.2], [1.9, 0.7]]}
    model = write_yaml(
        "m.yaml", {"components": components, "mesh": {"side_edges": 8, "obstacle_size": 0.08}, "case": case}
    )
    read, built = (report("solve", model, "--set", f"layout.rows=[empty {name} empty]") for name in ("file", "same"))
    assert relative(probe_values(read), probe_values(built)) < 0.01
    assert relative(read["force"], built["force"]) < 0.01


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"height": 3}, "not a square"), ({"hole": (3, 0)}, "left side"), ({"quads": True}, "triangles alone")],
)
def test_unusable_mesh_files_are_refused(tmp_path, options, cause):
    with pytest.raises(GeometryError, match=cause):
        read_mesh(write_msh(tmp_path / "a.msh", **options))


def test_a_script_beside_a_mesh_file_is_not_run(tmp_path):
    (tmp_path / "a.msh.opt").write_text(f'Printf("x") > "{tmp_path}/ran";\n')
    read_mesh(write_msh(tmp_path / "a.msh", order=1))
    assert not (tmp_path / "ran").exists()
