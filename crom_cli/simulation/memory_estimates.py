"""A solve's size, before any of it is made, and the refusal of one that is too large.

Its bytes are the matrix, MUMPS's copies of it, a factor that grows as n log n on a planar grid, and the vectors.
"""

import math
from typing import NamedTuple

from crom_cli.assembly.strategies import Strategy
from crom_cli.runtime.memory import check_memory, has_room_for
from crom_cli.solvers.failures import LARGEST_INDEX, check_indices
from crom_cli.solvers.newton import Inversion

_WORKING_BYTES = 2e8  # for batches of cells, the operators and MUMPS's buffers; a small array needs less
_REDUCED_BYTES = 2e7  # the tensors and modes that a reduced solve loads


class SolveSize(NamedTuple):
    entries: float  # of the matrix
    bytes: float

    @property
    def _with_working_room(self) -> float:
        return self.bytes + min(0.6 * self.bytes, _WORKING_BYTES)

    def fits(self) -> bool:
        return self.entries <= LARGEST_INDEX and has_room_for(self._with_working_room)

    def check(self, what: str, remedy: str) -> None:
        check_indices(self.entries, f"{what}, which needs about {self.bytes / 1e9:.0f} GB of memory,", remedy)
        check_memory(
            self._with_working_room,
            what,
            f"{remedy}, or spread it over machines with mpiexec",
        )


def full_order_size(unknowns: int) -> SolveSize:
    return SolveSize(28 * unknowns, unknowns * (1500 + 100 * math.log2(max(unknowns, 2))))


def correction_bytes(unknowns: int, cells: int) -> float:
    """What the sweeps of an error estimate hold: a dozen states in single precision, and a hundred cells' factors."""
    return unknowns * (56 + 1500 * min(1, 100 / cells))


def mesh_error_bytes(unknowns: int, cells: int, component_unknowns: int) -> float:
    """Counted at the model's own order: the next one's components, a few of its states, and forty cells' factors."""
    return 25_000 * component_unknowns + unknowns * (100 + 4000 * min(1, 40 / cells))


def penalty_size(cells: int, width: int, size: int, single: bool) -> SolveSize:
    """`width` is the array's shorter side, and `size` a cell's unknowns."""
    entries = 5 * cells * size**2
    return SolveSize(entries, entries * (54 + (4 if single else 8) * 1.3 * math.log2(width + 1)))


class CellSizes(NamedTuple):
    """Of the condensed coupling."""

    free: int  # velocities
    slots: int  # of a face
    gates: int  # the most on a face
    types: int  # of cell


def condensed_size(cells: int, width: int, cell: CellSizes, strategy: Strategy, single: bool) -> SolveSize:
    word, state = 4 if single else 8, 2 * cell.slots + cell.free
    block = (1 + min(cell.slots, cell.gates * 0.75 * (2 + strategy.fineness))) ** 2  # as `FaceSlots` counts them
    matrix, factor = 14 * block * (20 + 2 * word), 15.5 * block * math.log2(width + 1) * word
    vectors = state * (260 if strategy.inversion is Inversion.REFINED else 140)
    jacobian, equations = word * cell.free * (cell.free + 8 * cell.slots), 12 * (4 * cell.slots + cell.free) ** 2
    if strategy.inversion is Inversion.EXACT:
        jacobians = cells * jacobian
    else:
        groups = cell.types * strategy.most_groups(cells // cell.types + 1)
        jacobians = min(groups, cells) * (jacobian + 20 * word * cell.slots**2) + cells * 2 * word * cell.slots**2
    return SolveSize(
        14 * block * cells, _REDUCED_BYTES + cell.types * equations + jacobians + cells * (matrix + factor + vectors)
    )


def condensed_species_size(
    cells: int, width: int, cell: CellSizes, count: int, strategy: Strategy, single: bool
) -> SolveSize:
    """For a group of `count` species, with `cell` that of one. Each cell keeps its advection and its own Jacobian."""
    word, own = 4 if single else 8, (4 * cell.slots + cell.free) ** 2
    block = (count * min(cell.slots, cell.gates * (1 + strategy.fineness))) ** 2
    matrix, factor = 14 * block * (20 + 2 * word), 15.5 * block * math.log2(width + 1) * word
    smoothers = 20 * word * (count * cell.slots) ** 2 * bool(strategy.sweeps)
    vectors = 150 * count * (2 * cell.slots + cell.free)
    each = word * own * (1 + count**2) + smoothers + matrix + factor + vectors
    return SolveSize(14 * block * cells, _REDUCED_BYTES + cell.types * 200 * word * own + cells * each)


def full_order_species_size(nodes: int, count: int) -> SolveSize:
    """The smoothing doubles the width of the stencil, and so makes a factor four times as large."""
    entries = nodes * count * (12 + 12 * count)
    return SolveSize(entries, 50 * entries + nodes * count**2 * 70 * math.log2(max(nodes, 2)))
