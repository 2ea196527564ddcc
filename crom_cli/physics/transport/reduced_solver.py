"""Solve the species with the reduced model, on the reduced flow, in either coupling."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from crom_cli.coupling.cost import Cost
from crom_cli.coupling.memory import ArrayShape, CellSizes, SolveSize, penalty_size
from crom_cli.coupling.solution import Field, Solutions
from crom_cli.coupling.strategies import DIRECT, TWO_LEVEL, Strategy
from crom_cli.physics.base import FLOW
from crom_cli.physics.reduced_model import ReducedSolver, array_name
from crom_cli.physics.transport.condensed import CondensedSystem
from crom_cli.physics.transport.memory import condensed_size
from crom_cli.physics.transport.problem import SPECIES, TransportProblem
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.steady import Assemble, SteadyTransport

if TYPE_CHECKING:
    from crom_cli.physics.estimator import Estimator

_SOME_CELLS = {2: 1000, 3: 200}  # by dimension: up to here the direct solver is about as fast, and needs no second try


class TransportSolver(ReducedSolver):
    """The species' reduced solver, with its fallbacks."""

    def method(self, level: int) -> dict[str, Any]:
        face_modes = None if self.is_penalty(level) else self.model.face_modes(level)
        return {"basis": {"species": self.model.mode_count(level), "species_face_modes": face_modes}}

    def _strategies(self, problem: TransportProblem) -> list[Strategy]:
        wanted = self.settings.linear_solver
        is_large = problem.grid.size > _SOME_CELLS[problem.grid.box.dimension]
        return [DIRECT] if wanted == "direct" or (wanted == "auto" and not is_large) else [TWO_LEVEL, DIRECT]

    def _size(self, problem: TransportProblem, level: int, count: int, strategy: Strategy, dtype: type) -> SolveSize:
        """Estimate the solve of a block of `count` species."""
        shape = ArrayShape.of(problem.grid)
        modes = self.model.mode_count(level)
        if self.is_penalty(level):
            return penalty_size(shape, count * modes, dtype is np.float32)
        cell = CellSizes.of(problem.interfaces, modes, self.model.face_modes(level))
        return condensed_size(shape, cell, count, strategy, dtype is np.float32)

    def check_memory(self, problem: TransportProblem, level: int, with_estimate: bool) -> None:
        count = problem.largest_block
        together = f"{count} species that react with each other" if count > 1 else "a species"
        strategy = DIRECT if with_estimate else self._strategies(problem)[0]
        self._size(problem, level, count, strategy, self.dtype).check(
            array_name(f"{together} in {problem.grid.size:,} cells", level),
            "lower basis.species or solver.species_face_modes, or use a smaller array",
        )

    def solve(self, problem: TransportProblem, earlier: Solutions, level: int, cost: Cost) -> TransportSolution:
        components = self.model.components(level)
        if self.is_penalty(level):
            from crom_cli.physics.transport.full_order import solve_full_order  # late, as it brings SciPy

            settings = self.settings.model_copy(update={"tolerance": self.tolerance})
            return solve_full_order(problem, components, earlier[FLOW], settings, cost)
        self.model.interiors(level, self.dtype)  # the same for every case, so they count as loading
        assemblers = partial(self._assemblers, problem, level)
        solver = SteadyTransport(earlier[FLOW], assemblers, self.tolerance, self.settings.max_iterations, cost)
        return solver.solve(TransportSolution.unsolved(problem, components))

    def _assemblers(self, problem: TransportProblem, level: int, count: int, is_stiff: bool) -> list[Assemble]:
        """List the systems to try. Diffusion along a large array may be too ill-conditioned for single precision."""
        first_dtype = np.float64 if is_stiff else self.dtype
        first, *others = [(strategy, first_dtype) for strategy in self._strategies(problem)]
        if first_dtype is np.float32:
            others.append((DIRECT, np.float64))
        fitting = [
            (strategy, dtype)
            for strategy, dtype in others
            if all(self.ranks.gather(self._size(problem, level, count, strategy, dtype).fits()))
        ]
        return [partial(self._system, level, strategy, dtype) for strategy, dtype in (first, *fitting)]

    def _system(
        self, level: int, strategy: Strategy, dtype: type, known: Field, flow: Field, block: list[int]
    ) -> CondensedSystem:
        return CondensedSystem(known, flow, block, self.model.interiors(level, dtype), self.ranks, strategy)

    def estimator(self, solutions: Solutions, level: int) -> "Estimator":
        from crom_cli.physics.transport.estimator import TransportEstimator  # late, as it brings SciPy

        return TransportEstimator(solutions[SPECIES], solutions[FLOW], partial(self.model.interiors, level), self.dtype)
