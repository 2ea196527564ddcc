"""Steady incompressible flow, as a `Physics`. What needs SciPy or Firedrake is imported only when it is used."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from crom_cli.config.model import ModelSettings, SolverSettings
from crom_cli.coupling.cost import Cost
from crom_cli.coupling.solution import Solutions
from crom_cli.domain.problem import Problems
from crom_cli.fem.cell_topology import CellTopology
from crom_cli.physics.base import FLOW, Answers, CaseSetup, Physics, SolvedCase
from crom_cli.physics.flow.answers import answers_of
from crom_cli.physics.flow.backflow import with_backflow_fallback
from crom_cli.physics.flow.component import FlowComponent
from crom_cli.physics.flow.coverage import FlowCoverage
from crom_cli.physics.flow.discretisation import FlowDiscretisation
from crom_cli.physics.flow.failures import POOR_MESH
from crom_cli.physics.flow.posing import problem_of, reviewed
from crom_cli.physics.flow.problem import FlowProblem
from crom_cli.physics.flow.reduced_model import FlowModel
from crom_cli.physics.flow.solution import FlowSolution
from crom_cli.physics.flow.space import TaylorHood
from crom_cli.physics.flow.storage import FlowStorage
from crom_cli.physics.reduced_model import StoredModel
from crom_cli.physics.units import plate_drag
from crom_cli.topology import Box

if TYPE_CHECKING:
    from crom_cli.physics.sampler import Sampler
    from crom_cli.physics.trainer import Trainer, TrainingSet


class Flow(Physics):
    """The steady incompressible Navier–Stokes or Stokes equations."""

    name = FLOW
    storage = FlowStorage(FLOW)
    coverage = FlowCoverage()
    first_face_modes = {2: 12, 3: 6}
    face_modes_setting = "face_modes"

    def enrichment_remedy(self, settings: SolverSettings) -> str:
        if settings.coupling == "condensed":
            return "ease the flow there, or try --coupling penalty if that is at a sharp corner"
        return "ease the flow there"

    def discretise(self, mesh: Any, order: int, box: Box, earlier: Mapping[str, Any]) -> FlowDiscretisation:
        from crom_cli.physics.flow.weak_form import discretise

        return discretise(mesh, order, box)

    def components(
        self, model: ModelSettings, parts: Sequence[FlowDiscretisation], earlier: Mapping[str, Any]
    ) -> list[FlowComponent]:
        from crom_cli.physics.flow.from_mesh import full_order_components

        return full_order_components(parts, plate_drag(model.cell_width, model.depth))

    def pose(self, setup: CaseSetup, topologies: Sequence[CellTopology], earlier: Problems) -> FlowProblem:
        return problem_of(setup, topologies)

    def reviewed(self, problem: FlowProblem, spaces: Sequence[TaylorHood]) -> FlowProblem:
        return reviewed(problem, spaces)

    def check_memory(self, problem: FlowProblem, spaces: Sequence[TaylorHood], settings: SolverSettings) -> None:
        from crom_cli.physics.flow.full_order import check_memory

        check_memory(problem, spaces, settings)

    def solve(
        self,
        problem: FlowProblem,
        components: Sequence[FlowComponent],
        earlier: Solutions,
        settings: SolverSettings,
        cost: Cost,
    ) -> FlowSolution:
        from crom_cli.physics.flow.full_order import solve_full_order

        return with_backflow_fallback(
            lambda attempt, persist: solve_full_order(attempt, components, settings, cost, persist),
            problem,
            settings,
            POOR_MESH,
        )

    def answers(self, solved: SolvedCase) -> Answers:
        return answers_of(solved)

    def sampler(self, model: ModelSettings, components: Sequence[FlowComponent]) -> "Sampler":
        from crom_cli.physics.flow.sampler import FlowSampler

        return FlowSampler(model, components)

    def trainer(self, data: "TrainingSet") -> "Trainer":
        from crom_cli.physics.flow.trainer import FlowTrainer

        return FlowTrainer(data)

    def reduced_model(self, stored: StoredModel, earlier: Mapping[str, Any]) -> FlowModel:
        return FlowModel(stored)
