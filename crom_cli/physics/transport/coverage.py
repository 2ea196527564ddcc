"""Whether a case's diffusivities, Dirichlet values and rates resemble those that the species were trained on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.dual_numbers import evaluate
from crom_cli.config.formula import Formula
from crom_cli.config.model import SPREAD, ModelSettings
from crom_cli.config.parameters import parameter_values
from crom_cli.domain.problem import Problems
from crom_cli.physics.base import FLOW
from crom_cli.physics.coverage import Coverage, Ranges
from crom_cli.physics.flow.coverage import learned_speed_ratio, sampled_speed_ratio
from crom_cli.physics.transport.kinetics import Kinetics
from crom_cli.physics.transport.problem import SPECIES, TransportProblem
from crom_cli.records import Record, omitted

_ROUND_OFF = 1 + 1e-6
# The shares of the samples with Dirichlet values on a surface: if a case has those, and if there is no case.
_SHARE_IF_GIVEN = 0.85
_SHARE_IF_UNKNOWN = 0.3


class TrainedRange(Record):
    """What training varied the species around. The lists are by species."""

    viscosity: float  # physical
    diffusivities: list[float]  # over that
    parameters: dict[str, float]
    ranges: list[tuple[float, float]]  # of the values that are fixed or fed
    obstacles: list[float]  # the share of the samples that have a Dirichlet value there
    walls: list[float]
    feeds: float = omitted(0.0)  # the share of the samples whose inlets are feeds

    @classmethod
    def of(cls, ranges: Ranges) -> "TrainedRange":
        return cls.model_validate(ranges["transport"])

    @classmethod
    def around(cls, problem: TransportProblem) -> "TrainedRange":
        is_wall = np.array([item.type in ("wall", "slip") for item in problem.grid.segments], bool)
        return cls(
            viscosity=problem.viscosity,
            diffusivities=problem.diffusivities.tolist(),
            parameters=dict(problem.kinetics.parameters),
            ranges=problem.kinetics.ranges.tolist(),
            obstacles=problem.on_obstacles.tolist(),
            walls=problem.is_dirichlet[:-1][is_wall].any(axis=0).tolist(),
            feeds=float(problem.is_feed.any()),
        )

    def stored(self) -> Ranges:
        return {"transport": self.plain()}


class TransportCoverage(Coverage):
    """The comparison of a case's Péclet and Damköhler numbers and Dirichlet surfaces with its training's."""

    def learned_range(self, problem: TransportProblem) -> Ranges:
        return TrainedRange.around(problem).stored()

    def unlearned(self, learned: Ranges, problems: Problems) -> list[str]:
        speed_ratio = learned_speed_ratio(learned, problems[FLOW])
        return list(_untrained(TrainedRange.of(learned), problems[SPECIES], SPREAD, speed_ratio))

    def sampled_range(self, model: ModelSettings, cases: Callable[[], Sequence[Problems]]) -> Ranges:
        """Take the model's settings, and else the values of the cases."""
        names = model.species_names
        ranges = np.tile([0.0, 1.0], (len(names), 1))
        shares = np.full((2, len(names)), _SHARE_IF_UNKNOWN)
        feeds = 0.0
        if of_cases := [TrainedRange.around(problems[SPECIES]) for problems in cases()]:
            every = np.array([case.ranges for case in of_cases])
            ranges = np.column_stack([every[..., 0].min(axis=0), every[..., 1].max(axis=0)])
            shares = _SHARE_IF_GIVEN * np.mean([(case.obstacles, case.walls) for case in of_cases], axis=0)
            feeds = _SHARE_IF_GIVEN * float(np.mean([case.feeds for case in of_cases]))
        for name, given in model.sampling.species.items():
            if given.values:
                ranges[names.index(name)] = given.values
            if given.obstacles is not None:
                shares[0, names.index(name)] = given.obstacles
        return TrainedRange(
            viscosity=model.viscosity,
            diffusivities=[model.species[name].diffusivity / model.viscosity for name in names],
            parameters=parameter_values(model.parameters, names),
            ranges=ranges.tolist(),
            obstacles=shares[0].tolist(),
            walls=shares[1].tolist(),
            feeds=feeds,
        ).stored()

    def unsampled(self, model: ModelSettings, sampled: Ranges, problems: Problems) -> list[str]:
        speed_ratio = sampled_speed_ratio(model, problems[FLOW])
        found = _untrained(TrainedRange.of(sampled), problems[SPECIES], model.sampling.spread, speed_ratio)
        return [f"{item} (sampling.species, sampling.spread)" for item in found]


def _untrained(known: TrainedRange, problem: TransportProblem, spread: float, speed_ratio: float) -> Iterator[str]:
    """Name each thing that the training did not have. The flow is `speed_ratio` times as fast as it was there."""
    now = TrainedRange.around(problem)
    for number, name in enumerate(problem.fields):
        diffusivity = now.diffusivities[number] * now.viscosity
        centre = known.diffusivities[number] * speed_ratio * now.viscosity
        if not _within(diffusivity / centre, spread):
            yield (
                f"species.{name}.diffusivity is {diffusivity:.3g}, and at this flow the "
                f"training covered {centre / spread:.3g} to {centre * spread:.3g}"
            )
        for surface in ("obstacles", "walls"):
            is_dirichlet = getattr(now, surface)[number]
            if abs(is_dirichlet - getattr(known, surface)[number]) == 1:
                state = "fixed" if is_dirichlet else "not fixed"
                samples = "no" if is_dirichlet else "every"
                yield f"'{name}' is {state} on the {surface}, and was in {samples} sample"
    yield from _untrained_rates(known, problem, spread, speed_ratio)


def _within(ratio: float, spread: float) -> bool:
    return bool(ratio * spread >= 1 / _ROUND_OFF and ratio / spread <= _ROUND_OFF)


def _untrained_rates(
    known: TrainedRange, problem: TransportProblem, spread: float, speed_ratio: float
) -> Iterator[str]:
    """Name each reaction that is faster or slower, against the flow, than the training covered.

    Parameters and values count only by what they do to the rates, as the basis holds a field of any size.
    """
    kinetics = problem.kinetics
    ranges = np.array(known.ranges)
    trained = replace(kinetics, parameters=known.parameters)
    values = kinetics.ranges[:, 1]
    nearest = np.clip(values, *ranges.T)
    for number, law in enumerate(kinetics.laws):
        now = _rate_constants(kinetics, number, values)
        then = _rate_constants(trained, number, nearest)
        ratios = _ratio(now, then) * known.viscosity / problem.viscosity / speed_ratio
        names = list(law.names)
        # A change counts where it acts back on the rate. Elsewhere it only scales a field.
        for column, species in enumerate(np.flatnonzero(kinetics.uses[number]).tolist()):
            change = kinetics.stated_changes[number].get(kinetics.names[species], 0.0)
            if isinstance(change, str):
                formula = Formula.parse(change, kinetics.parameters)
                ratios[column] *= _ratio(
                    evaluate(formula, kinetics.parameters).value, evaluate(formula, known.parameters).value
                )
                names += formula.names
        changed = [name for name in dict.fromkeys(names) if kinetics.parameters.get(name) != known.parameters.get(name)]
        # A smaller feed weakens what the reaction does to the others, and that does no harm.
        is_taken = kinetics.changes[number, kinetics.uses[number]] < 0
        if is_taken.any() and not changed:
            ratios = np.where(is_taken, ratios, np.maximum(ratios, 1))
        beyond = [ratio for ratio in ratios[~np.isnan(ratios)].tolist() if not _within(ratio, spread)]
        if not beyond or not kinetics.changes[number].any() or not (now.any() or then.any()):
            continue
        causes = [
            f"parameters.{name} is {kinetics.parameters[name]:g} and was {known.parameters[name]:g}" for name in changed
        ]
        causes += [
            f"the greatest value of '{name}' is {values[species]:g} and was {nearest[species]:g}"
            for species, name in enumerate(kinetics.names)
            if name in law.names and values[species] != nearest[species]
        ]
        speed = f"{beyond[0]:.3g} times as fast" if 0 <= beyond[0] < np.inf else "of another size or sign"
        yield (
            f"{' and '.join(causes) or 'the flow is another'}, so reactions[{number}] is {speed} "
            f"against the flow, and the training covered {1 / spread:.3g} to {spread:.3g} times"
        )


def _ratio(now: Array, then: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(now == then, 1, now / then)


def _rate_constants(kinetics: Kinetics, number: int, values: Array) -> Array:
    """Return a reaction's effective first-order constants: its rate over each species in its law.

    Where a species is 0, that is the partial derivative. A law with no species gives the rate itself.
    """
    used = np.flatnonzero(kinetics.uses[number]).tolist()
    rate, partials = kinetics.exact_rate(number, dict(enumerate(values)), used)
    constants = [rate / values[item] if values[item] else partials[kinetics.names[item]] for item in used]
    return np.array(constants or [rate], float)
