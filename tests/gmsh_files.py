"""Mesh files as users make them: a cell of size 2 at (3, -1), with a cylinder of a quarter of that radius."""

from contextlib import contextmanager

import gmsh

from crom_cli.geometry.gmsh_bridge import gmsh_session
from crom_cli.geometry.mesh_file import mesh_from_parts
from crom_cli.msh.physical_groups import mesh_parts
from crom_cli.topology import SQUARE


@contextmanager
def meshed(path, version=4.1, binary=0, order=2, size=0.22, **mesh_options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        options = {"MeshSizeMax": size, "MshFileVersion": version, "Binary": binary, "ElementOrder": order}
        for name, value in (options | mesh_options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model.occ
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def with_hole(path, height=2.0, hole=(4, 0), radius=0.5, **options):
    with meshed(path, **options) as occ:
        occ.cut([(2, occ.addRectangle(3, -1, 0, 2, height))], [(2, occ.addDisk(*hole, 0, radius, radius))])
    return path


def with_meshed_disk(path, outer, inner, **options):
    """`outer` and `inner` name the surfaces' groups; None leaves one in no group."""
    with meshed(path, **options) as occ:
        _, (both, (disk,)) = occ.fragment(
            [(2, occ.addRectangle(3, -1, 0, 2, 2))], [(2, occ.addDisk(4, 0, 0, 0.5, 0.5))]
        )
        occ.synchronize()
        for (_, tag), name in zip((*(item for item in both if item != disk), disk), (outer, inner), strict=True):
            if name is not None:
                gmsh.model.addPhysicalGroup(2, [tag], name=name)
    return path


def with_plate(path, name, start=(4, -0.5), end=(4, 0.5), **options):
    with meshed(path, **options) as occ:
        line = occ.addLine(occ.addPoint(*start, 0), occ.addPoint(*end, 0))
        _, (surfaces, curves) = occ.fragment([(2, occ.addRectangle(3, -1, 0, 2, 2))], [(1, line)])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in surfaces], name="fluid")
        if name:
            gmsh.model.addPhysicalGroup(1, [tag for _, tag in curves], name=name)
    return path


def read_mesh(path, box=SQUARE, fluid=None, walls=None):
    return mesh_from_parts(mesh_parts(path.name, path.read_bytes(), fluid, walls), box)


def step_ring(path):
    with gmsh_session():
        gmsh.model.occ.addTorus(5, 5, 5, 3, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path
