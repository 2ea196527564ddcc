"""How a basis weighs its snapshots and chooses its size: as the settings say, or as the lessons call for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.artifacts.basis import Level
from crom_cli.artifacts.plan import Plan
from crom_cli.artifacts.snapshots import Snapshots
from crom_cli.config import limits
from crom_cli.config.model import BasisSettings, WantedSizes
from crom_cli.reduction.pod import mode_count, modes_within

_RANDOM_IMPORTANCE = 0.5  # beside a lesson's 1
_IMAGE_WEIGHT = 0.3  # a device's flow has a direction, so its images only fill in what the samples lack
_IMAGE_SHARE = 0.65  # about that of a square's seven
_FEWEST_MODES = 12
_LEAST_LEARNED_SPREAD = 0.005  # the last modes are about as small as the error, which is not novel
_PRESSURE_SHARE = 0.4, 0.7  # of the velocity modes, at least and at most


@dataclass(frozen=True)
class Recipe:
    velocity_count: Callable[[Array], int]  # from the singular values
    pressure_count: Callable[[Array], int]
    configured: Callable[[Array, Array], Level]  # from those of both fields
    in_energy: bool
    image_weight: float
    image_share: float  # the most that the squares of all images' weights may add up to
    normalize: bool
    weights: Array | None  # of each snapshot
    is_typical: Array | None  # whether each snapshot counts as a flow that the model knows; None for all, with images
    least_spread: float  # of a mode in the novelty, over the largest
    reserve: int
    species_count: Callable[[Array], int]
    importance: Array | None  # of each snapshot's sample

    def weighted(self, images: Callable[[], list[Matrix]]) -> list[Matrix]:
        found = images() if self.image_weight else []
        return [min(self.image_weight, math.sqrt(self.image_share / len(found))) * image for image in found]


def configured_recipe(settings: BasisSettings, name: str) -> Recipe:
    wanted = settings.sizes(name)
    return Recipe(
        velocity_count=partial(mode_count, size=wanted.velocity),
        pressure_count=partial(mode_count, size=wanted.pressure),
        configured=partial(_wanted_level, wanted),
        in_energy=settings.inner_product == "energy",
        image_weight=float(settings.symmetry),
        image_share=math.inf,
        normalize=settings.normalize,
        weights=None,
        is_typical=None,
        least_spread=1e-6,
        reserve=settings.reserve,
        species_count=partial(mode_count, size=wanted.species),
        importance=None,
    )


def _wanted_level(wanted: WantedSizes, velocity_values: Array, pressure_values: Array) -> Level:
    pressure = mode_count(pressure_values, wanted.pressure) + (wanted.pressure < 1)  # a count includes the constant
    extra = pressure if wanted.supremizers is None else wanted.supremizers
    return Level(mode_count(velocity_values, wanted.velocity), pressure, extra)


def learned_recipes(plan: Plan, snapshots: dict[str, Snapshots], settings: BasisSettings) -> dict[str, Recipe]:
    """The modes left out hold no more than the last lesson's resolution, in the root mean square over the snapshots."""
    learned, recipes = plan.record.learned, {}
    assert learned
    of_species = (
        learned.fineness.species.resolution * len(plan.model.species) ** 0.5 if learned.fineness.species else 0.0
    )
    for name, weights in snapshot_weights(plan, snapshots).items():
        importance = _importance(plan, snapshots[name])
        count = partial(_count_within, learned.fineness.resolution * float(np.linalg.norm(importance)))
        # A size that was given, or that random samples were to serve other cases with, stays the least.
        fewest = int(settings.sizes(name).velocity) * bool(
            learned.has_random_samples or settings.velocity or settings.components
        )
        recipes[name] = Recipe(
            velocity_count=count,
            pressure_count=count,
            configured=partial(_learned_level, count, max(fewest, _FEWEST_MODES)),
            in_energy=True,
            image_weight=_IMAGE_WEIGHT,
            image_share=_IMAGE_SHARE,
            normalize=False,
            weights=weights,
            is_typical=importance >= min(_RANDOM_IMPORTANCE, importance.max()),
            least_spread=max(_LEAST_LEARNED_SPREAD, learned.fineness.resolution / 2),
            reserve=0,
            species_count=partial(
                _species_count,
                of_species * float(np.linalg.norm(importance)),
                int(settings.sizes(name).species) * bool(learned.has_random_samples or settings.species),
            ),
            importance=importance,
        )
    return recipes


def _count_within(rest: float, values: Array) -> int:
    return min(modes_within(values, rest), limits.MODES)


def _species_count(rest: float, fewest: int, values: Array) -> int:
    return max(_count_within(rest, values), fewest, _FEWEST_MODES)


def _learned_level(count: Callable[[Array], int], fewest: int, velocity_values: Array, pressure_values: Array) -> Level:
    velocity = min(max(count(velocity_values), fewest), len(velocity_values))
    pressure = 1 + int(np.clip(count(pressure_values), *np.multiply(_PRESSURE_SHARE, velocity)))
    return Level(velocity, pressure, pressure)


def _importance(plan: Plan, snapshots: Snapshots) -> Array:
    lessons = [item.lesson for item in plan.series]
    return np.array(
        [
            lesson.importance[number] if (lesson := lessons[series]) else _RANDOM_IMPORTANCE
            for series, number in snapshots.keys
        ]
    )


def snapshot_weights(plan: Plan, snapshots: dict[str, Snapshots]) -> dict[str, Array]:
    """A sample's importance over its root mean square cell, so that a cell counts as it does in the error."""
    squares = {}
    for name, part in plan.discretisations.items():
        velocity = part.space.unknowns.velocity
        energy = part.energy[velocity, velocity]
        squares[name] = np.concatenate(
            [(rows * (rows @ energy)).sum(axis=1) for rows in snapshots[name].blocks(velocity)]
        )
    _, sample = np.unique(np.concatenate([snapshots[name].keys for name in squares]), axis=0, return_inverse=True)
    sample = sample.ravel()
    sizes = np.sqrt(np.bincount(sample, np.concatenate(list(squares.values()))) / np.bincount(sample))[sample]
    by_name = np.split(
        np.where(sizes > 1e-100, sizes, np.inf), np.cumsum([len(rows) for rows in squares.values()])[:-1]
    )
    return {name: _importance(plan, snapshots[name]) / own for name, own in zip(squares, by_name, strict=True)}
