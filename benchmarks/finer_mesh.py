"""The distance between two full-order solutions of one case on different meshes."""

from pathlib import Path

import numpy as np

from crom_cli.artifacts.result import load_result
from crom_cli.fem.point_location import locate
from crom_cli.fem.rules import in_every_simplex
from crom_cli.physics.flow.fields import pressure_of, velocity_of


def change_on_finer_mesh(coarse_result: Path, fine_result: Path) -> dict[str, float]:
    """Relative L² norms, by the finer mesh's quadrature, and with the pressure's floor as crom has it."""
    coarse, fine = load_result(coarse_result).flow, load_result(fine_result).flow
    squares = np.zeros((2, fine.grid.box.dimension + 1))  # of the change, and of the flow
    for index, basis in fine.bases.items():
        at, weights = in_every_simplex(basis.space.mesh, basis.space.rule)
        there = locate(coarse.bases[index].space.mesh, basis.space.mesh.positions(at))
        exact = basis.sample(at, fine.states[index])
        change = coarse.bases[index].sample(there, coarse.states[index]) - exact
        squares += np.einsum("p,kcpf->kf", weights, np.array([change, exact]) ** 2)
    velocity, pressure = velocity_of(squares).sum(axis=1), pressure_of(squares)
    return {
        "velocity": float(np.sqrt(velocity[0] / velocity[1])),
        "pressure": float(np.sqrt(pressure[0] / max(pressure[1], velocity[1]))),
    }
