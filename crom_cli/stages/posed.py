"""A case, checked against a model's components before any long work."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.boundaries import IllPosedError, problem_of
from crom_cli.assembly.problem import Problem, Units
from crom_cli.config.case import CaseSettings
from crom_cli.config.load import CaseFile
from crom_cli.config.model import ModelSettings
from crom_cli.fem.space import Space
from crom_cli.geometry.layout import layout_of
from crom_cli.output.flow import first_dry_point


@dataclass(frozen=True)
class PosedCase:
    settings: CaseSettings
    units: Units
    problem: Problem
    seconds: float  # spent on the layout and the boundaries; it counts as solve time

    @property
    def probes(self) -> Array:
        return np.array(self.settings.probes).reshape(-1, 2)


def pose(case: CaseFile, model: ModelSettings, spaces: Sequence[Space], has_obstacle: Array) -> PosedCase:
    start, settings = time.perf_counter(), case.settings
    units = Units(model.cell_size, settings.viscosity or model.viscosity)
    inertia = (settings.equations or model.equations) == "navier-stokes"
    try:
        problem = problem_of(settings, layout_of(case, sorted(model.components)), units, inertia, has_obstacle)
    except IllPosedError as error:
        raise case.document.error((error.key,), str(error)) from None
    posed = PosedCase(settings, units, problem, time.perf_counter() - start)
    if dry := first_dry_point(problem.grid, spaces, posed.probes / units.cell_size):
        width, height = np.array(problem.grid.layout.shape[::-1]) * units.cell_size
        raise case.document.error(
            ("probes", dry[0]),
            f"{list(settings.probes[dry[0]])} is {dry[1]}; move it into the fluid "
            f"(the array is {width:g} by {height:g}, from its bottom left corner)",
        )
    return posed
