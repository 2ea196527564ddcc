"""The weak forms of one component, assembled by Firedrake with viscosity 1."""

from typing import Any

import firedrake as fd
import numpy as np
from finat.quadrature import make_quadrature
from firedrake import div, dot, grad, inner
from firedrake.mesh import plex_from_cell_list
from scipy import sparse
from scipy.spatial import KDTree
from ufl.classes import FacetJacobianDeterminant, JacobianDeterminant

from crom_cli.arrays import Array, Matrix
from crom_cli.fem.discretisation import Discretisation, penalty_strength
from crom_cli.fem.space import Space
from crom_cli.geometry.mesh import CellMesh


def curved_mesh(mesh: CellMesh) -> Any:
    """Firedrake reads straight triangles only, so the edge midpoints go into a quadratic coordinate field."""
    plex = plex_from_cell_list(2, mesh.triangles.astype(np.int32), mesh.vertices, fd.COMM_SELF)
    straight = fd.Mesh(plex, comm=fd.COMM_SELF)
    coordinates = fd.Function(fd.VectorFunctionSpace(straight, "CG", 2)).interpolate(straight.coordinates)
    corners = mesh.vertices[mesh.triangles]
    chords = (corners + np.roll(corners, -1, axis=1)) / 2
    _, nodes = KDTree(coordinates.dat.data_ro).query(chords.reshape(-1, 2))
    coordinates.dat.data[nodes] = mesh.midpoints.reshape(-1, 2)
    return fd.Mesh(coordinates)


def taylor_hood(mesh: Any, order: int) -> Any:
    velocity = fd.VectorFunctionSpace(mesh, "CG", order, variant="equispaced")
    return velocity * fd.FunctionSpace(mesh, "CG", order - 1, variant="equispaced")


def discretise(cell: CellMesh, order: int) -> Discretisation:
    mesh = curved_mesh(cell)
    mixed = taylor_hood(mesh, order)
    (u, p), (v, q) = fd.TrialFunctions(mixed), fd.TestFunctions(mixed)
    x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    dx, ds = fd.dx(degree=2 * order + 2), fd.ds(degree=2 * order + 2)
    on_obstacle = fd.conditional(fd.max_value(abs(x[0] - 0.5), abs(x[1] - 0.5)) < 0.5 - 1e-9, 1, 0)
    penalty = penalty_strength(order) * abs(FacetJacobianDeterminant(mesh) / JacobianDeterminant(mesh))

    def traction(u: Any, p: Any) -> Any:
        return dot(grad(u), n) - p * n

    volume = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    no_slip = on_obstacle * (penalty * dot(u, v) - dot(traction(u, p), v) - dot(traction(v, q), u)) * ds
    mass = (dot(u, v) + p * q) * dx
    # With its penalty term this flux balances the discrete momentum exactly, which doubles its order.
    wall_force = on_obstacle * (penalty * v - traction(v, q))

    space = _plain_space(mixed, order)
    return Discretisation(
        space=space,
        linear=_matrix(volume + no_slip),
        mass=_matrix(mass),
        energy=_matrix(inner(grad(u), grad(v)) * dx + on_obstacle * penalty * dot(u, v) * ds + mass),
        divergence=_matrix(volume)[space.velocity_size :, : space.velocity_size],
        integrals=np.array([_vector(field * dx) for field in (v[0], v[1], q)]),
        force=np.array([_vector(wall_force[axis] * ds) for axis in range(2)]),
    )


def _matrix(form: Any) -> Matrix:
    pointers, columns, values = fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()
    matrix = sparse.csr_array((values, columns, pointers), shape=(len(pointers) - 1,) * 2)
    matrix.eliminate_zeros()
    return matrix


def _vector(form: Any) -> Array:
    return np.concatenate([part.ravel() for part in fd.assemble(form).dat.data_ro])


def _plain_space(mixed: Any, order: int) -> Space:
    velocity, pressure = mixed.subspaces
    scalar = velocity.sub(0).finat_element
    rule = make_quadrature(scalar.cell, 3 * order - 1)

    def reference_nodes(element: Any) -> Array:
        return np.array([next(iter(dual.get_point_dict())) for dual in element.fiat_equivalent.dual_basis()])

    return Space(
        nodes=fd.Function(velocity.collapse()).interpolate(fd.SpatialCoordinate(velocity.mesh())).dat.data_ro.copy(),
        velocity_triangles=velocity.cell_node_list.copy(),
        pressure_triangles=pressure.cell_node_list.copy(),
        velocity_reference=reference_nodes(scalar),
        pressure_reference=reference_nodes(pressure.finat_element),
        quadrature_points=np.array(rule.point_set.points),
        quadrature_weights=np.array(rule.weights),
    )
