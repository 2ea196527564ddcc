"""What a solution shows of boundary conditions that do something other than was likely meant."""

import re
from collections.abc import Iterator

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.species import names_a_temperature
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.transport.boundary_values import BoundaryValues
from crom_cli.physics.transport.extremes import Extremes
from crom_cli.physics.transport.feeds import entering_rates
from crom_cli.physics.transport.problem import TransportProblem
from crom_cli.physics.transport.problem_checks import undetermined_warnings
from crom_cli.physics.transport.quantities import Quantities
from crom_cli.physics.transport.solution import TransportSolution

# These were chosen by hand, and decide only a warning.
_NOTABLE_FLOW = 0.01  # of all that passes the outer boundary
_NOTABLE_DIFFUSION = 0.02  # of what is fed or made
_FAR = 2.0  # times the span of a species' stated values: their distance from 0, if 0 is far outside them
_AMBIENT_KELVIN = 250.0, 400.0
_UNIFORM = 1e-5  # of a species' distance from its datum


def boundary_warnings(
    species: TransportSolution, flow: FlowSolution, quantities: Quantities, extremes: Extremes
) -> list[str]:
    problem = species.problem
    return [
        *unfed_inlets(problem, flow),
        *unstated_zeros(problem, flow),
        *_idle_feeds(problem),
        *_dirichlet_ports(species, flow, quantities),
        *_trivial_periodic(species, flow, extremes),
    ]


def _notable_flow(flow: FlowSolution) -> float:
    return float(_NOTABLE_FLOW * np.abs(flow.fluxes[flow.grid.is_bounded]).sum() / 2)


def unfed_inlets(problem: TransportProblem, flow: FlowSolution) -> Iterator[str]:
    """Warn of each port through which fluid enters with no values of its own."""
    has_values = (problem.is_dirichlet | problem.is_feed).any(axis=1)
    is_unfed = ~has_values & (-problem.grid.by_segment(flow.fluxes) > _notable_flow(flow))
    for segment, flag in zip(problem.grid.segments, is_unfed, strict=False):
        if flag and segment.name:
            yield (
                f"fluid enters through {segment.title}, which has no 'species' or 'feed', so nothing says what it "
                "brings; add 'feed'"
            )


def unstated_zeros(problem: TransportProblem, flow: FlowSolution) -> Iterator[str]:
    """Warn of each inlet that brings a species at 0 only because it does not list it, where 0 is unlikely to be meant.

    Clean water beside a dosing port is the usual use of that default, so one stated value alone is no reason to warn.
    """
    entering = entering_rates(flow)
    is_zero = (problem.is_dirichlet | problem.is_feed) & ~problem.is_stated & (entering > 0)[:, None]
    for species in np.flatnonzero(is_zero.any(axis=0)).tolist():
        name = problem.fields[species]
        is_stated = problem.is_stated[:, species]
        stated = problem.values[is_stated, species]
        if problem.on_obstacles[species]:
            stated = np.append(stated, problem.obstacle_values[species])
        is_dosed = 0 < entering[is_stated].sum() < entering.sum() / 2
        if not len(stated) or not _excludes_zero(name, stated, is_dosed):
            continue
        segments = [problem.grid.segments[number] for number in np.flatnonzero(is_zero[:, species]).tolist()]
        others = f" and {len(segments) - 1} more" if len(segments) > 1 else ""
        values = " to ".join(dict.fromkeys(f"{value:g}" for value in (stated.min(), stated.max())))
        yield (
            f"'{name}' is not listed at {segments[0].title}{others}, so it enters there at 0, while it is {values} "
            "elsewhere; list it there, even if 0 is meant"
        )


def _excludes_zero(name: str, stated: Array, is_dosed: bool) -> bool:
    """Say whether 0 is far outside a species' stated values. `is_dosed` means that they are of minor inlets."""
    low = stated.min()
    high = stated.max()
    distance = max(low, -high)
    if names_a_temperature(name) and distance > 1:  # one that is scaled to run from 0 to 1 does start at 0
        return True
    if re.fullmatch("T[a-z]+", name) and low >= _AMBIENT_KELVIN[0]:  # such as Tg or Twater, unless it is Toluene
        return True
    if high > low:
        return bool(distance > _FAR * (high - low))
    is_chemical_formula = name[1:] != name[1:].lower()
    return not (is_dosed or is_chemical_formula) and _AMBIENT_KELVIN[0] <= low <= _AMBIENT_KELVIN[1]


def _idle_feeds(problem: TransportProblem) -> Iterator[str]:
    """Warn of fluid that a feed would have reached, had any entered there."""
    if problem.is_entered is None:
        return
    if not problem.is_entered.any() and not problem.is_dirichlet.any() and not problem.on_obstacles.any():
        yield "no fluid enters through any 'feed', so it brings nothing; for diffusion alone, fix values with 'species'"
    for warning in undetermined_warnings(BoundaryValues(problem), refuses=False):
        if warning not in problem.warnings:
            yield warning


def _dirichlet_ports(species: TransportSolution, flow: FlowSolution, quantities: Quantities) -> Iterator[str]:
    """Warn where a port's fixed values act as more than a feed: on fluid that leaves, or by diffusion."""
    problem = species.problem
    grid = problem.grid
    is_fixed = problem.is_dirichlet & grid.is_port[:, None]
    leaving = grid.by_segment(np.maximum(flow.fluxes, 0))
    is_forced = is_fixed.any(axis=1) & (leaving > np.minimum(_notable_flow(flow), entering_rates(flow)))
    is_forced &= leaving > _UNIFORM * np.abs(flow.fluxes).max()
    for number in np.flatnonzero(is_forced).tolist():
        yield (
            f"fluid leaves through {grid.segments[number].title}, where 'species' forces its values on it; "
            "write 'feed' instead, which acts only on fluid that enters"
        )

    for number, name in enumerate(problem.fields):
        diffused = grid.by_segment(species.diffused[..., number]) * (is_fixed[:, number] & ~is_forced)
        port = int(np.abs(diffused).argmax())
        supplied = quantities.supplies[number]
        flux = abs(diffused[port])
        if flux > max(_NOTABLE_DIFFUSION * supplied, quantities.least_fluxes[number]):
            direction = "out" if diffused[port] > 0 else "in"
            share = f"{flux / supplied:.0%} of" if flux < 100 * supplied else "far more than"
            yield (
                f"'species' fixes '{name}' at {grid.segments[port].title}, so it also diffuses {direction} there, at "
                f"{share} what is fed or made; to say only what the entering fluid holds, write 'feed' instead"
            )


def _trivial_periodic(species: TransportSolution, flow: FlowSolution, extremes: Extremes) -> Iterator[str]:
    """Warn of each species that is uniform because a periodic array has no inlet to renew its fluid."""
    problem = species.problem
    if "periodic" not in problem.grid.side_types.values() or entering_rates(flow).any():
        return
    is_open = ~problem.regions.is_closed.all(axis=1, where=problem.regions.region >= 0)
    cells = is_open if is_open.any() else slice(None)
    least = extremes.least[cells].min(axis=0)
    greatest = extremes.greatest[cells].max(axis=0)
    for number in np.flatnonzero(greatest - least <= _UNIFORM * np.abs(greatest - problem.datum)).tolist():
        yield (
            f"'{problem.fields[number]}' is {greatest[number]:.6g} everywhere and has no flux, as the species are "
            "periodic too and no fresh fluid enters; for a rate of transfer, give a row of cells an inlet and an outlet"
        )
