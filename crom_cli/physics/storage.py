"""How a physics' arrays lie in the artifacts. docs/formats.md describes those of flow and transport.

The trees that all physics give for a component are merged into its group, and each reads back its own members.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from crom_cli.arrays import Array
from crom_cli.config.load import SettingsDump
from crom_cli.config.model import ModelSettings
from crom_cli.coupling.solution import States
from crom_cli.physics.array_fields import ArrayFields
from crom_cli.physics.basis import Basis, ScalarModes
from crom_cli.physics.space import Discretisation, FunctionSpace
from crom_cli.runtime.hdf5 import Group, Tree


class StoredField(NamedTuple):
    """One component's part of a result."""

    basis: Basis
    coefficients: Array
    reference: Array | None  # full-order states, after --compare


class PatchStates(NamedTuple):
    """The full-order states of a patch's cells, as far as an error estimate knows them."""

    states: States
    sizes: Array | None  # those of `Solution`, in the whole array
    datum: Array | None = None  # what the states are relative to, if that is the solution's own


class QuadratureRule(NamedTuple):
    """An empirical quadrature, as a picture shows it."""

    positions: Array  # (points, d)
    weights: Array
    is_on_surface: bool = False


class Storage(ABC):
    """The defaults keep scalar fields in a group named after the physics."""

    array_fields = ArrayFields

    def __init__(self, name: str, patch_sizes: str | None = None) -> None:
        self.name = name
        self.patch_sizes = patch_sizes or f"{name}_sizes"  # the stored name of `PatchStates.sizes`

    @abstractmethod
    def read_space(self, group: Group, earlier: Mapping[str, Any]) -> FunctionSpace: ...

    @abstractmethod
    def read_discretisation(self, group: Group, space: Any) -> Discretisation | None:
        """Return None if the group was written for a model without this physics."""

    @abstractmethod
    def field_names(self, settings: SettingsDump) -> list[str]: ...

    @abstractmethod
    def snapshot_size(self, model: ModelSettings, space: Any) -> int:
        """Return how many columns it has in a snapshot."""

    def result_tree(self, field: StoredField) -> Tree:
        modes = field.basis.modes if isinstance(field.basis, ScalarModes) else None
        return {self.name: {"modes": modes, "coefficients": field.coefficients, "reference": field.reference}}

    def read_result(self, group: Group, space: Any) -> StoredField | None:
        """Return None if the result lacks this physics, as its solve failed."""
        if self.name not in group:
            return None
        stored = group.group(self.name).arrays()
        basis = ScalarModes(space, stored["modes"]) if "modes" in stored else Basis(space)
        return StoredField(basis, group.group(self.name).array("coefficients"), stored.get("reference"))

    def patch_tree(self, known: PatchStates) -> Tree:
        return {self.name: known.states, self.patch_sizes: known.sizes, f"{self.name}_datum": known.datum}

    def read_patch(self, group: Group) -> PatchStates | None:
        """Return None if nothing is known of this physics there."""
        return self._read_patch(group, self.name, self.patch_sizes)

    @staticmethod
    def _read_patch(group: Group, states: str, sizes: str | None) -> PatchStates | None:
        stored = group.group(states).arrays() if states in group else {}
        if not stored:
            return None
        by_component = {int(index): rows for index, rows in stored.items()}
        datum = f"{states}_datum"
        return PatchStates(
            by_component,
            group.array(sizes) if sizes and sizes in group else None,
            group.array(datum) if datum in group else None,
        )

    def spectra(self, group: Group) -> dict[str, Array]:
        """Return the singular values of each of its PODs, from basis.h5 or rom.h5."""
        return {}

    def quadrature_rules(self, group: Group) -> list[QuadratureRule]:
        """Return the empirical quadratures of the configured level, from rom.h5."""
        return []

    def space_facts(self, space: Any) -> dict[str, Any]:
        """Return what `crom info` says of a component's space."""
        return {}

    def basis_facts(self, group: Group, space: Any, is_built: bool) -> dict[str, Any]:
        """Return what `crom info` says of a component's basis, and of its reduced operators if it `is_built`."""
        return {}
