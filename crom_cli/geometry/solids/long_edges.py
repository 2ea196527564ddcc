"""The edges inside the fluid that are too long.

gmsh's tetrahedra are much larger than its triangles of the same nominal size, and one may reach from a wall to a side.
Many mirror planes hide this, as each is meshed with triangles.
"""

import numpy as np

from crom_cli.arrays import Array
from crom_cli.geometry.cell_mesh import CellMesh
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.geometry.solids.sharp_edges import boundary_facets_at, edge_numbers
from crom_cli.geometry.solids.splitting import split
from crom_cli.geometry.solids.walls import wall_facets
from crom_cli.topology import simplex_edges

# In cell widths. They are chosen by hand, and give spheres of radii 0.15 to 0.4 with no mirror plane about the unknowns
# and the error in pressure drop that they have with all.
_LONGEST = 0.2
_LONGEST_ACROSS = 0.1  # of an edge that crosses the fluid, from a wall to another or to a side
# The default sizes. On a coarser mesh those lengths grow in proportion.
_SIDE_EDGES = 4
_WALL_SIZE = 0.15


def long_edges_of(mesh: CellMesh, side_edges: int, obstacle_size: float) -> Array:
    """Return whether each edge of each tetrahedron lies inside the fluid and is too long: (tetrahedra, 6)."""
    numbers = edge_numbers(mesh)
    ends = mesh.simplices[:, simplex_edges(3)]
    is_inside = ~np.isin(numbers, numbers[boundary_facets_at(mesh).any(axis=-1)])
    on_wall = search_tree(mesh.vertices).query(wall_facets(mesh)[0].reshape(-1, 3))[1]
    is_across = np.isin(ends, on_wall).any(axis=-1) & np.isin(ends, ends[~is_inside]).all(axis=-1)
    lengths = np.linalg.norm(mesh.vertices[ends[..., 0]] - mesh.vertices[ends[..., 1]], axis=-1)
    longest = np.where(is_across, _LONGEST_ACROSS, _LONGEST) * max(
        _SIDE_EDGES / side_edges, obstacle_size / _WALL_SIZE, 1
    )
    # Rounding makes an edge and its mirror images agree.
    return np.asarray(is_inside & (lengths.round(6) > longest))


def halved(mesh: CellMesh, is_long: Array) -> CellMesh:
    """Return the mesh with the edges that `is_long` (tetrahedra, 6) flags split at their middles."""
    ends = np.unique(np.sort(mesh.simplices[:, simplex_edges(3)][is_long], axis=-1), axis=0)
    return split(mesh, ends, np.full(ends.shape, 0.5))
