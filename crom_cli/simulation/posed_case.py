"""A case, posed for each physics and checked against a model's components before any long work."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.case import CaseSettings
from crom_cli.config.load import CaseFile
from crom_cli.config.model import ModelSettings
from crom_cli.config.unit_mistakes import case_unit_mistakes, model_unit_mistakes
from crom_cli.domain.grid import Grid
from crom_cli.domain.layout import layout_of
from crom_cli.domain.points import ArrayPoints, find_points
from crom_cli.domain.problem import Problems
from crom_cli.domain.segments import IllPosedError, conditions_of
from crom_cli.errors import ComputationError, InputError
from crom_cli.physics.base import FLOW, CaseSetup
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.physics.registry import physics_of
from crom_cli.physics.space import Spaces
from crom_cli.runtime.warning_log import collected_warnings, log_warnings


@dataclass(frozen=True)
class PosedCase:
    settings: CaseSettings
    problems: Problems
    spaces: Spaces
    probes: Array  # (probes, d), physical
    probe_points: ArrayPoints
    seconds: float  # spent on the layout and the boundaries; it counts as solve time
    warnings: list[str]  # of what is solvable, and yet unlikely to be meant
    file_warnings: Sequence[str] = ()  # those of them that were logged as a file was read

    @property
    def flow(self) -> FlowProblem:
        """The flow's problem, which has the case's forcing and its units."""
        return self.problems[FLOW]

    @property
    def grid(self) -> Grid:
        return self.flow.grid


def problems_of(model: ModelSettings, case: CaseSettings, layout: Array, spaces: Spaces) -> Problems:
    """Pose each physics on a layout, which is that of `Grid`. Raises IllPosedError."""
    conditions = conditions_of(case, np.array(layout.shape[::-1]), model.cell_lengths)
    grid = Grid(layout, [item.segment for item in conditions], model.box)
    if grid.size == 0:
        raise IllPosedError(("layout",), "every cell is solid; add fluid cells")
    if fault := model.unknown_name_in(case, ((item.keys, item.boundary) for item in conditions)):
        raise IllPosedError(*fault)
    setup = CaseSetup(model, case, conditions, grid)
    problems: Problems = {}
    for item in physics_of(model):
        problems[item.name] = item.pose(setup, [space.topology for space in spaces[item.name]], problems)
    return problems


def pose(case: CaseFile, model: ModelSettings, spaces: Spaces, model_warnings: Sequence[str] = ()) -> PosedCase:
    """Pose a user's case. `model_warnings` are from reading the model and its components."""
    physics = physics_of(model)
    start = time.perf_counter()
    try:
        with collected_warnings() as logged:
            problems = problems_of(model, case.settings, layout_of(case, model.names), spaces)
            problems = {item.name: item.reviewed(problems[item.name], spaces[item.name]) for item in physics}
    except IllPosedError as error:
        raise case.document.error(error.keys, str(error)) from None
    file_warnings = [*model_warnings, *case.warnings, *logged]
    warnings = [*file_warnings, *model_unit_mistakes(model), *case_unit_mistakes(model, case.settings)]
    warnings += [warning for problem in problems.values() for warning in problem.warnings]
    seconds = time.perf_counter() - start

    grid = problems[FLOW].grid
    for own in spaces.values():
        warnings += [warning for index in grid.groups for warning in own[index].warnings(model.names[index])]
    probes = np.array(case.settings.probes).reshape(-1, grid.box.dimension)
    meshes = {index: space.mesh for index, space in enumerate(spaces[FLOW])}
    points = find_points(grid, meshes, probes / model.cell_width)
    posed = PosedCase(
        case.settings, problems, spaces, probes, points, seconds, list(dict.fromkeys(warnings)), file_warnings
    )
    if not points.in_fluid.all():
        raise _dry_probe(case, posed, int(points.in_fluid.argmin()))
    return posed


@contextmanager
def failing_with_warnings(cases: Sequence[PosedCase]) -> Iterator[None]:
    """Give the cases' warnings to a ComputationError from the block, as there will be no report to hold them."""
    try:
        yield
    except ComputationError as error:
        error.warnings = list(dict.fromkeys(warning for case in cases for warning in case.warnings))
        raise


def case_logger(cases: Sequence[PosedCase]) -> Callable[[str, Sequence[str]], None]:
    """Return a function that logs one case's warnings under its name, except those of a file or of all the cases."""
    unnamed = set.intersection(*(set(case.warnings) for case in cases))
    unnamed.update(warning for case in cases for warning in case.file_warnings)
    return lambda name, warnings: log_warnings(text if text in unnamed else f"{name}: {text}" for text in warnings)


def _dry_probe(case: CaseFile, posed: PosedCase, number: int) -> InputError:
    probe = posed.probes[number]
    cell = int(posed.probe_points.cells[number])
    size = posed.grid.extent * posed.flow.units.cell_size
    where = "in a solid cell" if ((probe >= 0) & (probe <= size)).all() else "outside the array"
    if cell >= 0:
        where = f"inside an obstacle, in {posed.grid.describe(cell)}"
    return case.document.error(
        ("probes", number),
        f"{probe.tolist()} is {where}; move it into the fluid "
        f"(the array is {' by '.join(f'{length:g}' for length in size)}, from its bottom left corner)",
    )
