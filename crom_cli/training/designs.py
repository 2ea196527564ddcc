"""A user's case as a design, the designs near it, and their problems."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.artifacts.lessons import Design
from crom_cli.assembly.housing import problem_of
from crom_cli.assembly.problem import Problem
from crom_cli.config.case import CaseSettings
from crom_cli.config.model import ModelSettings
from crom_cli.fem.footprint import Footprint
from crom_cli.simulation.posed_case import PosedCase


def design_of(case: PosedCase) -> Design:
    """It states its own fluid, as a plan need not keep the model's."""
    fluid = {"viscosity": case.units.viscosity, "dynamic_viscosity": None, "density": case.units.density or 1}
    keys = case.settings.model_dump(mode="json", exclude_none=True, exclude={"layout", "probes", "lines"}) | fluid
    keys["equations"] = "navier-stokes" if case.problem.inertia else "stokes"
    given = {key: value for key, value in keys.items() if value is not None and key != "body_force"}
    return Design(given, case.problem.grid.layout, case.problem.body_force)


def as_solved(design: Design, problem: Problem) -> Design:
    """With the body force and the outflow condition that its solution settled on."""
    case = {key: value for key, value in design.case.items() if key != "mean_velocity"}
    case |= {"backflow": "stable"} if problem.stable_backflow else {}
    return replace(design, case=case, body_force=problem.body_force / design.scale)


def with_swaps(design: Design, cells: Array, components: Array) -> Design:
    """`cells` are numbered as in its grid."""
    layout = design.layout.copy()
    layout.flat[np.flatnonzero(layout >= 0)[cells]] = components
    return replace(design, layout=layout)


def problem_of_design(model: ModelSettings, design: Design, footprints: Sequence[Footprint]) -> Problem:
    """Raises IllPosedError."""
    case = CaseSettings.model_validate(design.case | {"layout": {"rows": []}})
    plain, scale = problem_of(model, case, design.layout, footprints), design.scale
    return replace(
        plain,
        boundary_velocity=lambda points, side: scale * plain.boundary_velocity(points, side),
        boundary_pressure=scale * plain.boundary_pressure,
        body_force=scale * design.body_force,
        mean_velocity=None if plain.mean_velocity is None else scale * plain.mean_velocity,
        inlet_velocities=tuple(scale * velocity for velocity in plain.inlet_velocities),
    )
