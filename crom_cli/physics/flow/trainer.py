"""The flow's bases and reduced operators.

A basis has POD modes of the velocity and of the pressure. The velocity's are enriched with supremizers, which keep the
reduced saddle point inf-sup stable (Ballarin et al., 2015).
"""

import logging
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.load import ModelFile
from crom_cli.fem.symmetry import symmetries_of
from crom_cli.physics.flow.advection import QuadratureAdvection
from crom_cli.physics.flow.basis import Modes
from crom_cli.physics.flow.cell_interior import Splitting
from crom_cli.physics.flow.component import FlowComponent, Operators
from crom_cli.physics.flow.fields import Unknowns, pressure_of
from crom_cli.physics.flow.from_modes import project, truncate
from crom_cli.physics.flow.hyperreduction import eqp_tolerance, fit_eqp
from crom_cli.physics.flow.reduced_advection import TensorAdvection
from crom_cli.physics.flow.storage import Level, NestedBasis, operators_tree
from crom_cli.physics.trainer import Trainer, with_images
from crom_cli.reduction.levels import CONFIGURED, level_scale
from crom_cli.reduction.novelty import Extent
from crom_cli.reduction.pod import missing_energy, orthonormalise, pod_by_piece
from crom_cli.reduction.supremizer import supremizers
from crom_cli.runtime.hdf5 import Group, Tree

log = logging.getLogger(__name__)

# These were chosen by hand, not fitted.
_PRESSURE_SHARE = 0.4, 0.7  # of a learned basis's velocity modes, at least and at most
_LEAST_SPREAD = 1e-6  # of a mode in the novelty, over the largest
_LEAST_LEARNED_SPREAD = 0.005  # the last modes are about as small as the error, which is not novel

Blocks = Callable[[], Iterator[Array]]  # of snapshots, as rows


def check_snapshot_count(model: ModelFile, name: str, count: int, images: int, verb: str) -> None:
    """Refuse a basis with more modes than a component has snapshots, each with so many images."""
    wanted = model.settings.basis.sizes(name)
    count *= 1 + images
    what = "snapshots and images" if images else "snapshots"
    for field, size in (("velocity", wanted.velocity), ("pressure", wanted.pressure)):
        if size > count:
            raise model.document.error(
                ("basis", field),
                f"asks for more modes ({size:g}) than '{name}' {verb} {what} ({count}); "
                "lower it, or raise sampling.samples",
            )


class FlowTrainer(Trainer):
    """The flow's POD, supremizer enrichment, Galerkin projection and hyperreduction."""

    def check(self) -> None:
        settings = self.model.settings.basis
        for name, part in self.parts.items():
            if self.recipes[name].is_learned:
                continue
            images = len(symmetries_of(part.space.mesh)) if settings.symmetry else 0
            check_snapshot_count(self.model, name, self.snapshots[name].count, images, "has")
            velocity, pressure, extra, _ = settings.sizes(name)
            full = part.space.unknowns
            too_many_velocities = velocity + (extra or pressure) > full.velocity_size // 2
            if max(pressure, extra or 0) > full.pressure_size or too_many_velocities:
                fault = f"is too large for the mesh of '{name}'; lower it, or refine the mesh"
                raise self.model.document.error(("basis",), fault)

    @cached_property
    def _weights(self) -> dict[str, Array]:
        """Each learned snapshot's importance over its sample's root mean square cell, as it counts in the error."""
        importance = {name: item.importance for name, item in self.recipes.items() if item.importance is not None}
        if not importance:
            return {}
        squares = {}
        for name, part in self.parts.items():
            velocity = part.space.unknowns.velocity
            energy = part.energy[velocity, velocity]
            blocks = self.snapshots[name].blocks(velocity)
            squares[name] = np.concatenate([(rows * (rows @ energy)).sum(axis=1) for rows in blocks])
        keys = np.concatenate([self.snapshots[name].keys for name in squares])
        sample = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        sizes = np.sqrt(np.bincount(sample, np.concatenate(list(squares.values()))) / np.bincount(sample))[sample]
        starts = np.cumsum([len(rows) for rows in squares.values()])[:-1]
        by_name = np.split(np.where(sizes > 1e-100, sizes, np.inf), starts)
        return {name: importance[name] / own for name, own in zip(squares, by_name, strict=True)}

    def basis(self, name: str) -> Tree:
        basis = self.nested_basis(name)
        _log_basis(name, self.snapshots[name].count, basis)
        return basis.tree()

    def nested_basis(self, name: str) -> NestedBasis:
        """Compute a component's POD modes and supremizers, and nest them in levels."""
        part = self.parts[name]
        recipe = self.recipes[name]
        space = part.space
        full = space.unknowns
        wanted = self.model.settings.basis.sizes(name)
        velocity_gram = part.energy[full.velocity, full.velocity] if recipe.in_energy else None
        pressure_gram = part.energy[full.pressure, full.pressure] if recipe.in_energy else None
        images = recipe.weighted(space.symmetry_maps)
        constants = space.pieces[:, full.pressure].astype(float)
        means = constants * pressure_of(part.integrals)[full.pressure]
        means /= means.sum(axis=1, keepdims=True)

        def snapshots_of(field: slice) -> Iterator[Array]:
            blocks = self.snapshots[name].blocks(field, self._weights.get(name))
            return with_images(blocks, [image[field, field] for image in images])

        def pressures() -> Iterator[Array]:
            return (block - block @ means.T @ constants for block in snapshots_of(full.pressure))

        def scaled(blocks: Blocks) -> Blocks:
            return (lambda: map(_normalised, blocks())) if recipe.normalize else blocks

        velocities = partial(snapshots_of, full.velocity)
        velocity_pod, velocity_values = pod_by_piece(
            scaled(velocities),
            partial(recipe.mode_count, size=wanted.velocity),
            velocity_gram,
            space.pieces[:, full.velocity],
            lambda size: size // 2,
        )
        pressure_pod, pressure_values = pod_by_piece(
            scaled(pressures),
            partial(recipe.mode_count, size=wanted.pressure),
            pressure_gram,
            space.pieces[:, full.pressure],
            lambda size: size - 1,
        )
        pressure_modes = orthonormalise(np.column_stack([constants.T, pressure_pod]), pressure_gram)
        room = Level(velocity_pod.shape[1], pressure_modes.shape[1], pressure_modes.shape[1])
        levels = _levels(self._configured(name, velocity_values, pressure_values), room, recipe.reserve, len(constants))
        enrichment = supremizers(part.divergence, pressure_modes[:, : levels[-1].supremizers], velocity_gram)
        columns, is_pod = _interleaved(levels, velocity_pod, enrichment)
        velocity_modes = orthonormalise(columns, velocity_gram)

        configured = slice(levels[CONFIGURED].unknowns.velocity_size)
        dual = velocity_modes[:, configured] if velocity_gram is None else velocity_gram @ velocity_modes[:, configured]
        return NestedBasis(
            Modes(space, velocity_modes.T, pressure_modes[:, : levels[-1].pressure].T),
            levels,
            {"velocity": velocity_values, "pressure": pressure_values},
            self._extent(name, velocities, dual, is_pod[configured]),
        )

    def _configured(self, name: str, velocity_values: Array, pressure_values: Array) -> Level:
        """Choose the counts of the configured level from the singular values."""
        recipe = self.recipes[name]
        settings = self.model.settings.basis
        wanted = settings.sizes(name)
        velocity = recipe.mode_count(velocity_values, wanted.velocity)
        pressure = recipe.mode_count(pressure_values, wanted.pressure)
        if recipe.is_learned:
            fewest = recipe.fewest_modes(wanted.velocity, is_given=bool(settings.velocity or settings.components))
            velocity = min(max(velocity, fewest), len(velocity_values))
            pressure = 1 + int(np.clip(pressure, *np.multiply(_PRESSURE_SHARE, velocity)))
            return Level(velocity, pressure, pressure)
        if wanted.pressure < 1:  # a count includes the constant, and a missing energy does not
            pressure += 1
        return Level(velocity, pressure, pressure if wanted.supremizers is None else wanted.supremizers)

    def _extent(self, name: str, velocities: Blocks, dual: Array, is_pod: Array) -> Extent:
        """Measure the snapshots in the coefficients that `dual` gives. A learned basis counts only the typical ones."""
        recipe = self.recipes[name]
        if recipe.is_typical is None:
            return Extent.of(np.concatenate([block @ dual for block in velocities()]), _LEAST_SPREAD, is_pod)
        blocks = self.snapshots[name].blocks(self.parts[name].space.unknowns.velocity)
        coefficients = np.concatenate([block @ dual for block in blocks])[recipe.is_typical]
        return Extent.of(coefficients, max(_LEAST_LEARNED_SPREAD, recipe.truncation / 2), is_pod)

    def reduced(self, name: str, bases: Group, component: FlowComponent) -> Tree:
        assert isinstance(component.advection, QuadratureAdvection)
        basis = NestedBasis.read(bases, self.parts[name].space)
        operators = project(component, basis.configured_modes)
        tensor = component.advection.tensor(basis.configured_modes.velocity)
        tolerance = eqp_tolerance(self.model.settings, basis)
        eqp = fit_eqp(name, component.advection, basis, self.snapshots[name], tolerance, self._weights.get(name))
        # The modes and the tensors are most of the file, and single precision is far finer than the model is accurate.
        return {
            **basis.tree(np.float32),
            "tensor": tensor.astype(np.float32),
            "operators": operators_tree(operators),
            "eqp": eqp._asdict(),
            "condensed": [_condensed(operators, tensor, level.unknowns) for level in basis.levels[: CONFIGURED + 1]],
        }


def _condensed(operators: Operators, tensor: Array, unknowns: Unknowns) -> Tree | None:
    """Split one level for the condensed coupling. Done on every run, that would take a tenth of a small prediction."""
    try:
        splitting = Splitting.of(truncate(operators, unknowns))
    except np.linalg.LinAlgError:  # the penalty coupling may still serve
        return None
    size = unknowns.velocity_size
    advection = TensorAdvection(tensor[: size * (size + 1) // 2, :size])
    return splitting._asdict() | {"tensor": advection.in_basis(splitting.basis).packed.astype(np.float32)}


def _levels(configured: Level, room: Level, reserve: int, pieces: int) -> list[Level]:
    """Scale the configured counts to each level. Every piece but one adds a constant pressure and its supremizer."""
    further = Level(0, pieces - 1, pieces - 1)
    return [
        Level._make(
            min(math.ceil(level_scale(level) * size) + more, most)
            for size, more, most in zip(configured, further, room, strict=True)
        )
        for level in range(CONFIGURED + 1 + reserve)
    ]


def _interleaved(levels: list[Level], pod_modes: Array, enrichment: Array) -> tuple[Array, Array]:
    """Return as columns each level's new POD modes and then its new supremizers; and flag the POD modes."""
    columns = []
    is_pod = []
    for low, high in zip([Level(0, 0, 0), *levels], levels, strict=False):
        columns += [pod_modes[:, low.velocity : high.velocity], enrichment[:, low.supremizers : high.supremizers]]
        is_pod += [True] * (high.velocity - low.velocity) + [False] * (high.supremizers - low.supremizers)
    return np.hstack(columns), np.array(is_pod)


def _normalised(block: Array) -> Array:
    return block / np.maximum(np.linalg.norm(block, axis=1, keepdims=True), 1e-300)


def _log_basis(name: str, snapshots: int, basis: NestedBasis) -> None:
    level = basis.configured
    missing = {
        field: 100 * missing_energy(basis.singular_values[field])[size]
        for field, size in level.from_pod(basis.modes.space.mesh.piece_count).items()
    }
    log.info(
        f"{name}: {snapshots} snapshots; missing energy {missing['velocity']:.3g}% with {level.velocity} velocity "
        f"modes, {missing['pressure']:.3g}% with {level.pressure} pressure modes; {level.supremizers} supremizers"
    )
    for warning in level.warnings(name):
        log.warning("%s", warning)
