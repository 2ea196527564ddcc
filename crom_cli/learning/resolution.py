"""How much of a corrected field its bases and its face modes may miss, for any physics."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.face_basis import FaceBasis
from crom_cli.config import limits
from crom_cli.fem.footprint import Opening, weights_within
from crom_cli.physics.flow.component import Trace
from crom_cli.physics.transport.scalar_component import ScalarTrace
from crom_cli.topology import Side

AIM = 0.6  # of the error that is allowed
_FACE_MODES = range(6, limits.FACE_MODES + 1)
_CELLS_INSPECTED = 60  # of each component, or of each type of cell

SideProducts = dict[tuple[int, Side, Opening], Array]  # by component too: Σ of a field's values at each pair of points


def some_cells(cells: Array) -> tuple[Array, float]:
    """Evenly spread ones, and how many each stands for."""
    chosen = cells[:: math.ceil(len(cells) / _CELLS_INSPECTED)]
    return chosen, len(cells) / len(chosen)


def next_resolution(last: float, allowed: Array, errors: Array, missed: Array) -> float:
    """An error is some multiple of what the bases miss of a field. That multiple tells how much they may miss."""
    is_the_limit = ((errors > allowed) & (missed < 2 * last)).any()
    return float(np.clip((AIM * allowed * missed / errors).min(), 0.5 * last, (0.85 if is_the_limit else 1) * last))


def fewest_face_modes(
    products: SideProducts, traces: Sequence[Mapping[Side, Trace | ScalarTrace]], allowed: float
) -> int:
    """Those that miss no more than this of a field on the faces, in the norm of the penalty."""

    def missed(count: int) -> float:
        total = 0.0
        for (index, side, opening), product in products.items():
            trace = traces[index][side]
            basis = FaceBasis.of(trace.rule, opening, count, 1 + max((gate.piece for gate in opening), default=0))
            rest = np.eye(len(product)) - basis.values @ basis.projection.T
            total += (trace.penalty * weights_within(opening, trace.rule)) @ (rest @ product * rest).sum(axis=1)
        return math.sqrt(max(total, 0))

    return _FACE_MODES[bisect_left(_FACE_MODES[:-1], True, key=lambda count: missed(count) <= allowed)]
