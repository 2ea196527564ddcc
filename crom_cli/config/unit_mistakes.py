"""Warnings about settings that are valid, but were probably typed in the wrong unit.

These are heuristics. Every threshold is chosen by hand, not fitted, so that a setting typed as intended seldom warns.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from crom_cli.config.case import CaseSettings
from crom_cli.config.components import Obstacle
from crom_cli.config.model import ModelSettings

_SMALL = 0.05  # in cell widths; a smaller obstacle is rare
_COMMON_RADIANS = [math.pi * share for share in (1 / 12, 1 / 8, 1 / 6, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 1, 3 / 2)]
# Ranges of density and of dynamic viscosity, in SI units, around their values at room temperature.
_FLUIDS = {"water": ((900, 1100), (8e-4, 1.2e-3)), "air": ((1.1, 1.3), (1.7e-5, 1.9e-5))}
_MILLIMETRE = (1e-3, 1, 1e3)  # in m, mm and µm
_GRAVITY = (9.81, 981)  # in m/s² and in cm/s²


def model_unit_mistakes(model: ModelSettings) -> Iterator[str]:
    """Yield a warning for each likely unit mistake in a model."""
    for name, component in model.components.items():
        for keys, obstacle in component.all_obstacles().items():
            place = ".".join(map(str, ("components", name, *keys)))
            for mistake in _obstacle_mistakes(obstacle, model.cell_width):
                yield f"{place}.{mistake}"
    if model.depth and not 0.002 <= model.depth / model.cell_width <= 200:
        yield f"depth is {model.depth / model.cell_width:g} times cell_size; the two must be in the same unit"


def _unused_parameters(model: ModelSettings, case: CaseSettings) -> Iterator[str]:
    from crom_cli.config.parameters import names_in  # late, as most models have no use for it

    known = [*model.species, *model.parameters]
    formulas = [formula for reaction in model.reactions for formula in (reaction.rate, *reaction.change.values())]
    used: set[str] = set()
    while formulas:
        new = set(names_in(formulas.pop(), known)) - used
        used |= new
        formulas += [given[name] for given in (model.parameters, case.parameters) for name in new if name in given]
    for name in model.parameters:
        if name not in used:
            yield f"parameters.{name} is in no rate law or change, so it does nothing"


def _obstacle_mistakes(obstacle: Obstacle, width: float) -> Iterator[str]:
    """Yield a warning for each length given in physical units, and for an angle given in radians."""
    for key in ("radius", "radii", "size", "points", "center", "length"):
        if value := getattr(obstacle, key):
            size = _largest(value)
            # Too small as a fraction of the cell, but plausible as a length. In a wider cell the two are too alike.
            if 0 < size < _SMALL and width < 0.25 and 0.01 <= size / width <= 2:
                yield (
                    f"{key} is a fraction of cell_size, so {size:g} is a length of {size * width:g}; "
                    f"for a length of {size:g}, write {size / width:g}"
                )
    is_unscaled = obstacle.step and not (obstacle.scale or obstacle.radius)
    if is_unscaled and not any(math.isclose(width, millimetre) for millimetre in _MILLIMETRE):
        yield (
            f"step has no 'scale', so the cell spans 1 mm of the file, but cell_size is {width:g}; "
            f"give 'scale: {1e-3 / width:.6g}' if that is in metres, or {1 / width:.6g} if in millimetres"
        )
    if any(math.isclose(abs(obstacle.rotate), angle, rel_tol=2e-3) for angle in _COMMON_RADIANS):
        yield f"rotate is in degrees; for {obstacle.rotate:g} radians, write {math.degrees(obstacle.rotate):.3g}"


def _largest(value: float | Sequence[Any]) -> float:
    """Return the largest magnitude in a number or in nested sequences of numbers."""
    return max(map(_largest, value)) if isinstance(value, Sequence) else abs(value)


def case_unit_mistakes(model: ModelSettings, case: CaseSettings) -> Iterator[str]:
    """Yield a warning for each likely unit mistake in a case's fluid properties, body force and probes.

    A parameter that nothing uses gets one too.
    """
    density = case.density or model.density
    force = math.hypot(*case.body_force)
    dynamic = None if case.viscosity else case.dynamic_viscosity or model.dynamic_viscosity
    kinematic = case.viscosity or model.viscosity
    if dynamic and not density and (case.equations or model.equations) != "stokes":
        yield "dynamic_viscosity is given with no 'density', which is then 1; the Reynolds number depends on it"
    for fluid, ((light, heavy), (thin, thick)) in _FLUIDS.items():
        if density and not dynamic and light <= density <= heavy and thin <= kinematic <= thick:
            yield f"viscosity is kinematic, but {kinematic:g} is the dynamic one of {fluid}; use 'dynamic_viscosity'"
        if density and dynamic and 2 < light <= density <= heavy and thin <= dynamic * density <= thick:
            yield f"dynamic_viscosity {dynamic:g} is the kinematic one of {fluid}; use 'viscosity'"
    if density not in (None, 1) and any(math.isclose(force, gravity, rel_tol=0.02) for gravity in _GRAVITY):
        yield "with 'density', body_force is a force per volume; for gravity, multiply it by the density"
    if case.probes and 0 < _largest(case.probes) < _SMALL * model.cell_width and model.cell_width > 1:
        yield "every probe is in the array's very corner; probes are in the unit of cell_size, and not in cells"
    if model.parameters:
        yield from _unused_parameters(model, case)
