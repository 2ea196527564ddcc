"""A basis is nested in levels: a small one for first guesses, the configured one, and a reserve for tight tolerances.

Each level's modes are the leading ones of the next.
"""

FIRST_GUESS = 0
CONFIGURED = 1
_FIRST_GUESS_SCALE = 0.4
_GROWTH = 1.45  # a level has about a third of the error of the one below


def level_scale(level: int) -> float:
    """A level's mode counts, over the configured ones."""
    return _FIRST_GUESS_SCALE if level == FIRST_GUESS else _GROWTH ** (level - CONFIGURED)


def face_modes_at(level: int, configured: int, dimension: int) -> int:
    """A face is one dimension lower than a cell, so its modes grow more slowly. The count is along one direction."""
    return max(1, round(configured * level_scale(level) ** (1.3 / dimension)))
