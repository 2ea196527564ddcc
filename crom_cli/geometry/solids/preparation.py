"""Make a cell's bodies fit to mesh: refuse what is too intricate, close hairline gaps, and bridge contacts."""

import math
from collections.abc import Sequence
from contextlib import suppress

import gmsh
import numpy as np

from crom_cli.geometry.cell_mesh import check_simplex_count
from crom_cli.geometry.gmsh_bridge import GmshError, gmsh_session
from crom_cli.geometry.solids.bodies import Body
from crom_cli.geometry.solids.contacts import Bridge, bridges, unbridged_contact
from crom_cli.geometry.solids.faces import Face, faces_of
from crom_cli.geometry.solids.snapping import snapped
from crom_cli.topology import Box

EDGES_PER_TURN = 8
FINEST = 1 / 8  # of `obstacle_size`: the least element size that curvature asks for
# A wall has about 2.3 / h² facets per unit area. The 7 is chosen by hand, and allows three tetrahedra for each.
TETRAHEDRA_PER_AREA = 7
_AROUND_STRUTS = 1.5  # times as many around a convex face; lattices and single struts had 2.4 to 5 times
_MARGIN = 0.01  # around the cell, in cell widths: more than any gap that counts as a contact
SMALLER_PART = "make the cell a smaller part of the geometry, and repeat it in the layout"


def prepared(
    bodies: Sequence[Body], obstacle_size: float, box: Box, widening: float
) -> tuple[list[Body], list[Bridge]]:
    """Return the bodies, snapped to the sides that they all but reach, and the bridges at their contacts."""
    with gmsh_session():
        faces = _faces_by_body(bodies)
        _check_detail([face for own in faces for face in own], obstacle_size, box)
        moved = [snapped(body, own, box) for body, own in zip(bodies, faces, strict=True)]
        if moved != list(bodies):
            # A periodic image may now only touch the cell from outside.
            moved = [body for body in moved if body.reaches_into(box)] or moved
            gmsh.clear()
            faces = _faces_by_body(moved)
        return moved, bridges([face for own in faces for face in own], box, widening)


def contact_among(bodies: Sequence[Body], bridged: Sequence[Bridge], box: Box) -> str | None:
    """Describe a contact that has no bridge, if there is one."""
    with suppress(GmshError), gmsh_session():
        occ = gmsh.model.occ
        # The solids are trimmed, or else the nearest point along a line of contact might lie far outside the cell.
        volumes = []
        for whole in [volume for body in bodies for volume in body.add()]:
            around = occ.addBox(*np.full(3, -_MARGIN), *np.add(box.size, 2 * _MARGIN))
            volumes += occ.intersect([whole], [(3, around)])[0]
        occ.synchronize()
        return unbridged_contact([faces_of([volume]) for volume in volumes], bridged, box)
    return None


def _faces_by_body(bodies: Sequence[Body]) -> list[list[Face]]:
    volumes = [body.add() for body in bodies]
    gmsh.model.occ.synchronize()
    return [faces_of(own, body.is_fluid) for body, own in zip(bodies, volumes, strict=True)]


def _check_detail(faces: Sequence[Face], obstacle_size: float, box: Box) -> None:
    """Refuse a cell whose tightly curved faces alone need too many elements, before the slow work of cutting it.

    The other faces are left out, as much of them may be buried in other solids.
    """
    count = 0.0
    for face in faces:
        curvatures = np.maximum(np.abs(face.curvatures).max(axis=1), 1e-9)
        sizes = np.maximum(2 * math.pi / EDGES_PER_TURN / curvatures, FINEST * obstacle_size)
        counts = (sizes < obstacle_size) & (np.abs(face.points - box.centre) < box.centre).all(axis=1)
        if counts.any():
            crowding = np.where(face.curvatures[:, 0] >= 0, _AROUND_STRUTS, 1)
            count += TETRAHEDRA_PER_AREA * face.area * float(np.where(counts, crowding * sizes**-2, 0).mean())
    check_simplex_count(count, 3, "the solids' thin and tightly curved parts need over", f"; {SMALLER_PART}")
