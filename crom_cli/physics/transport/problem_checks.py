"""What a transport problem shows before it is solved: values that nothing determines, and reactions that cannot act."""

from collections.abc import Iterator

import numpy as np

from crom_cli.domain.segments import IllPosedError
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.problem import TransportProblem

_NOT_OBSTACLES = "solid cells and walls are not obstacles"


def problem_warnings(problem: TransportProblem) -> list[str]:
    """Warn of each setting that is undetermined or idle. Raises IllPosedError if there is no solution."""
    boundary = BoundaryValues(problem)
    return [
        *undetermined_warnings(boundary),
        *_division_warnings(problem),
        *_pore_warnings(boundary),
        *_idle_obstacle_warnings(boundary),
        *_missing_reactant_warnings(problem),
    ]


def undetermined_warnings(boundary: BoundaryValues, refuses: bool = True) -> Iterator[str]:
    """Warn of each species that no given value reaches. If a reaction makes it there, `refuses` raises instead."""
    problem = boundary.problem
    remedy = "give an inlet a 'feed', or a wall or the obstacles a value under 'species'"
    is_changed = np.asarray(problem.kinetics.changes.any(axis=0))
    for species, name in enumerate(problem.fields):
        regions = np.flatnonzero(boundary.is_undetermined[:, species] & ~boundary.is_pore)
        if not len(regions) or boundary.limits_itself[species]:
            continue
        cell = int(np.isin(problem.regions.region, regions).any(axis=1).argmax())
        where = f" in the fluid of {problem.grid.describe(cell)}" if problem.regions.count > 1 else ""
        if is_changed[species] and refuses:
            raise IllPosedError(
                ("boundaries",), f"a reaction changes '{name}', and nothing fixes its value{where}; {remedy}"
            )
        left_out = ", and its reactions there are left out" if is_changed[species] else ""
        yield f"nothing fixes '{name}'{where}, so it is taken as {problem.datum[species]:g}{left_out}; {remedy}"


def _division_warnings(problem: TransportProblem) -> Iterator[str]:
    kinetics = problem.kinetics
    is_given = (problem.is_dirichlet | problem.is_feed).any(axis=0)
    for number, species in np.argwhere(kinetics.divides_by & is_given & (kinetics.ranges == 0).any(axis=1)).tolist():
        yield (
            f"reactions[{number}] divides by '{kinetics.names[species]}', which is fixed at 0 on a boundary; "
            "an inlet gives 0 to each species that it does not list"
        )


def _pore_warnings(boundary: BoundaryValues) -> Iterator[str]:
    problem = boundary.problem
    kinetics = problem.kinetics
    in_pores = dict(enumerate(np.where(problem.on_obstacles, problem.obstacle_values, problem.datum)))
    rates = np.array([kinetics.exact_rate(number, in_pores).value for number in range(len(kinetics.laws))])
    is_left_out = boundary.is_undetermined[boundary.is_pore].any(axis=0) & ((rates != 0) @ (kinetics.changes != 0))
    for species in np.flatnonzero(is_left_out).tolist():
        yield f"nothing fixes '{kinetics.names[species]}' in the closed pores, so its reactions there are left out"


def _idle_obstacle_warnings(boundary: BoundaryValues) -> Iterator[str]:
    problem = boundary.problem
    kinetics = problem.kinetics
    absence = None
    if not boundary.has_obstacle.any():
        absence = "the array has no obstacles"
    elif not boundary.has_obstacle[~boundary.is_pore].any() and not boundary.is_pore.all():
        absence = "the array has no obstacles outside its closed pores"
    if absence and problem.on_obstacles.any():
        yield f"{absence}, so their values do nothing; {_NOT_OBSTACLES}"
    for number, place in enumerate(kinetics.places):
        if place != "obstacles":
            continue
        if absence:
            yield f"{absence}, so reactions[{number}] acts nowhere; {_NOT_OBSTACLES}, so draw the solid as a component"
        elif all(problem.on_obstacles[kinetics.names.index(name)] for name in kinetics.stated_changes[number]):
            yield f"reactions[{number}] acts nowhere, as 'obstacles' fixes every species that it changes; remove one"


def _missing_reactant_warnings(problem: TransportProblem) -> Iterator[str]:
    """Warn of each reaction that needs a species which no boundary supplies and no other reaction makes."""
    kinetics = problem.kinetics
    numbers = range(len(kinetics.laws))
    is_present = np.asarray(kinetics.ranges.any(axis=1))
    for _ in kinetics.names:  # each pass but the last finds one more species, at least
        is_running = np.array([kinetics.runs_with(number, is_present) for number in numbers], bool)
        is_made = kinetics.changes[is_running].any(axis=0) & ~is_present
        if not is_made.any():
            break
        is_present = is_present | is_made
    for number in numbers:
        if not kinetics.runs_with(number, is_present) and kinetics.runs_with(number, np.ones_like(is_present)):
            missing = np.flatnonzero(kinetics.uses[number] & ~is_present).tolist()
            names = " or ".join(f"'{kinetics.names[species]}'" for species in missing)
            yield f"reactions[{number}] acts nowhere, as nothing supplies {names}; list it under an inlet's 'feed'"
