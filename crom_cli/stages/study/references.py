"""Random test cases with their full-order solutions, computed once and kept."""

import logging
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from crom_cli.assembly.problem import Problem
from crom_cli.assembly.solution import Solution
from crom_cli.config.model import ModelSettings, SamplingSettings, SolverSettings
from crom_cli.errors import ComputationError
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.stages.components import mesh_digest, obstacle_flags
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.memory import check_memory, full_order_bytes
from crom_cli.stages.rom import Rom
from crom_cli.stages.scenarios import training_problems
from crom_cli.stages.solving import Cost, solve_full_order
from crom_cli.store.artifact import Artifact, write_artifact
from crom_cli.store.provenance import fingerprint

log = logging.getLogger(__name__)

_TEST_SERIES = 1_000_000  # no training series has a number this high, so no test case was trained on
_SOLVER = SolverSettings(tolerance=1e-6, max_iterations=15)
_DRAWS = 20


@dataclass(frozen=True)
class Reference:
    identity: str
    solution: Solution
    facts: dict[str, float]  # its times, and how many draws before it did not converge


def case_distribution(
    model: ModelSettings, size: int, inflow: float | None, faster: float = 1, thinner: float = 1
) -> ModelSettings:
    """The model's own sampling on larger arrays; or, given `inflow`, the paper's open arrays."""
    sampling = SamplingSettings.model_validate({"inflow": inflow}) if inflow else model.sampling
    ranges = np.array(model.model_copy(update={"sampling": sampling}).inflow_ranges()) * faster
    changes = {
        "samples": 1,
        "array": (size, size),
        "inflow": tuple(map(tuple, ranges.tolist())),
        "body_force": sampling.body_force * faster,
    }
    if sampling.viscosity:
        changes["viscosity"] = tuple(value / thinner for value in sampling.viscosity)
    return model.model_copy(
        update={"sampling": sampling.model_copy(update=changes), "viscosity": model.viscosity / thinner}
    )


class References:
    """Files are named by all that determines them, so models with the same meshes can share a folder."""

    def __init__(self, rom: Rom, folder: Path) -> None:
        self._rom, self._folder = rom, folder
        self._meshes = [mesh_digest(basis.space) for basis in rom.field_bases(CONFIGURED)]

    def identity(self, cases: ModelSettings, number: int) -> str:
        physics = cases.model_dump(mode="json", include={"viscosity", "cell_size", "equations", "sampling"})
        return fingerprint(physics, self._meshes, number)

    def get(self, cases: ModelSettings, number: int) -> Reference:
        identity, components, size = self.identity(cases, number), self._rom.full_order, cases.sampling.array[0]
        path = self._folder / f"{size}x{size}-{identity}.h5"
        draws = training_problems(
            cases, (_TEST_SERIES + size, number), np.ones(len(components)), obstacle_flags(self._rom.forces)
        )
        if not path.exists():
            check_memory(
                full_order_bytes(size**2 * max(item.size for item in components)),
                f"a {size}×{size} reference",
                "lower --sizes",
            )
            self._compute(list(islice(draws, _DRAWS)), path)
            return self.get(cases, number)
        with Artifact(path, "reference") as artifact:
            facts = artifact.record["facts"]
            problem = next(islice(draws, facts["replaced"], None))
            states = {
                index: artifact.group("components", self._rom.names[index]).array("coefficients")
                for index in problem.grid.groups
            }
            return Reference(identity, Solution(problem, components, states, artifact.array("fluxes"), 1.0), facts)

    def _compute(self, draws: list[Problem], path: Path) -> None:
        for replaced, problem in enumerate(draws):
            cost = Cost()
            try:
                solution = solve_full_order(problem, self._rom.full_order, _SOLVER, cost, persist=False)
            except NotConvergedError as failure:
                log.warning("a test case has no full-order solution, and is replaced by a new draw: %s", failure)
                continue
            facts = {"replaced": replaced, "assembly_seconds": cost.assembly_seconds, "solve_seconds": cost.seconds}
            tree = {self._rom.names[index]: {"coefficients": states} for index, states in solution.states.items()}
            write_artifact(path, "reference", {"facts": facts}, {"components": tree, "fluxes": solution.fluxes})
            return
        raise ComputationError("no draw of a test case gave a steady flow; lower --inflow")
