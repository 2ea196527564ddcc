"""Read one component's snapshots, a block at a time."""

from collections.abc import Iterator

import numpy as np

from crom_cli.arrays import Array
from crom_cli.stages.plan import Plan
from crom_cli.store.artifact import Artifact

_BLOCK = 1024


class Snapshots:
    """Only those that the plan asks for: the file keeps the others when sampling.samples is lowered."""

    def __init__(self, artifact: Artifact, plan: Plan, name: str) -> None:
        self._group = artifact.group("components", name)
        series, number = self._group.array("keys").T
        self._used = number < np.array(plan.counts())[series]
        self.count = int(self._used.sum())

    def blocks(self, columns: slice) -> Iterator[Array]:
        for start in range(0, len(self._used), _BLOCK):
            rows = slice(start, start + _BLOCK)
            if self._used[rows].any():
                yield self._group.array("states", rows)[self._used[rows], columns]
