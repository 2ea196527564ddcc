"""The flow's members of a component's group, which lie at its top level."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.config.load import SettingsDump
from crom_cli.config.model import ModelSettings
from crom_cli.fem.cell_topology import CellTopology
from crom_cli.fem.rules import Rule
from crom_cli.physics.basis import Basis
from crom_cli.physics.flow.array_fields import FlowFields
from crom_cli.physics.flow.basis import Modes
from crom_cli.physics.flow.component import FlowTrace, Operators
from crom_cli.physics.flow.discretisation import FlowDiscretisation
from crom_cli.physics.flow.fields import FIELDS, Unknowns
from crom_cli.physics.flow.space import TaylorHood
from crom_cli.physics.storage import PatchStates, Storage, StoredField
from crom_cli.reduction.levels import CONFIGURED
from crom_cli.reduction.novelty import Extent
from crom_cli.runtime.hdf5 import Group, Tree
from crom_cli.topology import SIMPLEX_NAMES

_MODES = ("velocity_modes", "pressure_modes")


class Level(NamedTuple):
    """The counts of modes at one level of a nested basis."""

    velocity: int  # from the POD
    pressure: int  # with the constants
    supremizers: int

    @property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.velocity + self.supremizers, self.pressure)

    def from_pod(self, pieces: int) -> dict[str, int]:
        """Count each field's POD modes, for a component whose fluid is in that many pieces."""
        return {"velocity": self.velocity, "pressure": self.pressure - pieces}

    def warnings(self, component: str) -> list[str]:
        """Say if a component with these counts may not be inf-sup stable."""
        if self.supremizers >= self.pressure:
            return []
        return [
            f"{component} has fewer supremizers ({self.supremizers}) than pressure modes ({self.pressure}), "
            "so its pressure may be spurious; raise basis.supremizers"
        ]


@dataclass(frozen=True)
class NestedBasis:
    """A component's modes, nested in levels, with their spectra and the extent of their training.

    The velocity has, level by level, its POD modes and then its supremizers. The pressure has each piece's constant,
    and then the POD modes of the pressure less those. Every mode lives on one piece.
    """

    modes: Modes
    levels: list[Level]
    singular_values: dict[str, Array]  # by field
    extent: Extent  # in the velocity's coefficients

    @classmethod
    def read(cls, group: Group, space: TaylorHood) -> "NestedBasis":
        return cls(read_modes(group, -1, space), read_levels(group), read_spectra(group), Extent.read(group))

    @property
    def configured(self) -> Level:
        return self.levels[CONFIGURED]

    @property
    def configured_modes(self) -> Modes:
        sizes = self.configured.unknowns
        velocity = self.modes.velocity[: sizes.velocity_size]
        return Modes(self.modes.space, velocity, self.modes.pressure[: sizes.pressure_size])

    def tree(self, dtype: type = float) -> Tree:
        return {
            **_modes_tree(self.modes, dtype),
            "levels": np.array(self.levels),
            **{f"{field}_singular_values": values for field, values in self.singular_values.items()},
            **self.extent._asdict(),
        }


def _modes_tree(modes: Modes, dtype: type) -> dict[str, Array]:
    parts = (modes.velocity, modes.pressure)
    return {key: values.astype(dtype, copy=False) for key, values in zip(_MODES, parts, strict=True)}


def read_levels(group: Group) -> list[Level]:
    return [Level(*row) for row in group.array("levels").tolist()]


def read_velocity_modes(group: Group, level: int) -> Array:
    return group.array("velocity_modes", slice(read_levels(group)[level].unknowns.velocity_size))


def read_modes(group: Group, level: int, space: TaylorHood) -> Modes:
    sizes = read_levels(group)[level].unknowns
    velocity = group.array("velocity_modes", slice(sizes.velocity_size))
    return Modes(space, velocity, group.array("pressure_modes", slice(sizes.pressure_size)))


def read_spectra(group: Group) -> dict[str, Array]:
    return {field: group.array(f"{field}_singular_values") for field in FIELDS}


class Eqp(NamedTuple):
    """A component's empirical quadrature of the advection, for the configured level."""

    weights: Array  # (points,)
    fields: Array  # (1 + d, points, d, modes): the velocity modes, and then their derivatives
    positions: Array  # (points, d)
    error: float
    tolerance: float
    full_points: int

    @classmethod
    def read(cls, group: Group) -> "Eqp":
        arrays = map(group.group("eqp").array, cls._fields)
        return cls._make(array if array.ndim else array.item() for array in arrays)


def operators_tree(operators: Operators) -> Tree:
    sides = {
        side.index: {
            "velocity": trace.velocity,
            "traction": trace.traction,
            "pressure": trace.pressure,
            "penalty": trace.penalty,
            "rule": vars(trace.rule),
        }
        for side, trace in operators.traces.items()
    }
    return {
        "velocity_size": operators.unknowns.velocity_size,
        "linear": operators.linear,
        "mass": operators.mass,
        "integrals": operators.piece_integrals.swapaxes(1, 2),
        "force": operators.force.T,
        "unit_pressure": operators.unit_pressures,
        "sides": sides,
    }


def read_operators(group: Group, topology: CellTopology) -> Operators:
    """Read the reduced operators. Format 1 has no axis for the pieces, one rule for all sides, and one γ for each."""
    traces = {}
    for side in topology.wet:
        stored = group.group("sides", str(side.index))
        rule = (stored if "rule" in stored else group).group("rule")
        weights = rule.array("weights")
        traces[side] = FlowTrace(
            values=stored.array("velocity"),
            fluxes=stored.array("traction"),
            pressure=stored.array("pressure"),
            penalty=np.broadcast_to(stored.array("penalty"), weights.shape),
            rule=Rule(rule.array("points").reshape(len(weights), -1), weights),
        )
    force = group.array("force").T
    velocity_size = int(group.array("velocity_size"))
    return Operators(
        unknowns=Unknowns(velocity_size, len(force) - velocity_size),
        topology=topology,
        linear=group.array("linear"),
        mass=group.array("mass"),
        piece_integrals=group.array("integrals").reshape(topology.pieces, -1, len(force)).swapaxes(1, 2),
        force=force,
        unit_pressures=group.array("unit_pressure").reshape(topology.pieces, -1),
        traces=traces,
    )


class FlowStorage(Storage):
    """The flow's reading and writing of artifacts."""

    array_fields = FlowFields

    def read_space(self, group: Group, earlier: Mapping[str, Any]) -> TaylorHood:
        return TaylorHood.read(group.group("space"))

    def read_discretisation(self, group: Group, space: TaylorHood) -> FlowDiscretisation:
        return FlowDiscretisation.read(group, space)

    def field_names(self, settings: SettingsDump) -> list[str]:
        return list(FIELDS)

    def snapshot_size(self, model: ModelSettings, space: TaylorHood) -> int:
        return space.size

    def result_tree(self, field: StoredField) -> Tree:
        # These are most of the file, and single precision is far finer than the model is accurate.
        modes = _modes_tree(field.basis, np.float32) if isinstance(field.basis, Modes) else {}
        reference = None if field.reference is None else field.reference.astype(np.float32)
        return {"coefficients": field.coefficients, **modes, "reference": reference}

    def read_result(self, group: Group, space: TaylorHood) -> StoredField:
        modes = [group.array(key).astype(float) for key in _MODES if key in group]
        reference = group.array("reference").astype(float) if "reference" in group else None
        return StoredField(Modes(space, *modes) if modes else Basis(space), group.array("coefficients"), reference)

    def patch_tree(self, known: PatchStates) -> Tree:
        return {"states": known.states}

    def read_patch(self, group: Group) -> PatchStates | None:
        return self._read_patch(group, "states", None)

    def spectra(self, group: Group) -> dict[str, Array]:
        return read_spectra(group)

    def space_facts(self, space: TaylorHood) -> dict[str, Any]:
        mesh = space.mesh
        return {SIMPLEX_NAMES[mesh.dimension]: len(mesh), "unknowns": space.size, "pieces": mesh.piece_count}

    def basis_facts(self, group: Group, space: TaylorHood, is_built: bool) -> dict[str, Any]:
        from crom_cli.reduction.pod import missing_energy  # late, as it brings SciPy

        level = read_levels(group)[CONFIGURED]
        spectra = read_spectra(group)
        counts = level.from_pod(space.mesh.piece_count)
        facts: dict[str, Any] = {
            "velocity_modes": level.velocity,
            "pressure_modes": level.pressure,
            "supremizers": level.supremizers,
            "missing_energy": {field: float(missing_energy(spectra[field])[count]) for field, count in counts.items()},
        }
        if is_built:
            rule = Eqp.read(group)
            facts["eqp"] = {
                "points": len(rule.weights),
                "full_points": rule.full_points,
                "error": rule.error,
                "tolerance": rule.tolerance,
            }
        return facts
