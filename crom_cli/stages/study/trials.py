"""One reduced solve of one test case, measured against its reference and kept."""

import json
from pathlib import Path
from typing import Any

from crom_cli.assembly.solution import Solution
from crom_cli.config.model import ModelSettings, SolverSettings
from crom_cli.output.distance import distance, nested_distance
from crom_cli.solvers.newton import NotConvergedError
from crom_cli.stages.levels import CONFIGURED
from crom_cli.stages.rom import Rom
from crom_cli.stages.solving import Cost, ReducedSolver
from crom_cli.stages.study.references import References
from crom_cli.store.atomic import atomic_file
from crom_cli.store.provenance import fingerprint


class Trials:
    def __init__(self, references: References, folder: Path) -> None:
        self.references, self._folder = references, folder

    def full_order(self, cases: ModelSettings, number: int) -> dict[str, Any]:
        return {"converged": True} | self.references.get(cases, number).facts

    def reduced(
        self, rom: Rom, settings: SolverSettings, cases: ModelSettings, number: int, estimate: bool = False
    ) -> dict[str, Any]:
        identity = fingerprint(
            self.references.identity(cases, number), rom.artifact.record["id"], settings.model_dump(), estimate
        )
        path = self._folder / f"{identity}.json"
        if not path.exists():
            row = _measure(ReducedSolver(rom, settings), self.references.get(cases, number).solution, estimate)
            with atomic_file(path) as file:
                file.write(json.dumps(row).encode())
        return dict(json.loads(path.read_text()))


def _measure(solver: ReducedSolver, reference: Solution, estimate: bool) -> dict[str, Any]:
    cost, estimate_cost, bases = Cost(), Cost(), solver.rom.field_bases(CONFIGURED)
    solver.check_memory(reference.problem.grid, CONFIGURED)
    try:
        solution = solver.solve(reference.problem, cost)
        estimated = nested_distance(solver.check(solution, estimate_cost), solution).total if estimate else {}
    except NotConvergedError:
        return {"converged": False}
    error = distance(reference, lambda index: bases[index].states(solution.states[index])).total
    row = {"converged": True, "assembly_seconds": cost.assembly_seconds, "solve_seconds": cost.seconds}
    row |= {f"{field}_error": value for field, value in error.items()}
    row |= {f"{field}_estimate": value for field, value in estimated.items()}
    return row | ({"estimate_seconds": estimate_cost.seconds} if estimate else {})
