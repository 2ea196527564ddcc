"""A user's case as a design, the designs near it, and their problems."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from crom_cli.arrays import Array, consecutive_slices
from crom_cli.artifacts.enrichment_steps import Design
from crom_cli.config.case import CaseSettings
from crom_cli.config.model import SPREAD, ModelSettings
from crom_cli.domain.problem import Problems
from crom_cli.domain.segments import IllPosedError
from crom_cli.physics.base import FLOW
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.physics.space import Spaces
from crom_cli.simulation.posed_case import PosedCase, problems_of

_NAMED_BY_USER = ("species", "feed", "parameters")  # mappings of a case whose keys may be any word


def design_of(case: PosedCase) -> Design:
    """Return a case as a design. It states its own coefficients, as a plan need not keep the model's."""
    keys = case.settings.model_dump(mode="json", exclude_none=True, exclude={"layout", "probes", "lines"})
    for problem in case.problems.values():
        keys |= problem.case_keys()
    given = {key: value for key, value in keys.items() if value is not None and key != "body_force"}
    return Design(given, case.grid.layout, case.flow.body_force)


def as_solved(design: Design, flow: FlowProblem) -> Design:
    """Give a design the body force and the outflow condition of its solution's problem."""
    case = {key: value for key, value in design.case.items() if key != "mean_velocity"}
    if flow.stable_backflow:
        case["backflow"] = "stable"
    return replace(design, case=case, body_force=flow.body_force / design.scale)


def with_swaps(design: Design, cells: Array, components: Array) -> Design:
    """Put other components in some cells, which are numbered as in its grid."""
    layout = design.layout.copy()
    layout.flat[np.flatnonzero(layout >= 0)[cells]] = components
    return replace(design, layout=layout)


def random_factors(problems: Problems, random: np.random.Generator) -> Array:
    """Draw a design's factors, for the coefficients of each physics in turn."""
    return np.asarray(SPREAD ** random.uniform(-1, 1, sum(problem.coefficient_count for problem in problems.values())))


def with_factors(problems: Problems, factors: Array) -> Problems:
    """Multiply each physics' coefficients by its part of a design's factors, if there are any."""
    if not len(factors):
        return problems
    parts = consecutive_slices(problem.coefficient_count for problem in problems.values())
    return {name: problems[name].varied(factors[part]) for name, part in zip(problems, parts, strict=True)}


def problems_of_design(model: ModelSettings, design: Design, spaces: Spaces) -> Problems:
    """Pose a design. Raises IllPosedError."""
    case = CaseSettings.of(design.case | {"layout": {"rows": []}}, model.dimensions)
    problems = problems_of(model, case, design.layout, spaces)
    problems[FLOW] = problems[FLOW].forced(design.scale, design.body_force)
    return with_factors(problems, design.factors)


def with_forcing_apart(
    model: ModelSettings, design: Design, case: PosedCase, random: np.random.Generator
) -> tuple[Design, Problems | None]:
    """Reset a random part of a scaled design's forcing to the case's own, unless that makes it ill-posed.

    Returns the new design with its problems, or else the same design and None.
    """
    keys = deepcopy(design.case) | {"body_force": design.body_force.tolist()}
    numbers = [(owner, key, zero) for owner, key, zero in _forcing(keys, case.flow.units.datum) if owner[key] != zero]
    for number in random.permutation(len(numbers))[1:]:
        if random.random() < 0.5:
            owner, key, zero = numbers[number]
            owner[key] = zero + (owner[key] - zero) / design.scale
    varied = replace(design, body_force=np.array(keys.pop("body_force")), case=keys)
    try:
        return varied, problems_of_design(model, varied, case.spaces)
    except IllPosedError:
        return design, None


def _forcing(keys: Any, datum: float) -> Iterator[tuple[Any, Any, float]]:
    """Yield for each number that forces a flow: the list or mapping that has it, its key, and its value at rest."""
    for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys):
        if key in ("velocity", "mean_velocity", "body_force"):
            yield from ((value, axis, 0.0) for axis in range(len(value)))
        elif key in ("flow_rate", "volume_rate", "pressure"):
            yield keys, key, datum if key == "pressure" else 0.0
        elif isinstance(value, dict | list) and key not in _NAMED_BY_USER:
            yield from _forcing(value, datum)
