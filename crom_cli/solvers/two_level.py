"""Solve the equations of an array's faces: by MUMPS for their leading slots, and face by face for the rest.

Each cell has an element S over the slots of its faces and its multipliers p, and its terms are the row (λ, p) S. The
equations are their sums on each face, and each cell's own constraints. One application of the inverse is

    sweeps, the coarse solve, sweeps.

A sweep takes each colour of faces in turn, and solves every face's own block with its neighbours held. It leaves alone
the slots that the constraints see. The coarse solve is exact for the leading slots and the multipliers together, so it
carries a change across the whole array and meets every constraint. With all slots leading, it is the direct solver.

A multiplier is stored in a spare slot of a face whose flux it constrains. All blocks of MUMPS's unknowns then have one
size, and in any order of elimination the two arrive together, so no pivot is zero.
"""

from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.solvers.batched_inverse import inverses
from crom_cli.solvers.face_graph import Colour, FaceGraph, Meeting
from crom_cli.solvers.grouping import Groups
from crom_cli.solvers.mumps import BlockSolver

_ENTRIES_AT_ONCE = 1 << 17


class Slots(NamedTuple):
    """Which of the faces' values and the cells' multipliers are unknowns."""

    is_free: Array  # (local faces, slots)
    is_smoothed: Array  # (local faces, slots): free, and unseen by the constraints
    host: Array  # (own cells, multipliers): the index of the side whose face stores each one, or −1
    spare: Array  # (own cells, multipliers): which of its spare slots
    spares: int  # that every face has


class _Smoother(NamedTuple):
    colour: Colour
    meeting: Meeting
    columns: Array  # of the elements, for this colour's sides: (groups, slots of a cell, 2 × slots)
    inverses: Array  # (owned faces, slots, slots)


class TwoLevelSolver:
    def __init__(self, graph: FaceGraph, slots: Slots, leading: int, sweeps: int, single: bool) -> None:
        self._graph, self._slots, self._sweeps = graph, slots, sweeps
        self._width = slots.is_free.shape[1]
        self._leading = min(leading, self._width)
        self.is_exact = self._leading == self._width
        self._block = self._leading + slots.spares

        cells, _ = self._stored = np.nonzero(slots.host >= 0)
        self._hosts = graph.faces[cells, slots.host[self._stored]], self._leading + slots.spare[self._stored]
        used = np.zeros((graph.size, self._block), np.float32)
        used[self._hosts] = 1
        graph.add_up(used)
        used[:, : self._leading] = slots.is_free[:, : self._leading]
        self._is_unused = used[graph.owned] == 0
        self.mumps = BlockSolver(self._block, graph.neighbour_counts(), graph.ranks, single)

    def prepare(self, elements: Array, groups: Groups) -> None:
        """Take in the elements (groups, slots of a cell + multipliers, the same). `mumps.factorise` must follow."""
        self._groups, self._smoothers = groups, []
        self._assemble(elements)
        if self.is_exact:
            return
        graph, sides = self._graph, self._graph.faces.shape[1]
        self._faces = graph.faces[groups.order]
        on_cell = sides * self._width
        by_side = elements[:, :on_cell, :on_cell].reshape(groups.count, on_cell, sides, self._width)
        self._coarse_columns = by_side[..., : self._leading].reshape(groups.count, on_cell, sides * self._leading)
        self._meeting = Meeting(self._faces, slice(0, graph.size))
        self._smoothers = [self._smoother(colour, by_side) for colour in graph.colours]

    def _assemble(self, elements: Array) -> None:
        """Give MUMPS the coarse matrix, with 1 on the diagonal for each slot that is not an unknown."""
        graph, slots, size = self._graph, self._slots, elements.shape[1]
        sides = graph.faces.shape[1]
        self.mumps.clear()
        for cells in _parts(len(graph.faces), (sides * self._block) ** 2):
            faces, host = graph.faces[cells], slots.host[cells]
            picks = np.zeros((len(faces), sides, self._block), dtype=np.intp)
            picks[:] = self._width * np.arange(sides)[:, None] + np.minimum(np.arange(self._block), self._leading - 1)
            is_used: Array = np.zeros(picks.shape, elements.dtype)
            is_used[..., : self._leading] = slots.is_free[faces, : self._leading]
            rows, multipliers = stored = np.nonzero(host >= 0)
            at = rows, host[stored], self._leading + slots.spare[cells][stored]
            picks[at], is_used[at] = sides * self._width + multipliers, 1
            picks, is_used = picks.reshape(len(faces), -1), is_used.reshape(len(faces), -1)
            starts = size * (size * self._groups.of_cell[cells, None] + picks)
            values = elements.take(starts[:, None] + picks[..., None])  # transposed, for a column of unknowns
            values *= is_used[:, None]
            values *= is_used[..., None]
            self.mumps.add(graph.block[faces], values)
        for part in _parts(len(graph.owned), self._block**2):
            self.mumps.add(graph.block[graph.owned[part], None], self._is_unused[part, :, None] * np.eye(self._block))
        self.mumps.assemble()

    def _smoother(self, colour: Colour, by_side: Array) -> _Smoother:
        groups, width = self._groups, self._width
        meeting = Meeting(self._faces[:, colour.sides], colour.rows)
        own = [by_side[:, side * width : (side + 1) * width, side] for side in colour.sides]
        of_cell = np.append(groups.of_cell[groups.order], groups.count)
        blocks = np.empty((meeting.places.shape[1], width, width), by_side.dtype)
        hands = [np.concatenate([item, np.zeros((1, width, width), item.dtype)]) for item in own]
        for part in _parts(len(blocks), width**2):
            first, second = (hand[of_cell[at[part] // 2]] for hand, at in zip(hands, meeting.places, strict=True))
            np.add(first, second, out=blocks[part])
        colour.halo.add_up(blocks)
        is_smoothed = self._slots.is_smoothed[colour.owned]
        blocks = blocks[: len(is_smoothed)]
        with self._graph.ranks.failing_together(np.linalg.LinAlgError):
            for part in _parts(len(blocks), width**2):
                mask = is_smoothed[part, :, None] & is_smoothed[part, None]
                blocks[part] = inverses(np.where(mask, blocks[part], np.eye(width, dtype=blocks.dtype))) * mask
        columns = by_side[:, :, colour.sides].reshape(groups.count, by_side.shape[1], 2 * width)
        return _Smoother(colour, meeting, np.ascontiguousarray(columns), blocks)

    def solve(self, rhs: Array, constraints: Array) -> tuple[Array, Array]:
        """λ, with its ghosts, and p. `rhs` is (local faces, slots), and `constraints` (own cells, multipliers)."""
        graph, values, leading = self._graph, np.zeros_like(rhs), slice(self._leading)
        coarse = np.zeros((graph.size, self._block), rhs.dtype)
        coarse[self._hosts] = constraints[self._stored]
        if not self.is_exact:
            for number, smoother in enumerate(self._smoothers * self._sweeps):
                self._smooth(smoother, values, rhs, is_zero=not number)
            coarse[:, leading] = -self._terms(values, self._coarse_columns, self._meeting)
        graph.add_up(coarse)
        coarse[:, leading] += rhs[:, leading]
        found = self.mumps.solve(np.where(self._is_unused, 0, coarse[graph.owned]).ravel())
        coarse[:] = 0
        coarse[graph.owned] = found.reshape(-1, self._block)
        graph.fill(coarse)
        values[:, leading] += coarse[:, leading]
        for smoother in self._smoothers * self._sweeps:
            self._smooth(smoother, values, rhs)
        multipliers = np.zeros_like(constraints)
        multipliers[self._stored] = coarse[self._hosts]
        return values, multipliers

    def _smooth(self, smoother: _Smoother, values: Array, rhs: Array, is_zero: bool = False) -> None:
        colour = smoother.colour
        left = rhs[colour.owned]
        if not is_zero:
            terms = self._terms(values, smoother.columns, smoother.meeting)
            colour.halo.add_up(terms)
            left = np.subtract(left, terms[: len(left)], out=terms[: len(left)])
        values[colour.owned] += (left[:, None] @ smoother.inverses)[:, 0]
        colour.halo.fill(values[colour.rows])

    def _terms(self, values: Array, columns: Array, meeting: Meeting) -> Array:
        """This rank's part of λ S, in some of the elements' columns."""
        cells, on_cell, count = len(self._faces), *columns.shape[1:]
        terms = meeting.blank(count // meeting.sides, values.dtype.type)
        of_cells = values.take(self._faces, axis=0).reshape(cells, on_cell)
        self._groups.times(of_cells, columns, out=terms[:-1].reshape(cells, count))
        return meeting.sum(terms)


def _parts(count: int, entries: int) -> list[slice]:
    """Of `count` items with so many entries each, small enough to stay in the cache."""
    step = max(1, _ENTRIES_AT_ONCE // entries)
    return [slice(start, start + step) for start in range(0, count, step)]
