"""Cut the fluid of one wedge of a cell with the CAD kernel, and fill it with gmsh's tetrahedra."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.cell_mesh import COARSER, check_simplex_count
from crom_cli.geometry.gmsh_bridge import GmshError, current_mesh
from crom_cli.geometry.solids.bodies import Body
from crom_cli.geometry.solids.faces import Entity
from crom_cli.geometry.solids.mirrors import add_wedge, symmetry_group
from crom_cli.geometry.solids.narrow_gaps import GapSizes
from crom_cli.geometry.solids.preparation import EDGES_PER_TURN, FINEST, SMALLER_PART, TETRAHEDRA_PER_AREA
from crom_cli.geometry.solids.side_lattice import mesh_with_lattices
from crom_cli.topology import Box, Side

_FROM_GMSH = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]  # reorders gmsh's nodes of a tetrahedron to match `simplex_edges`
ON_PLANE = 1e-6
_PORE = 1e-6  # a piece of fluid with a smaller volume is taken as solid; chosen by hand


class Sizes(NamedTuple):
    """The element sizes wanted on the sides, on the walls and in narrow gaps."""

    side_edges: int
    at_walls: float
    in_gaps: GapSizes
    tolerance: float = 0.0  # the CAD kernel's fuzzy Boolean operations merge whatever is closer

    def suit_a_lattice(self, side: Side, box: Box) -> bool:
        """Return whether the structured triangulation of a side is fine enough for the gaps near it."""
        return self.in_gaps.size_on(side, box) > 0.6 / self.side_edges


def _cut_wedge(bodies: Sequence[Body], normals: Sequence[Array], box: Box) -> list[Entity]:
    """Add the wedge's fluid to gmsh's model: the union of the fluid bodies, or else all of it, less the solid ones."""
    occ = gmsh.model.occ

    def cut(volumes: list[Entity], tools: Iterable[Body]) -> list[Entity]:
        for body in tools:
            volumes = occ.cut(volumes, body.add())[0] if volumes else []
        return volumes

    fluid = add_wedge(normals, box)
    inverted = [body for body in bodies if body.is_fluid]
    # Subtracting twice unites the fluids, and keeps the wedge's own faces on the sides.
    around = cut(add_wedge(normals, box), inverted) if inverted else []
    if around:
        fluid = occ.cut(fluid, around)[0]
    return cut(fluid, (body for body in bodies if not body.is_fluid))


def filled_wedge(bodies: Sequence[Body], normals: Sequence[Array], sizes: Sizes, box: Box) -> tuple[Array, Array]:
    """Mesh the fluid in the wedge between the mirror planes, and return its nodes and quadratic tetrahedra."""
    model = gmsh.model
    occ = model.occ
    copies = len(symmetry_group(normals))
    gmsh.option.setNumber("Geometry.ToleranceBoolean", sizes.tolerance)
    fluid = _cut_wedge(bodies, normals, box)
    occ.remove([item for item in fluid if abs(occ.getMass(*item)) < _PORE / copies], recursive=True)
    occ.synchronize()
    if not model.getEntities(3):
        raise GeometryError(
            "the shapes leave no fluid in the cell; their lengths are in cell widths, 'invert: true' makes a shape the "
            "fluid, and '.' marks a solid cell"
        )
    planes = [(side.normal, box.centre[side.axis]) for side in box.sides] + [(normal, 0.0) for normal in normals]
    walls = [face for face in model.getEntities(2) if not any(_lies_in(face, *plane, box) for plane in planes)]
    if not walls and any(body.is_fluid for body in bodies):
        raise GeometryError("the inverted shapes fill the cell, and leave no wall in it; lengths are in cell widths")
    if bodies and not walls:
        raise GeometryError("the solids miss the cell, and cut nothing from it; lengths are in cell widths")
    area = copies * sum(occ.getMass(*face) for face in walls)
    check_simplex_count(
        TETRAHEDRA_PER_AREA * area / sizes.at_walls**2,
        3,
        "these sizes give over",
        f"; raise obstacle_size, or {SMALLER_PART}",
    )
    _set_sizes(walls, sizes)
    structured = {face: side for face, side in _whole_sides(walls, box).items() if sizes.suit_a_lattice(side, box)}
    mesh_with_lattices(structured, normals, sizes.side_edges, box)
    model.mesh.generate(3)
    check_simplex_count(
        copies * sum(map(len, model.mesh.getElements(3)[1])), 3, "the mesh has", f"{COARSER}; or {SMALLER_PART}"
    )
    model.mesh.setOrder(2)
    points, simplices = current_mesh(3)
    volume = np.abs(np.linalg.det(points[simplices[:, 1:4]] - points[simplices[:, :1]])).sum() / 6
    exact = sum(occ.getMass(*item) for item in model.getEntities(3))
    # Straight facets may miss a curved wall by a quarter of their size, which is a generous margin chosen by hand.
    if abs(volume - exact) > area / copies * sizes.at_walls / 4 + 1e-9:
        raise GmshError("gmsh left a part of the fluid with no elements")
    return points, simplices[:, _FROM_GMSH]


def _lies_in(face: Entity, normal: Array, distance: float, box: Box) -> bool:
    """Return whether a face lies in the plane with this normal, at this distance from the box's centre."""
    if gmsh.model.getType(*face) != "Plane":
        return False
    centre = np.array(gmsh.model.occ.getCenterOfMass(*face))
    own = gmsh.model.getNormal(face[1], [0, 0])
    return bool(abs(own @ normal) > 1 - ON_PLANE and abs((centre - box.centre) @ normal - distance) < ON_PLANE)


def _whole_sides(walls: list[Entity], box: Box) -> dict[Entity, Side]:
    """Return the faces of gmsh's model on the sides that no solid reaches, each with its side."""

    def corners(faces: list[Entity]) -> set[Entity]:
        return set(gmsh.model.getBoundary(faces, combined=False, oriented=False, recursive=True))

    found = {}
    on_walls = corners(walls)
    for side in box.sides:
        faces = [face for face in gmsh.model.getEntities(2) if _lies_in(face, side.normal, box.centre[side.axis], box)]
        if len(faces) == 1 and not corners(faces) & on_walls:
            found[faces[0]] = side
    return found


def _set_sizes(walls: list[Entity], sizes: Sizes) -> None:
    model = gmsh.model
    side_size = 1 / sizes.side_edges
    wall_size = sizes.at_walls
    curves = model.getBoundary(walls, combined=False, oriented=False)
    on_walls = {*walls, *curves}
    model.mesh.setSize(model.getEntities(0), side_size * (1 + 1e-6))
    model.mesh.setSize(model.getBoundary(curves, combined=False, oriented=False), min(wall_size, side_size))
    model.mesh.setSizeCallback(
        lambda dimension, tag, x, y, z, size: min(
            size, wall_size if (dimension, tag) in on_walls else size, sizes.in_gaps.size_at((x, y, z))
        )
    )
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", EDGES_PER_TURN)
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(FINEST * wall_size, sizes.in_gaps.sizes.min(initial=1)))
    gmsh.option.setNumber("Mesh.OptimizeThreshold", 0.4)
