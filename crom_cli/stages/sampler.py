"""Solve samples and journal them. Run as a module, this is one worker of `crom sample --jobs`."""

import json
import logging
import os
import sys
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from crom_cli.assembly.penalty import PenaltySystem
from crom_cli.assembly.steady import steady_flow
from crom_cli.errors import ComputationError, CromError
from crom_cli.fem.full_order import full_order_components
from crom_cli.solvers.newton import Effort, NotConvergedError
from crom_cli.solvers.ranks import Ranks
from crom_cli.stages.components import obstacle_flags
from crom_cli.stages.journal import Journal, Sample
from crom_cli.stages.plan import Key, Plan
from crom_cli.stages.scenarios import training_problems
from crom_cli.store.artifact import Artifact

log = logging.getLogger(__name__)

_TOLERANCE = 1e-6  # a thousand times finer than the richest basis resolves
_FACTORISATIONS = 15  # a new draw is cheaper than a long struggle
_ATTEMPTS = 20
_CHUNK_SECONDS = 2.0  # the most work that a kill can lose, beside the sample in hand


class Sampler:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._model = plan, plan.model
        self._names = list(plan.discretisations)
        self._components = full_order_components(list(plan.discretisations.values()))
        self._has_obstacle = obstacle_flags([component.force for component in self._components])

    def solve(self, key: Key) -> Sample:
        problems = training_problems(self._model, key, self.plan.shares(key[0]), self._has_obstacle)
        for replaced, problem in enumerate(islice(problems, _ATTEMPTS)):
            system = PenaltySystem(problem, self._components, Ranks(together=False), single=True)
            try:
                states = steady_flow(system, _TOLERANCE, _FACTORISATIONS, Effort(), system.uniform_flow()).states
            except NotConvergedError as failure:
                log.warning("sample %d did not converge, and is replaced by a new draw: %s", key[1], failure)
                continue
            return Sample(key, replaced, {self._names[index]: state for index, state in states.items()})
        raise ComputationError(
            f"no draw for sample {key[1]} gave a steady flow; lower sampling.inflow, sampling.body_force "
            "or sampling.solid, or raise the viscosity"
        )

    def run(self, keys: list[Key], journal: Journal, after_each: Callable[[int], None]) -> None:
        """`after_each` gets the number of samples solved but not yet journalled."""
        held: list[Sample] = []
        saved_at = time.monotonic()
        try:
            for position, key in enumerate(keys):
                held.append(self.solve(key))
                series_ends = position + 1 == len(keys) or keys[position + 1][0] != key[0]
                if series_ends or time.monotonic() - saved_at > _CHUNK_SECONDS:
                    full, held, saved_at = held, [], time.monotonic()
                    journal.add(self.plan, full)
                after_each(len(held))
        finally:
            if held:
                journal.add(self.plan, held)


def _work(plan_path: Path, parent: int) -> None:
    def stop_if_orphaned(_: int) -> None:
        if os.getppid() != parent:
            sys.exit(1)

    keys = [(series, number) for series, number in json.load(sys.stdin)]
    with Artifact(plan_path, "plan") as artifact:
        plan = Plan.read(artifact)
    Sampler(plan).run(keys, Journal(plan_path.parent.parent), stop_if_orphaned)


if __name__ == "__main__":
    try:
        _work(Path(sys.argv[1]), int(sys.argv[2]))
    except (CromError, KeyboardInterrupt):
        sys.exit(1)  # the parent takes over what is left, and reports any error itself
