"""The nested levels of a basis, as `train` makes them and `predict` uses them."""

import numpy as np

from crom_cli.arrays import Array

FIRST_GUESS = 0
CONFIGURED = 1
_FIRST_GUESS_SCALE = 0.4
_GROWTH = 1.45  # a level has about a third of the error of the one below, so it can measure that error


def level_scale(level: int) -> float:
    """A level's mode counts, over the configured ones."""
    return _FIRST_GUESS_SCALE if level == FIRST_GUESS else _GROWTH ** (level - CONFIGURED)


def face_modes_at(level: int, configured: int) -> int:
    """A face is one dimension lower than a cell, so its modes grow more slowly."""
    return max(1, round(configured * level_scale(level) ** 0.65))


def novelty(coefficients: Array, spread: Array) -> Array:
    """How unusual each state is: the root mean square of its POD coefficients, each over its spread."""
    return np.sqrt(((coefficients[:, : len(spread)] / spread) ** 2).sum(axis=1) / np.isfinite(spread).sum())
