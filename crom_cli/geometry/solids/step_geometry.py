"""Turn what a STEP file shows into solids, and measure them.

Run as a module, this reads the file that is its first argument, writes the solids to its second in the kernel's own
format, and prints what `step_file.Part` holds, or the reason for a refusal.
"""

import json
import re
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from crom_cli.arrays import Array
from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.graphs import connected_components
from crom_cli.geometry.solids.faces import Entity, faces_of
from crom_cli.geometry.solids.step_assembly import Assembly
from crom_cli.geometry.solids.step_records import StepRecords

_SEWING = 1e-5  # edges of surfaces that are this close, over the surfaces' size, are joined; chosen by hand
_SAME = 1e-6  # over the part's size
_FLUID_NAME = re.compile(r"(?<![a-z])(fluid|flow[ _-]?(volume|domain|region))(?![a-z])", re.IGNORECASE)
_MOST_FACES = limits.MESH_TETRAHEDRA // 10  # at two facets a face and five tetrahedra a facet, chosen by hand
# The processor time that an import may take is this, and a second for so many bytes. Both are generous, by hand.
_IMPORT_SECONDS = 5
_IMPORTED_BYTES = 20_000
ONE_CELL = "export only one repeating unit as the cell, and repeat it in the layout"


def convert(source: Path, target: Path) -> dict[str, Any]:
    """Write the visible solids of a STEP file to `target`, and describe them."""
    records = StepRecords(source.read_bytes())
    assembly = Assembly(records)
    _check_count(assembly.solid_count, "solids", limits.OBSTACLES, f"unite them, or {ONE_CELL}")
    _check_count(assembly.face_count, "faces", _MOST_FACES, f"leave out small details, or {ONE_CELL}")
    occ = gmsh.model.occ
    gmsh.option.setNumber("Geometry.OCCImportLabels", 0)  # that reader would follow links to other files
    for content in assembly.visible_files():
        visible = target.with_suffix(".step")
        visible.write_bytes(content)
        # The kernel loops for ever on some damage. This signal then ends the process.
        signal.setitimer(signal.ITIMER_PROF, _IMPORT_SECONDS + len(content) / _IMPORTED_BYTES)
        occ.importShapes(str(visible), highestDimOnly=False)
        signal.setitimer(signal.ITIMER_PROF, 0)
    occ.synchronize()
    curves = _free(1)
    solid_count = len(gmsh.model.getEntities(3))
    open_surfaces = _fill_closed_surfaces(target)
    solids = gmsh.model.getEntities(3)
    _check_count(len(solids), "solids", limits.OBSTACLES, f"unite them, or {ONE_CELL}")
    left_out = [
        f"{count} {what.format(s='s' if count > 1 else '')}"
        for count, what in (
            (open_surfaces, "open surface{s}, with no thickness (thicken or close such a surface)"),
            (len(curves), "curve{s} (hide sketches, or make solids of them)"),
            (assembly.tessellated_count, "part{s} made of triangles (export exact geometry)"),
            (assembly.linked_count, "part{s} in other files (export the assembly as one file)"),
            (assembly.solid_count - len(solids), "damaged solid{s} (export the file again)"),
        )
        if count > 0
    ]
    if not solids:
        hidden = ["hidden bodies (show them, and export the file again)"] if assembly.has_hidden_bodies else []
        others = ", and ".join([*left_out, *hidden])
        raise GeometryError(f"has 0 solids, but only {others}" if others else "has 0 solids; export the part again")
    for dimension in (2, 1, 0):
        occ.remove(_free(dimension), recursive=True)
        occ.synchronize()
    gmsh.write(str(target))
    bounds = _tight_bounds()
    return {
        "bounds": bounds.tolist(),
        "unit": records.unit,
        "filled_surfaces": len(solids) - solid_count,
        "left_out": left_out,
        "fluid_name": min((name for name in assembly.names if _FLUID_NAME.search(name)), default=""),
        "is_hollowed_box": _is_hollowed_box(solids, bounds),
    }


def _check_count(count: int, what: str, limit: int, remedy: str) -> None:
    if count > limit:
        raise GeometryError(f"has {count} {what}, past the limit of {limit}; {remedy}")


def _free(dimension: int) -> list[Entity]:
    """Return the model's entities of a dimension that bound nothing."""
    model = gmsh.model
    bounding = set(model.getBoundary(model.getEntities(dimension + 1), combined=False, oriented=False))
    return [entity for entity in model.getEntities(dimension) if entity not in bounding]


def _fill_closed_surfaces(scratch: Path) -> int:
    """Make a solid of each watertight set of faces that bounds none yet. Return the number of sets that are open."""
    occ = gmsh.model.occ
    for faces in list(_connected(_free(2))):  # before any sewing, which could join two bodies that touch
        _fill_if_closed(faces)
    occ.synchronize()
    loose = _free(2)
    if not loose:
        return 0
    size = sum(occ.getMass(*face) for face in loose) ** 0.5
    # gmsh can sew only a whole model, which would take its solids apart. So those wait in a file.
    solids = gmsh.model.getEntities(3)
    gmsh.write(str(scratch))
    occ.remove(solids, recursive=True)
    occ.healShapes([], _SEWING * size, fixDegenerated=False, fixSmallEdges=False, fixSmallFaces=False, makeSolids=False)
    occ.synchronize()
    count = sum(not _fill_if_closed(faces) for faces in list(_connected(_free(2))))
    if solids:
        occ.importShapes(str(scratch), highestDimOnly=True)
    occ.synchronize()
    return count


def _connected(faces: list[Entity]) -> Iterator[list[Entity]]:
    """Yield the sets of faces that share edges."""
    links = [(row, abs(curve)) for row, face in enumerate(faces) for curve in gmsh.model.getAdjacencies(*face)[1]]
    rows, curves = np.array(links, dtype=int).reshape(-1, 2).T
    labels = connected_components(len(faces) + curves.max(initial=0) + 1, rows, len(faces) + curves)[: len(faces)]
    for label in np.unique(labels):
        yield [faces[row] for row in np.flatnonzero(labels == label)]


def _fill_if_closed(faces: list[Entity]) -> bool:
    occ = gmsh.model.occ
    rim = gmsh.model.getBoundary(faces, combined=True, oriented=False)
    size = sum(occ.getMass(*face) for face in faces) ** 0.5
    if any(occ.getMass(*curve) > _SEWING * size for curve in rim):  # a pole is an edge of no length
        return False
    occ.addVolume([occ.addSurfaceLoop([tag for _, tag in faces])])
    return True


def _tight_bounds() -> Array:
    """Return the exact bounding box of the model's faces: (2, 3).

    The kernel's own box is loose around curved faces, so this measures their distances from slabs outside it.
    """
    occ = gmsh.model.occ
    faces = gmsh.model.getEntities(2)
    boxes = np.reshape([occ.getBoundingBox(*face) for face in faces], (-1, 2, 3))
    low = boxes[:, 0].min(axis=0)
    size = boxes[:, 1].max(axis=0) - low
    bounds = np.zeros((2, 3))
    for upper, axis in np.ndindex(2, 3):
        sign = 1 if upper else -1
        origin = low + 2 * sign * size * np.eye(3)[axis]
        slab = occ.addBox(*origin, *size)
        near_face = origin[axis] if upper else origin[axis] + size[axis]
        least_gaps = sign * (near_face - boxes[:, upper, axis])
        gap = np.inf
        for row in np.argsort(least_gaps):
            if least_gaps[row] > gap - _SAME * size.max():
                break
            gap = min(gap, occ.getDistance(*faces[row], 3, slab)[0])
        bounds[upper, axis] = near_face - sign * gap
    return bounds


def _is_hollowed_box(solids: list[Entity], bounds: Array) -> bool:
    """Return whether the solids look like a box from which obstacles were subtracted.

    They then have flat faces on all six sides of their bounding box, and their other faces are mostly concave; or
    these are not mostly convex, and the solids fill most of the box. A lattice or a packing, trimmed to a box, has
    convex faces. The thresholds of a half are chosen by hand.
    """
    size = bounds[1] - bounds[0]
    covered = np.zeros((2, 3), dtype=bool)
    areas = np.zeros(3)  # of all the inner faces, of the concave ones and of the convex ones
    for face in faces_of(solids):
        on_sides = (np.abs(face.points[:, None] - bounds) < _SEWING * size.max()).all(axis=0)
        covered |= on_sides
        if not on_sides.any():
            least, greatest = face.curvatures.T
            shares = [1, np.mean((least < 0) & (greatest <= 0)), np.mean((least >= 0) & (greatest > 0))]
            areas += face.area * np.array(shares)
    inner, concave, convex = areas
    is_full = sum(gmsh.model.occ.getMass(*solid) for solid in solids) > size.prod() / 2
    return bool(covered.all() and (concave > inner / 2 or (is_full and convex <= inner / 2)))


if __name__ == "__main__":
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        description = convert(Path(sys.argv[1]), Path(sys.argv[2]))
    except GeometryError as error:
        description = {"refusal": str(error)}
    gmsh.finalize()
    print("\n" + json.dumps(description))
