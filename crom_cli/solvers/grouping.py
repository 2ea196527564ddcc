"""Cells with a like flow, which share their matrices."""

from itertools import pairwise

import numpy as np

from crom_cli.arrays import Array

_LLOYD_STEPS = 2
_POINTS_AT_ONCE = 1024


def k_means(points: Array, most: int, radius: float) -> Array:
    """A label from 0 for each of the points (count, coordinates). There are `most`, or fewer if that radius is met.

    The first centres are each the point farthest from all the others so far. Unlike SciPy's random ones, they give
    every outlier a centre, and the worst served cell is what slows a solve.
    """
    points = points - points.mean(axis=0)
    columns, squares = np.ascontiguousarray(points.T), (points**2).sum(axis=1)
    gaps = squares.copy()
    chosen: list[int] = []
    while len(chosen) < most - 1 and gaps[farthest := int(gaps.argmax())] > radius**2:
        chosen.append(farthest)
        np.minimum(gaps, squares + squares[farthest] - 2 * points[farthest] @ columns, out=gaps)
        gaps[farthest] = 0
    centres = np.vstack([0 * points[0], points[chosen]])
    for _ in range(_LLOYD_STEPS):
        centres = group_means(points, _nearest(points, centres))
    return _nearest(points, centres)


def _nearest(points: Array, centres: Array) -> Array:
    """Labels with none unused."""
    halves, parts = (centres**2).sum(axis=1) / 2, range(0, len(points), _POINTS_AT_ONCE)
    labels = np.concatenate([(points[at : at + _POINTS_AT_ONCE] @ centres.T - halves).argmax(axis=1) for at in parts])
    return without_gaps(labels)


def without_gaps(labels: Array) -> Array:
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])


def group_means(points: Array, labels: Array) -> Array:
    counts = np.bincount(labels)
    totals = np.add.reduceat(points[np.argsort(labels, kind="stable")], np.cumsum(counts) - counts)
    return np.asarray(totals / counts[:, None].astype(points.dtype))


class Groups:
    """They are numbered by size, so that all of one size take one batched product.

    number: (labels,), the group of each label. of_cell: (cells,), each cell's group.
    order: the cells, group by group. place: (cells,), where each one is in that order.
    """

    def __init__(self, labels: Array) -> None:
        sizes = np.bincount(labels)
        self.count = len(sizes)
        self.number = _inverse(np.argsort(sizes, kind="stable"))
        self.of_cell = self.number[labels]
        self.order = np.argsort(self.of_cell, kind="stable")
        self.place = _inverse(self.order)
        sizes = np.sort(sizes)
        ends, starts = np.flatnonzero(np.diff(sizes, prepend=0, append=0)).tolist(), np.cumsum([0, *sizes]).tolist()
        self._runs = [(slice(low, high), slice(starts[low], starts[high])) for low, high in pairwise(ends)]

    def times(self, rows: Array, matrices: Array, out: Array | None = None) -> Array:
        """Each cell's row (cells in `order`, n) times its group's matrix (groups, n, m)."""
        _, inner, width = matrices.shape
        out = np.empty((len(rows), width), matrices.dtype) if out is None else out
        for groups, cells in self._runs:
            shape = (groups.stop - groups.start, (cells.stop - cells.start) // (groups.stop - groups.start))
            np.matmul(rows[cells].reshape(*shape, inner), matrices[groups], out=out[cells].reshape(*shape, width))
        return out


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
