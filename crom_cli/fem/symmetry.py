"""The mirrorings and quarter turns that map a component onto itself."""

from itertools import product

import numpy as np
from scipy import sparse

from crom_cli.arrays import Matrix
from crom_cli.fem.quadrature import point_matrix
from crom_cli.fem.space import Space, lagrange

_MISFIT = 5e-3  # of a triangle's height: curved edges of a symmetric wall agree better than this


def symmetry_maps(space: Space) -> list[Matrix]:
    """For each symmetry but the identity, the matrix that carries a state to its image.

    The mesh need not be symmetric: the image is interpolated.
    """
    nodes = len(space.nodes)
    pressure_nodes = np.empty((space.size - space.velocity_size, 2))
    pressure_nodes[space.pressure_triangles.ravel()] = space.positions(space.everywhere(space.pressure_reference))
    maps = []
    for order, signs in list(product(([0, 1], [1, 0]), product((1, -1), repeat=2)))[1:]:
        turn = np.diag(signs)[order]
        at = space.locate((space.nodes - 0.5) @ turn + 0.5)
        if at.outside.max() < _MISFIT:
            velocity = point_matrix(
                lagrange(space.velocity_reference, at.reference), space.velocity_triangles[at.triangles], nodes
            )
            at = space.locate((pressure_nodes - 0.5) @ turn + 0.5)
            pressure = point_matrix(
                lagrange(space.pressure_reference, at.reference),
                space.pressure_triangles[at.triangles],
                len(pressure_nodes),
            )
            maps.append(sparse.block_diag([sparse.kron(velocity, turn, format="csr"), pressure], format="csr"))
    return maps
