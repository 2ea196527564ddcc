"""Group the cells of the condensed coupling by their flow, and eliminate one Jacobian for each group."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.assembly.cell_batch import CellBatch
from crom_cli.assembly.cell_equations import CellEquations, CellShape, Eliminated
from crom_cli.assembly.strategies import Strategy
from crom_cli.solvers.grouping import Groups, group_means, k_means, without_gaps
from crom_cli.solvers.ranks import Ranks

_LEADING_MODES = 16  # which tell flows apart well enough
_LIKE_FLOW = 2.0  # a Reynolds number: cells whose velocities differ by less are alike
_AT_ONCE = 48


class _Linearised(NamedTuple):
    """The cells of one type."""

    equations: CellEquations
    labels: Array  # (cells,)
    flows: Array  # (labels, velocity unknowns)
    backflow: list[tuple[int, Array]]  # a label, and a term of its ∂n/∂u


def shared_jacobians(
    types: Iterable[tuple[Sequence[CellBatch], Array]],
    strength: float,
    strategy: Strategy,
    shape: CellShape,
    dtype: type,
    ranks: Ranks,
) -> tuple[Groups, Eliminated]:
    """`types` gives this rank's batches of each type, with their velocities (cells, velocity unknowns)."""
    found = [_linearised(batches, velocities, strength, strategy) for batches, velocities in types]
    starts = np.cumsum([0, *(len(item.flows) for item in found)])
    labels = (item.labels + start for item, start in zip(found, starts, strict=False))
    groups = Groups(np.concatenate([np.zeros(0, dtype=int), *labels]))
    factors = Eliminated.empty(groups.count, shape, dtype)
    with ranks.failing_together(np.linalg.LinAlgError):
        for item, start in zip(found, starts, strict=False):
            for first in range(0, len(item.flows), _AT_ONCE):
                slopes, flows = None, item.flows[first : first + _AT_ONCE]
                if strength:
                    slopes = item.equations.interior.advection.slopes(strength * flows)  # which are linear in u
                    for label, term in item.backflow:
                        if first <= label < first + len(flows):
                            slopes[label - first] += strength * term.T
                numbers = groups.number[start + first : start + first + len(flows)]
                for stored, values in zip(factors, item.equations.eliminate(slopes), strict=True):
                    stored[numbers] = values
    return groups, factors


def _linearised(batches: Sequence[CellBatch], velocities: Array, strength: float, strategy: Strategy) -> _Linearised:
    equations, first = batches[0].equations, batches[0].rows.start
    if not strength:
        return _Linearised(equations, np.zeros(len(velocities), dtype=int), velocities[:1].copy(), [])
    # Where fluid enters through a plain outflow side, a coarse model may be singular although the array is not. So
    # shared Jacobians always have the stable condition.
    backflow = [
        (batch.rows.start - first + row, term)
        for batch in batches
        for row, term in batch.backflow_slopes(
            velocities[batch.rows.start - first : batch.rows.stop - first], always=bool(strategy.sharing)
        )
    ]
    if not strategy.sharing:
        return _Linearised(equations, np.arange(len(velocities)), velocities, backflow)
    leading = slice(min(_LEADING_MODES, velocities.shape[1]))
    in_l2 = velocities[:, leading] @ np.linalg.cholesky(equations.interior.component.mass[leading, leading])
    labels = k_means(in_l2.astype(np.float32), strategy.most_groups(len(velocities)), _LIKE_FLOW / strength)
    alone = [row for row, _ in backflow]
    labels[alone] = labels.max() + 1 + np.arange(len(alone))
    labels = without_gaps(labels)
    terms = [(int(labels[row]), term) for row, term in backflow]
    return _Linearised(equations, labels, group_means(velocities, labels), terms)
