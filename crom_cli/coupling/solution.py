"""The state of one physics in every cell of an array, whichever coupling found it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.component import Component
from crom_cli.domain.grid import Grid
from crom_cli.domain.problem import Problem
from crom_cli.solvers.ranks import Ranks

States = dict[int, Array]  # by component: a state for each of its cells, in the order of `Grid.groups`

Block = slice | list[int]  # the fields of a physics that are solved together, as an index into their names
ALL_FIELDS = slice(None)


class Field(Protocol):
    """A solution, or an approximation to one, whose states can be had a few cells at a time."""

    @property
    def problem(self) -> Any: ...

    @property
    def components(self) -> Sequence[Any]: ...

    def rows(self, cells: Array) -> Array:
        """Return a copy of the states of some cells of one component."""


@dataclass(frozen=True)
class Solution:
    """The part of a solution that every physics has."""

    problem: Problem
    components: Sequence[Component]
    states: States

    @property
    def grid(self) -> Grid:
        return self.problem.grid

    def rows(self, cells: Array) -> Array:
        return self.grid.rows(self.states, cells)

    def absolute(self) -> States:
        """Return the states as they are stored and shown, with any datum that they were solved relative to."""
        return self.states

    @property
    def datum(self) -> Array | None:
        """That datum of each field, if the physics has one."""
        return None

    @property
    def sizes(self) -> Array | None:
        """Each field's size in the whole array, if the physics scales its snapshots by that."""
        return None

    def error_scales(self, mean_squares: Callable[[], Array]) -> Array:
        """Return what each field's error is relative to, given the mean over the cells of its squared L2 norm."""
        return np.sqrt(mean_squares())


Solutions = dict[str, Any]  # by the name of each physics, its own kind of `Solution`


def block_of(states: States, block: Block) -> States:
    return {index: rows[:, block] for index, rows in states.items()}


def with_block(states: States, block: Block, new: States) -> States:
    """Return a copy of some states, with those of one block replaced."""
    copies = {index: rows.copy() for index, rows in states.items()}
    for index, rows in new.items():
        copies[index][:, block] = rows
    return copies


def gathered(grid: Grid, own: Iterable[tuple[Array, Array]], ranks: Ranks) -> States:
    """Join on every rank what each gives: some cells of one component at a time, with a row for each."""
    states: States = {}
    for part in ranks.gather(list(own)):
        for cells, rows in part:
            index = int(grid.component[cells[0]])
            if index not in states:
                states[index] = np.zeros((len(grid.groups[index]), *rows.shape[1:]))
            states[index][grid.rank_in_group[cells]] = rows
    return {index: states[index] for index in grid.groups}
