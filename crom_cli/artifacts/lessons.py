"""A lesson is a series of samples that `--learn` takes from the user's own devices. Each sample is a patch of cells."""

import json
from dataclasses import dataclass

from crom_cli.arrays import Array
from crom_cli.assembly.solution import States
from crom_cli.config.load import SettingsDump
from crom_cli.config.model import Coupling
from crom_cli.records import Record
from crom_cli.runtime.hdf5 import Group, Tree, json_array


class KnownDevice(Record):
    """Enough of a learned case to tell whether another is near it."""

    outline: str  # a fingerprint of its solid cells, its housing and its equations
    drives: list[list[float]]  # in viscous units: its inlet velocities, pressures, body force and mean velocity


class Fineness(Record):
    resolution: float  # the relative error, in the energy norm, to which the bases hold the snapshots
    face_modes: int
    coupling: Coupling | None  # None for that of the settings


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


@dataclass(frozen=True)
class Patch:
    design: int
    cells: Array  # of the design's grid, in rising order
    states: States  # their full-order flow, as far as it is known; empty if it is not
    scale: float  # multiplies the design's
    swaps: Array  # (swaps, 2): a cell, and the component to put there. All but the first may be left out.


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
    return Design(case, group.array("layout"), group.array("body_force"), float(group.array("scale")))


def _patch(group: Group) -> Patch:
    states = {int(index): rows for index, rows in group.group("states").arrays().items()}
    design, scale = (group.array(key).item() for key in ("design", "scale"))
    return Patch(design, group.array("cells"), states, scale, group.array("swaps"))
