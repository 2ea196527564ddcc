"""A lesson is a series of samples that `--learn` takes from the user's own devices. Each sample is a patch of cells."""

import json
from dataclasses import dataclass, field, replace

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.solution import States
from crom_cli.config.load import SettingsDump
from crom_cli.config.model import Coupling
from crom_cli.records import Record, omitted
from crom_cli.runtime.hdf5 import Group, Tree, json_array


class KnownTransport(Record):
    """What training varied the species around. The lists are by species."""

    viscosity: float  # physical
    diffusivities: list[float]  # over that
    parameters: dict[str, float]
    ranges: list[tuple[float, float]]  # of the fixed values
    obstacles: list[float]  # the share of the samples that have a value fixed there
    walls: list[float]


class KnownDevice(Record):
    """Enough of a learned case to tell whether another is near it."""

    outline: str  # a fingerprint of its solid cells, its housing and its equations
    drives: list[list[float]]  # in viscous units: its inlet velocities, pressures, body force and mean velocity
    transport: KnownTransport | None = omitted()


class SpeciesFineness(Record):
    resolution: float
    face_modes: int


class Fineness(Record):
    resolution: float  # the relative error, in the energy norm, to which the bases hold the snapshots
    face_modes: int
    coupling: Coupling | None  # None for that of the settings
    species: SpeciesFineness | None = omitted()


class Lesson(Record):
    importance: list[float]  # of each sample, in the POD
    fineness: Fineness  # of the model that is trained after it
    devices: list[KnownDevice]  # those that the model before it had passed


class Learned(Record):
    """What a model's lessons add to its settings."""

    fineness: Fineness
    devices: list[KnownDevice]
    samples: int  # of both kinds
    has_random_samples: bool


@dataclass(frozen=True)
class Design:
    """A case, perhaps with other cells, and with all that drives it multiplied by `scale`."""

    case: SettingsDump  # less its layout
    layout: Array  # that of `Grid`
    body_force: Array  # (d,), in viscous units and before scaling; less what is hydrostatic
    scale: float = 1.0
    factors: Array = field(default_factory=lambda: np.ones(0))  # those of `Transport.varied`


@dataclass(frozen=True)
class Patch:
    design: int
    cells: Array  # of the design's grid, in rising order
    states: States  # their full-order flow, as far as it is known; empty if it is not
    scale: float  # multiplies the design's
    swaps: Array  # (swaps, 2): a cell, and the component to put there. All but the first may be left out.
    species: States = field(default_factory=dict)  # likewise their full-order species
    sizes: Array = field(default_factory=lambda: np.zeros(0))  # of those, in the whole design
    factors: Array = field(default_factory=lambda: np.ones(0))  # take the place of the design's, if there are any


@dataclass(frozen=True)
class Homework:
    """What is needed to solve a lesson's samples. Only the journal's plan holds it."""

    designs: list[Design]
    patches: list[Patch]

    def tree(self) -> Tree:
        return {
            "designs": [vars(item) | {"case": json_array(item.case)} for item in self.designs],
            "patches": [vars(item) for item in self.patches],
        }

    @classmethod
    def read(cls, group: Group) -> "Homework":
        designs, patches = (
            [group.group(kind, str(number)) for number in range(len(group.group(kind).names()))]
            for kind in ("designs", "patches")
        )
        return cls(list(map(_design, designs)), list(map(_patch, patches)))


def _design(group: Group) -> Design:
    case = json.loads(group.array("case").tobytes())
    later = {"factors": group.array("factors")} if "factors" in group else {}  # from format 5
    return Design(case, group.array("layout"), group.array("body_force"), float(group.array("scale")), **later)


def _patch(group: Group) -> Patch:
    design, scale = (group.array(key).item() for key in ("design", "scale"))
    patch = Patch(design, group.array("cells"), _by_component(group.group("states")), scale, group.array("swaps"))
    if "species" not in group:  # before format 5
        return patch
    return replace(
        patch, species=_by_component(group.group("species")), sizes=group.array("sizes"), factors=group.array("factors")
    )


def _by_component(group: Group) -> dict[int, Array]:
    return {int(index): rows for index, rows in group.arrays().items()}
