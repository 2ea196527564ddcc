"""A component's mesh from the elements of a .msh file, of any order, with its plates slit open."""

import numpy as np
import shapely

from crom_cli.arrays import Array
from crom_cli.errors import GeometryError
from crom_cli.geometry.cell_mesh import CellMesh, cell_mesh, check_simplex_count, checked
from crom_cli.geometry.gmsh_bridge import shape_functions
from crom_cli.geometry.graphs import connected_components
from crom_cli.geometry.neighbour_search import search_tree
from crom_cli.msh.parser import Block
from crom_cli.msh.physical_groups import MeshParts
from crom_cli.topology import SQUARE, Box, edge_keys

# In cell widths: how far the mesh's extent may differ from the cell's. Chosen by hand, to allow rounded coordinates.
_TOLERANCE = 1e-6
_REFERENCE_CORNERS = {3: np.array([[0.0, 0], [1, 0], [0, 1]]), 4: np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])}
_DIAGONALS = ([[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]])


def mesh_from_parts(parts: MeshParts, box: Box = SQUARE) -> CellMesh:
    """Return the quadratic triangle mesh of a file's fluid, scaled to the box. Raise GeometryError if it is invalid."""
    counts = [block.corners.size - 2 * len(block.corners) for block in parts.fluid]  # n corners give n − 2 triangles
    check_simplex_count(sum(counts), 2, "the mesh has", "; make it coarser")
    points = _fitted(parts, box)
    corners, midpoints = map(np.concatenate, zip(*(_triangles(block, points) for block in parts.fluid), strict=True))
    entities = np.repeat([block.entity for block in parts.fluid], counts)
    _check_no_overlap(points[corners], [points[block.corners] for block in parts.solid])
    _check_plates_are_embedded(points, corners, parts.plates)
    _check_slits_are_meant(points, corners, entities, parts.plates)
    slit, origins = _slit_open(corners, parts.plates, len(points))
    middles = len(origins) + np.arange(corners.size).reshape(-1, 3)
    mesh = cell_mesh(np.vstack([points[origins], midpoints.reshape(-1, 2)]), np.hstack([slit, middles]), box)
    return checked(mesh.unfolded())


def _fitted(parts: MeshParts, box: Box) -> Array:
    """Return the file's points (points, 2), moved and scaled so that its surfaces, or else its fluid, fill the box."""
    points = parts.file.points
    fluid = points[np.concatenate([block.corners.ravel() for block in parts.fluid])]
    whole = points[np.concatenate([block.corners.ravel() for block in parts.fluid + parts.solid])]
    is_enclosed = False
    for used in (whole, fluid):
        low = used.min(axis=0)
        extent = np.ptp(used, axis=0)
        if np.abs(extent - extent[0] * np.array([*box.size, 0])).max() < _TOLERANCE * extent[0]:
            fitted = (fluid - low)[:, :2] / extent[:2] * box.size
            if any(box.is_on(side, fitted, _TOLERANCE).any() for side in box.sides):
                return (points - low)[:, :2] / extent[:2] * box.size
            is_enclosed = used is whole
    if is_enclosed:
        raise GeometryError(
            "the surfaces taken for fluid reach no side of the cell; choose others with 'fluid: [NAME, …]'"
        )
    shape = "a square" if box == SQUARE else f"a rectangle of 1 × {box.size[1]:g}"
    spans = " × ".join(f"{size:g}" for size in np.ptp(whole, axis=0))
    raise GeometryError(f"the mesh spans {spans}, not {shape} in the x-y plane as cell_size says")


def _triangles(block: Block, points: Array) -> tuple[Array, Array]:
    """Split a block's elements into triangles: their corners (triangles, 3) and edge midpoints (triangles, 3, 2).

    The midpoints follow each element's own map. A quadrilateral is split along the diagonal that maximises the area of
    its smaller triangle.
    """
    reference = _REFERENCE_CORNERS[block.corners.shape[1]]
    options = np.array(_DIAGONALS if len(reference) == 4 else [[[0, 1, 2]]])  # (ways, triangles, 3)
    middles = (reference[options] + reference[np.roll(options, -1, axis=-1)]) / 2
    midpoints = (shape_functions(block.type, middles.reshape(-1, 2)) @ points[block.nodes]).reshape(-1, *middles.shape)
    corners = block.corners[:, options]
    areas = np.linalg.det(points[corners[..., 1:]] - points[corners[..., :1]])
    best = (areas * np.sign(areas.sum(axis=-1, keepdims=True))).min(axis=-1).argmax(axis=-1)
    rows = np.arange(len(best))
    return corners[rows, best].reshape(-1, 3), midpoints[rows, best].reshape(-1, 3, 2)


def _point_text(point: Array) -> str:
    return f"({point[0]:.3f}, {point[1]:.3f})"


def _check_no_overlap(fluid: Array, solid: list[Array]) -> None:
    """Refuse overlapping elements, given their corners' coordinates.

    An obstacle that is drawn over the fluid, and not cut from it, would block nothing.
    """
    centres = np.concatenate([corners.mean(axis=1) for corners in (fluid, *solid)])
    inner, outer = shapely.STRtree(shapely.polygons(fluid)).query(shapely.points(centres), "within")
    if (inner != outer).any():
        raise GeometryError(
            f"elements of the mesh overlap near {_point_text(centres[inner[inner != outer][0]])}, in cell widths; "
            "cut the obstacle from the fluid (BooleanDifference or BooleanFragments in Gmsh)"
        )


def _check_plates_are_embedded(points: Array, corners: Array, plates: Array) -> None:
    """Refuse a wall curve that passes through the fluid without following the edges of its elements."""
    loose = points[plates[~np.isin(edge_keys(plates, len(points))[:, 0], edge_keys(corners, len(points)))]].mean(axis=1)
    inside, _ = shapely.STRtree(shapely.polygons(points[corners])).query(shapely.points(loose), "intersects")
    if len(inside):
        raise GeometryError(
            f"a wall curve crosses the fluid's elements near {_point_text(loose[inside[0]])}, in cell widths; "
            "embed it in the surface (Curve In Surface, or BooleanFragments, in Gmsh)"
        )


def _check_slits_are_meant(points: Array, corners: Array, entities: Array, plates: Array) -> None:
    """Refuse duplicate nodes that were left unmerged between two surfaces.

    Within one surface, or on a wall curve, duplicate nodes are an intended slit.
    """
    nodes, first = np.unique(corners, return_index=True)
    one, other = search_tree(points[nodes]).query_pairs(1e-9, output_type="ndarray").T
    on_wall = np.isin(nodes, plates)
    entity = entities[first // 3]
    _, sharing = np.unique(edge_keys(corners, len(points)), return_counts=True)
    stray = ((entity[one] != entity[other]) | (sharing == 1).all()) & ~on_wall[one] & ~on_wall[other]
    if stray.any():
        raise GeometryError(
            f"the mesh has repeated nodes at {_point_text(points[nodes[one[stray][0]]])}, in cell widths; "
            "merge them (Coherence in Gmsh), or put that curve in a group 'wall' if it is a plate"
        )


def _slit_open(corners: Array, plates: Array, vertex_count: int) -> tuple[Array, Array]:
    """Duplicate the vertices along plates: one copy for each fan of triangles that the plates separate.

    Return the triangles' new corners, and the original of each new vertex.
    """
    keys = edge_keys(corners, vertex_count).ravel()
    order = np.argsort(keys, kind="stable")
    is_shared = keys[order[1:]] == keys[order[:-1]]
    # The two copies of each interior edge. An edge is numbered as the corner that it starts at.
    one = order[:-1][is_shared]
    other = order[1:][is_shared]
    is_plate = np.isin(keys[one], edge_keys(plates, vertex_count))

    def ends(edges: Array) -> Array:
        """Return the corners at each edge's lower-numbered and higher-numbered vertex: (edges, 2)."""
        both = np.column_stack([edges, edges - edges % 3 + (edges + 1) % 3])
        return np.take_along_axis(both, np.argsort(corners.ravel()[both], axis=1), axis=1)

    fans = connected_components(corners.size, ends(one[~is_plate]).ravel(), ends(other[~is_plate]).ravel())
    if (fans[ends(one[is_plate])] == fans[ends(other[is_plate])]).all(axis=1).any():
        raise GeometryError("a plate in the mesh is a single edge; mesh it with two or more")
    origins = np.empty(fans.max() + 1, dtype=int)
    origins[fans] = corners.ravel()
    return fans.reshape(-1, 3), origins
