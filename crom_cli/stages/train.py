"""Stage 2: for each component, POD bases of velocity and pressure, enriched with supremizers.

The bases are nested in levels: a small one for first guesses, the configured one, and the reserve
for error estimates. Each level's modes are the leading ones of the next.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.config.model import BasisSettings
from crom_cli.fem.discretisation import Discretisation
from crom_cli.fem.space import Space
from crom_cli.fem.symmetry import symmetry_maps
from crom_cli.reduction.pod import missing_energy, mode_count, orthonormalise, pod
from crom_cli.reduction.supremizer import supremizers
from crom_cli.stages.levels import CONFIGURED, level_scale, novelty
from crom_cli.stages.plan import Plan
from crom_cli.stages.project import Project
from crom_cli.stages.snapshots import Snapshots
from crom_cli.store.artifact import write_artifact
from crom_cli.store.provenance import fingerprint

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Basis:
    space: Space
    velocity_modes: Array  # rows: level by level, its POD modes and then its supremizers
    pressure_modes: Array  # rows: the constant, then the POD modes of the pressure less its mean
    levels: Array  # a row for each level: velocity modes, pressure modes, supremizers
    velocity_singular_values: Array
    pressure_singular_values: Array
    spread: Array  # root mean square of each configured coefficient in training; infinite for supremizers
    reach: float  # the largest `novelty` in training


def train(project: Project) -> None:
    with project.current("snapshots") as artifact:
        plan = Plan.read(artifact)
        snapshots = {name: Snapshots(artifact, plan, name) for name in project.names}
        for name in project.names:
            _check_sizes(project, name, snapshots[name].count, plan.discretisations[name].space)
        bases = {
            name: train_basis(name, plan.discretisations[name], snapshots[name], project.settings.basis)
            for name in project.names
        }
        source = artifact.record["id"]
    settings = project.settings_for("basis")
    record = {"settings": settings, "made_from": source, "id": fingerprint(source, settings)}
    write_artifact(project.path("basis"), "basis", record, {"components": bases})
    log.info("wrote %s", project.path("basis"))


def check_sizes_ahead(project: Project) -> None:
    """Refuse, before sampling, more modes than there are cells in all the samples."""
    sampling = project.settings.sampling
    for name in project.names:
        _check_count(project, name, sampling.samples * math.prod(sampling.array), "can have")


def _check_count(project: Project, name: str, count: int, verb: str) -> None:
    for field, size in zip(("velocity", "pressure"), project.settings.basis.sizes(name)[:2], strict=True):
        if size > count:
            raise project.model.document.error(
                ("basis", field),
                f"asks for more modes ({size:g}) than '{name}' {verb} snapshots ({count}); lower it, "
                "or raise sampling.samples",
            )


def _check_sizes(project: Project, name: str, count: int, space: Space) -> None:
    _check_count(project, name, count, "has")
    velocity, pressure, extra = project.settings.basis.sizes(name)
    if (
        max(pressure, extra or 0) > space.size - space.velocity_size
        or velocity + (extra or pressure) > space.velocity_size // 2
    ):
        raise project.model.document.error(
            ("basis",), f"is too large for the mesh of '{name}'; lower it, or refine the mesh"
        )


def train_basis(name: str, part: Discretisation, snapshots: Snapshots, settings: BasisSettings) -> Basis:
    space = part.space
    velocity, pressure = slice(space.velocity_size), slice(space.velocity_size, space.size)
    velocity_gram, pressure_gram = (
        part.energy[field, field] if settings.inner_product == "energy" else None for field in (velocity, pressure)
    )
    images = symmetry_maps(space) if settings.symmetry else []
    mean = part.integrals[2, pressure] / part.integrals[2].sum()
    velocity_size, pressure_size, extra = settings.sizes(name)

    def pressures() -> Iterator[Array]:
        return (block - (block @ mean)[:, None] for block in _with_images(snapshots, pressure, images))

    def decompose(blocks: Callable[[], Iterator[Array]], size: float, gram: Matrix) -> tuple[Array, Array]:
        return pod(
            lambda: map(_normalised, blocks()) if settings.normalize else blocks(), partial(mode_count, size=size), gram
        )

    velocities = partial(_with_images, snapshots, velocity, images)
    velocity_pod, velocity_values = decompose(velocities, velocity_size, velocity_gram)
    pressure_pod, pressure_values = decompose(pressures, pressure_size, pressure_gram)
    pressure_modes = orthonormalise(
        np.column_stack([np.ones(len(mean)), pressure_pod[:, : len(mean) - 1]]), pressure_gram
    )

    pressure_count = mode_count(pressure_values, pressure_size) + (pressure_size < 1)
    sizes = (mode_count(velocity_values, velocity_size), pressure_count, pressure_count if extra is None else extra)
    room = (min(velocity_pod.shape[1], space.velocity_size // 2), *[pressure_modes.shape[1]] * 2)
    levels = np.array(
        [
            np.minimum([math.ceil(level_scale(level) * size) for size in sizes], room)
            for level in range(CONFIGURED + 1 + settings.reserve)
        ]
    )
    enrichment = supremizers(part.divergence, pressure_modes[:, : levels[-1, 2]], velocity_gram)
    columns, is_pod = [], []
    for (low, _, low_extra), (high, _, high_extra) in zip([(0, 0, 0), *levels], levels, strict=False):
        columns += [velocity_pod[:, low:high], enrichment[:, low_extra:high_extra]]
        is_pod += [True] * (high - low) + [False] * (high_extra - low_extra)
    velocity_modes = orthonormalise(np.hstack(columns), velocity_gram)

    configured = levels[CONFIGURED, 0] + levels[CONFIGURED, 2]
    dual = velocity_modes[:, :configured] if velocity_gram is None else velocity_gram @ velocity_modes[:, :configured]
    coefficients = np.concatenate([block @ dual for block in velocities()])
    spread = np.sqrt((coefficients**2).mean(axis=0))
    spread = np.where(is_pod[:configured], np.maximum(spread, 1e-6 * spread.max()), np.inf)

    _report(name, snapshots.count, levels[CONFIGURED], velocity_values, pressure_values)
    reach = float(novelty(coefficients, spread).max())
    return Basis(
        space,
        velocity_modes.T,
        pressure_modes[:, : levels[-1, 1]].T,
        levels,
        velocity_values,
        pressure_values,
        spread,
        reach,
    )


def _with_images(snapshots: Snapshots, field: slice, images: list[Matrix]) -> Iterator[Array]:
    for block in snapshots.blocks(field):
        yield block
        yield from ((image[field, field] @ block.T).T for image in images)


def _normalised(block: Array) -> Array:
    return block / np.maximum(np.linalg.norm(block, axis=1, keepdims=True), 1e-300)


def _report(name: str, count: int, sizes: Array, velocity_values: Array, pressure_values: Array) -> None:
    velocity, pressure, extra = sizes
    log.info(
        "%s: %d snapshots; missing energy %.3g%% with %d velocity modes, %.3g%% with %d pressure modes; %d supremizers",
        *(name, count, 100 * missing_energy(velocity_values)[velocity], velocity),
        *(100 * missing_energy(pressure_values)[pressure - 1], pressure, extra),
    )
    if extra < pressure:
        log.warning(
            "%s has fewer supremizers (%d) than pressure modes (%d), so its pressure may be spurious; "
            "raise basis.supremizers",
            name,
            extra,
            pressure,
        )
