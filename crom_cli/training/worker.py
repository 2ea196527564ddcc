"""Solve samples and journal them. Run as a module, this is one worker of `crom sample --jobs`."""

import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from crom_cli.artifacts.journal import Journal, Sample
from crom_cli.artifacts.plan import Key, Plan, PlanFile
from crom_cli.coupling.solution import Solutions
from crom_cli.errors import ComputationError, CromError
from crom_cli.physics.sampler import Draw
from crom_cli.simulation.full_order import FullOrderModel
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.training.patch_problems import Draws, patch_draws
from crom_cli.training.random_cases import training_problems

log = logging.getLogger(__name__)

DRAWS_SOLVED = 20  # for one sample, at most
_CHUNK_SECONDS = 2.0  # the most work that a kill can lose, beside the sample in hand


class Worker:
    """Solves the samples of one plan, in one process."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._names = list(plan.discretisations)
        self._model = FullOrderModel(plan.model, list(plan.discretisations.values()))
        components = self._model.components
        self._samplers = {
            name: item.sampler(plan.model, components[name]) for name, item in self._model.physics.items()
        }

    def solve(self, key: Key) -> Sample:
        """Solve a sample, or the first draw after it that converges."""
        for replaced, draws in enumerate(islice(self._draws(key), DRAWS_SOLVED)):
            solutions: Solutions = {}
            try:
                for name, sampler in self._samplers.items():
                    solutions[name] = sampler.solve(draws[name], solutions)
            except NotConvergedError as failure:
                # The user can do nothing about the draws of an enrichment step.
                level = logging.DEBUG if self.plan.series[key[0]].step else logging.WARNING
                log.log(level, "sample %d did not converge, and is replaced by a new draw: %s", key[1], failure)
                continue
            parts = [sampler.snapshots(solutions[name], draws[name]) for name, sampler in self._samplers.items()]
            rows = {self._names[index]: np.hstack([part[index] for part in parts]) for index in parts[0]}
            return Sample(key, replaced, rows)
        if self.plan.model.equations == "stokes":
            raise ComputationError(f"no draw for sample {key[1]} could be solved; 'crom solve' on a case may say why")
        raise ComputationError(
            f"no draw for sample {key[1]} gave a steady flow; lower sampling.inflow, sampling.pressure, "
            "sampling.body_force or sampling.solid, raise the viscosity, or see that the inlets have a way out"
        )

    def _draws(self, key: Key) -> Iterator[Draws]:
        if not self.plan.series[key[0]].step:
            return self._random_draws(key)
        pending = self.plan.pending
        assert pending and key[0] == len(self.plan.series) - 1
        patch = pending.patches[key[1]]
        return patch_draws(self._model, self._samplers, pending.designs[patch.design], patch, key)

    def _random_draws(self, key: Key) -> Iterator[Draws]:
        """Yield a random sample's draws. Each later physics has its own stream, so one more changes no other's."""
        settings = self.plan.model
        sampled = self.plan.series[key[0]].further_keys
        streams = [
            np.random.default_rng([settings.sampling.seed, *key, number]) for number in range(len(self._samplers))
        ]
        for problems in training_problems(settings, key, self.plan.shares(key[0]), self._model.spaces):
            for (name, sampler), random in zip(self._samplers.items(), streams, strict=True):
                problems[name] = sampler.randomised(problems[name], problems, sampled, random)
            yield {name: Draw(problem) for name, problem in problems.items()}

    def run(self, keys: list[Key], journal: Journal, after_each: Callable[[int], None]) -> None:
        """Solve samples and add them to the journal. `after_each` gets the count solved but not yet written."""
        unsaved: list[Sample] = []
        saved_at = time.monotonic()
        try:
            for position, key in enumerate(keys):
                unsaved.append(self.solve(key))
                series_ends = position + 1 == len(keys) or keys[position + 1][0] != key[0]
                if series_ends or time.monotonic() - saved_at > _CHUNK_SECONDS:
                    chunk = unsaved
                    unsaved = []  # before the write, so that an interrupted one is not repeated below
                    saved_at = time.monotonic()
                    journal.add(self.plan, chunk)
                after_each(len(unsaved))
        finally:
            if unsaved:
                journal.add(self.plan, unsaved)


def _work(journal: Journal, plan_id: str, parent: int) -> None:
    """Solve the samples whose keys come on standard input, for as long as the parent process lives."""

    def stop_if_orphaned(_: int) -> None:
        if os.getppid() != parent:
            sys.exit(1)

    keys = [(series, number) for series, number in json.load(sys.stdin)]
    with PlanFile(journal.plan_path(plan_id)) as file:
        plan = file.plan()
    Worker(plan).run(keys, journal, stop_if_orphaned)


if __name__ == "__main__":
    try:
        _work(Journal(Path(sys.argv[1])), sys.argv[2], int(sys.argv[3]))
    except (CromError, KeyboardInterrupt):
        sys.exit(1)  # the parent takes over what is left, and reports any error itself
