"""The groups `space` and `discretisation`, which several kinds of artifact hold."""

import hashlib

import numpy as np

from crom_cli.fem.lagrange import LagrangeElement
from crom_cli.fem.rules import Rule
from crom_cli.fem.simplices import Simplices
from crom_cli.fem.space import Space
from crom_cli.physics.flow.discretisation import Discretisation
from crom_cli.physics.flow.taylor_hood import TaylorHood
from crom_cli.physics.transport.transport_matrices import TransportMatrices
from crom_cli.runtime.hdf5 import Group, Tree
from crom_cli.topology import SQUARE, Box

_MATRICES = ("linear", "mass", "energy", "divergence")
_FUNCTIONALS = ("integrals", "force")  # stored as rows


def space_tree(space: TaylorHood) -> Tree:
    return {
        "box": np.array(space.mesh.box.size),
        "nodes": space.mesh.nodes,
        "velocity_triangles": space.velocity.connectivity,
        "pressure_triangles": space.pressure.connectivity,
        "velocity_reference": space.velocity.element.nodes,
        "pressure_reference": space.pressure.element.nodes,
        "quadrature_points": space.rule.points,
        "quadrature_weights": space.rule.weights,
    }


def read_space(group: Group) -> TaylorHood:
    velocity, pressure = (
        Space(LagrangeElement(group.array(f"{field}_reference")), group.array(f"{field}_triangles"))
        for field in ("velocity", "pressure")
    )
    rule = Rule(group.array("quadrature_points"), group.array("quadrature_weights"))
    box = Box(tuple(group.array("box").tolist())) if "box" in group else SQUARE  # format 1 has only squares
    return TaylorHood(Simplices(velocity, group.array("nodes"), box), pressure, rule)


def discretisation_tree(part: Discretisation) -> Tree:
    return {
        "space": space_tree(part.space),
        **{name: getattr(part, name) for name in _MATRICES},
        **{name: getattr(part, name).T for name in _FUNCTIONALS},
        "transport": part.transport and part.transport._asdict(),
    }


def read_discretisation(group: Group) -> Discretisation:
    return Discretisation(
        read_space(group.group("space")),
        **{name: group.sparse(name) for name in _MATRICES},
        **{name: group.array(name).T for name in _FUNCTIONALS},
        transport=TransportMatrices._make(map(group.group("transport").sparse, TransportMatrices._fields))
        if "transport" in group
        else None,
    )


def mesh_digest(space: TaylorHood) -> str:
    """Tells whether two sets of states have the same unknowns in the same order."""
    nodes, pressure = space.mesh.nodes.round(9) + 0.0, space.pressure.connectivity.astype(np.int64)
    return hashlib.sha256(nodes.tobytes() + pressure.tobytes()).hexdigest()[:16]
