"""basis.h5: each component's modes, nested in levels, with its spectra and the extent of its training."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from crom_cli.arrays import Array
from crom_cli.artifacts.base import DerivedRecord, StageOutput
from crom_cli.artifacts.mesh_groups import space_tree
from crom_cli.artifacts.snapshots import SnapshotsFile
from crom_cli.config.load import ModelFile
from crom_cli.physics.flow.expansion import Modes
from crom_cli.physics.flow.fields import FIELDS, Unknowns
from crom_cli.physics.flow.taylor_hood import TaylorHood
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.runtime.hdf5 import Tree

if TYPE_CHECKING:
    from crom_cli.artifacts.species_groups import SpeciesBasis


class Level(NamedTuple):
    """Counts of modes."""

    velocity: int  # from the POD
    pressure: int  # with the constants
    supremizers: int

    @property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.velocity + self.supremizers, self.pressure)

    def from_pod(self, pieces: int) -> dict[str, int]:
        """By field, for a component whose fluid is in that many pieces."""
        return {"velocity": self.velocity, "pressure": self.pressure - pieces}


class Extent(NamedTuple):
    """Of the snapshots, in the velocity coefficients of the configured level."""

    spread: Array  # the root mean square of each; infinite for supremizers
    reach: float  # the largest novelty


@dataclass(frozen=True)
class Basis:
    # Velocity: level by level, its POD modes and then its supremizers.
    # Pressure: each piece's constant, then the POD modes of the pressure less those. Every mode lives on one piece.
    modes: Modes
    levels: list[Level]
    singular_values: dict[str, Array]  # by field
    extent: Extent
    species: "SpeciesBasis | None" = None

    @property
    def configured(self) -> Level:
        return self.levels[CONFIGURED]

    @property
    def configured_modes(self) -> Modes:
        modes, sizes = self.modes, self.configured.unknowns
        return Modes(modes.space, modes.velocity[: sizes.velocity_size], modes.pressure[: sizes.pressure_size])

    def tree(self) -> Tree:
        """All but the space."""
        return {
            "velocity_modes": self.modes.velocity,
            "pressure_modes": self.modes.pressure,
            "levels": np.array(self.levels),
            **{f"{field}_singular_values": values for field, values in self.singular_values.items()},
            **self.extent._asdict(),
            "species": self.species and self.species._asdict(),
        }


RecordType = TypeVar("RecordType", bound=DerivedRecord)


class HoldsBases(StageOutput[RecordType]):
    """The part that rom.h5 has too."""

    def levels(self, name: str) -> list[Level]:
        return [Level(*row) for row in self.group(name).array("levels").tolist()]

    def modes(self, name: str, level: int, space: TaylorHood | None = None) -> Modes:
        group, sizes = self.group(name), self.levels(name)[level].unknowns
        velocity = group.array("velocity_modes", slice(sizes.velocity_size))
        pressure = group.array("pressure_modes", slice(sizes.pressure_size))
        return Modes(space or self.space(name), velocity, pressure)

    def singular_values(self, name: str) -> dict[str, Array]:
        return {field: self.group(name).array(f"{field}_singular_values") for field in FIELDS}

    def extent(self, name: str) -> Extent:
        return Extent(self.group(name).array("spread"), float(self.group(name).array("reach")))

    def species(self, name: str) -> "SpeciesBasis | None":
        from crom_cli.artifacts.species_groups import SpeciesBasis  # late, as `predict` may have no use for it

        return SpeciesBasis.read(self.group(name, "species")) if "species" in self.group(name) else None

    def basis(self, name: str) -> Basis:
        modes, levels = self.modes(name, -1), self.levels(name)
        return Basis(modes, levels, self.singular_values(name), self.extent(name), self.species(name))


class BasisFile(HoldsBases[DerivedRecord]):
    kinds, record_type, space_group = ("basis",), DerivedRecord, ("space",)
    stage, sections = "train", (*SnapshotsFile.sections, "basis")

    def staleness(self, model: ModelFile, snapshots: SnapshotsFile | None = None) -> str | None:
        """Given the snapshots, it must also have come from those."""
        fault = super().staleness(model)
        if not fault and snapshots and self.record.made_from != snapshots.record.id:
            return f"{self.path} was trained on other snapshots than {snapshots.path}"
        return fault

    @classmethod
    def write(cls, path: Path, model: ModelFile, snapshots: SnapshotsFile, bases: dict[str, Basis]) -> None:
        trees = {name: {"space": space_tree(basis.modes.space), **basis.tree()} for name, basis in bases.items()}
        cls._write(path, DerivedRecord.of(snapshots.record, model.sections(cls.sections)), trees)
