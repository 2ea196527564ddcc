"""Mesh a 3-D component from its settings, and measure the mesh."""

from pathlib import Path

import numpy as np

from crom_cli.config.document import Document
from crom_cli.config.load import load_model
from crom_cli.geometry.meshing import mesh_of
from crom_cli.geometry.solids.walls import wall_facets
from crom_cli.topology import simplex_edges


def mesh(component, **settings):
    data = {"dimensions": 3, "components": {"c": component}, **settings}
    return mesh_of(load_model(Document(data, "model", Path())), "c")


def solid_volume(cell):
    """A curved edge adds a quarter of the volume that its bend spans with the opposite edge, to first order."""
    corners, edges = cell.vertices[cell.simplices], simplex_edges(3)
    spans = corners[:, 1:] - corners[:, :1]
    gradients = np.linalg.inv(spans).swapaxes(1, 2)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    growth = ((cell.midpoints - cell.chord_midpoints) * gradients[:, edges].sum(axis=2)).sum(axis=(1, 2))
    return cell.box.volume - np.abs(np.linalg.det(spans)) @ (1 + growth) / 6


def spheres(radius, *centres):
    return {"wrap": True, "obstacles": [{"shape": "sphere", "center": at, "radius": radius} for at in centres]}


def curved_wall_area(cell):
    """The areas of the straight facets and of their four parts, extrapolated as their error is of second order."""
    corners, midpoints, _ = wall_facets(cell)
    nodes = np.concatenate([corners, midpoints], axis=1)
    triangles = nodes[:, [[0, 1, 2], [0, 3, 4], [1, 3, 5], [2, 4, 5], [3, 4, 5]]]
    spans = triangles[:, :, 1:] - triangles[:, :, :1]
    whole, *parts = np.linalg.norm(np.cross(spans[:, :, 0], spans[:, :, 1]), axis=-1).sum(axis=0) / 2
    return (4 * sum(parts) - whole) / 3


def sphere(radius, centre=(0.5, 0.5, 0.5), **keys):
    return {"shape": "sphere", "radius": radius, "center": list(centre), **keys}


def cylinder(radius, axis, centre=(0.5, 0.5, 0.5), **keys):
    return {"shape": "cylinder", "radius": radius, "axis": axis, "center": list(centre), **keys}


def box(size, centre=(0.5, 0.5, 0.5), **keys):
    return {"shape": "box", "size": size, "center": list(centre), **keys}


def together(*obstacles):
    return {"obstacles": list(obstacles)}
