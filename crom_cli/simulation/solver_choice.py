"""Which linear solver the condensed coupling starts with, and which ones it falls back on."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from crom_cli.assembly.strategies import DIRECT, TWO_LEVEL, Strategy
from crom_cli.config.model import LinearSolver
from crom_cli.geometry.grid import Grid
from crom_cli.solvers.newton import Inversion


class _Counts(NamedTuple):
    """Of cells."""

    few: int  # up to here the direct solver is the faster
    some: int  # up to here setting up is most of a first guess's time
    many: int  # from here a direct Newton step takes longer than an iterated one


_COUNTS = {2: _Counts(20, 2000, 10_000), 3: _Counts(2, 2000, 200)}  # by dimension


def strategies(wanted: LinearSolver, grid: Grid, is_guess: bool, fits: Callable[[Strategy], bool]) -> list[Strategy]:
    """In the order to try them. Only the first may not fit in the memory, which is then for the caller to refuse."""
    cells, counts, aspect = grid.size, _COUNTS[grid.box.dimension], max(grid.box.size) / min(grid.box.size)
    if wanted == "direct" or (wanted == "auto" and cells <= counts.few):
        return [DIRECT]
    # The long faces of a thin cell are strongly coupled, in more of their modes than sweeps can deal with.
    oblong = replace(TWO_LEVEL, fineness=round(TWO_LEVEL.fineness * aspect))
    first = oblong if fits(oblong) else TWO_LEVEL
    if is_guess and cells <= counts.some:
        first = replace(first, sweeps=1, sharing=2.0)
    refined = replace(first, inversion=Inversion.REFINED)
    direct = [DIRECT] if wanted == "auto" and fits(DIRECT) else []
    if direct and cells < counts.many:
        return [first, *direct]
    return [first, *([refined] if fits(refined) else []), *direct]
