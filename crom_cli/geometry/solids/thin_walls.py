"""The thin walls that inverted shapes leave where they end just short of a side, or of each other."""

import logging

import numpy as np

from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.drawn_fluid import NEAR_MISS
from crom_cli.geometry.solids.bodies import HAIR
from crom_cli.geometry.solids.walls import free_paths, wall_facets

log = logging.getLogger(__name__)

# These are chosen by hand.
_FLAT = 1e-6  # in cell widths: the most that a flat facet's edges bend out of its plane
_PARALLEL = 0.01  # the sine of the largest angle between a side and a wall that lies along it


def warn_of_thin_walls(mesh: CellMesh, name: str) -> None:
    """Warn of a flat wall that nearly meets a side, or other fluid. A curved one that only grazes them is as meant."""
    corners, midpoints, normals = wall_facets(mesh)
    bends = np.einsum("fex,fx->fe", midpoints - corners[:, :1], normals)
    is_flat = np.abs(bends).max(axis=1) < _FLAT
    centres = corners[is_flat].mean(axis=1)
    outward = -normals[is_flat]
    is_along_side = np.sort(np.abs(outward), axis=1)[:, 1] < _PARALLEL
    ends_short = (np.abs(centres + NEAR_MISS * outward - mesh.box.centre) > mesh.box.centre + _FLAT).any(axis=1)
    is_parted = free_paths(centres, outward, corners, mesh.box, HAIR) < HAIR
    for is_thin, other in ((ends_short & is_along_side, "the cell's side"), (is_parted, "other fluid")):
        if is_thin.any():
            x, y, z = centres[is_thin][0]
            log.warning(
                f"the fluid of '{name}' ends just short of {other} at ({x:.4f}, {y:.4f}, {z:.4f}), so a thin wall "
                "closes it there; if it should be open, make it longer, or check its 'scale' and position"
            )
            return
