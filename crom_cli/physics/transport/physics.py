"""The transport of species, as a `Physics`. What needs SciPy or Firedrake is imported only when it is used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from crom_cli.config.model import ModelSettings, SolverSettings
from crom_cli.coupling.cost import Cost
from crom_cli.coupling.solution import Solutions
from crom_cli.domain.problem import Problems
from crom_cli.fem.cell_topology import CellTopology
from crom_cli.physics.base import FLOW, Answers, CaseSetup, Physics, SolvedCase
from crom_cli.physics.reduced_model import StoredModel
from crom_cli.physics.space import ScalarSpace
from crom_cli.physics.transport.answers import answers_of
from crom_cli.physics.transport.component import TransportComponent
from crom_cli.physics.transport.coverage import TransportCoverage
from crom_cli.physics.transport.discretisation import TransportDiscretisation
from crom_cli.physics.transport.memory import check_full_order_memory
from crom_cli.physics.transport.posing import problem_of
from crom_cli.physics.transport.problem import SPECIES, TransportProblem
from crom_cli.physics.transport.problem_checks import problem_warnings
from crom_cli.physics.transport.reduced_model import TransportModel
from crom_cli.physics.transport.solution import TransportSolution
from crom_cli.physics.transport.storage import TransportStorage
from crom_cli.topology import Box

if TYPE_CHECKING:
    from crom_cli.physics.sampler import Sampler
    from crom_cli.physics.trainer import Trainer, TrainingSet


class Transport(Physics):
    """Passive scalars, which do not act on the flow. One component and one basis serve all species."""

    name = SPECIES
    storage = TransportStorage(SPECIES, patch_sizes="sizes")
    coverage = TransportCoverage()
    first_truncation = 6.0  # as it is in the energy norm, and the error is not
    face_modes_setting = "species_face_modes"

    def enrichment_remedy(self, settings: SolverSettings) -> str:
        return "refine the mesh if the species' layers are thin there"

    def discretise(self, mesh: Any, order: int, box: Box, earlier: Mapping[str, Any]) -> TransportDiscretisation:
        from crom_cli.physics.transport.weak_form import transport_matrices

        plain = earlier[FLOW].space.mesh
        return TransportDiscretisation.of(ScalarSpace(plain, plain.space), transport_matrices(mesh, plain))

    def components(
        self, model: ModelSettings, parts: Sequence[TransportDiscretisation], earlier: Mapping[str, Any]
    ) -> list[TransportComponent]:
        from crom_cli.physics.transport.from_mesh import full_order_component

        return list(map(full_order_component, parts, earlier[FLOW]))

    def pose(self, setup: CaseSetup, topologies: Sequence[CellTopology], earlier: Problems) -> TransportProblem:
        return problem_of(setup, topologies, earlier[FLOW].inlets)

    def reviewed(self, problem: TransportProblem, spaces: Sequence[ScalarSpace]) -> TransportProblem:
        return replace(problem, warnings=tuple(problem_warnings(problem)))

    def check_memory(self, problem: TransportProblem, spaces: Sequence[ScalarSpace], settings: SolverSettings) -> None:
        check_full_order_memory(problem, spaces)

    def solve(
        self,
        problem: TransportProblem,
        components: Sequence[TransportComponent],
        earlier: Solutions,
        settings: SolverSettings,
        cost: Cost,
    ) -> TransportSolution:
        from crom_cli.physics.transport.full_order import solve_full_order

        return solve_full_order(problem, components, earlier[FLOW], settings, cost)

    def answers(self, solved: SolvedCase) -> Answers:
        return answers_of(solved)

    def sampler(self, model: ModelSettings, components: Sequence[TransportComponent]) -> "Sampler":
        from crom_cli.physics.transport.sampler import TransportSampler

        return TransportSampler(model, components)

    def trainer(self, data: "TrainingSet") -> "Trainer":
        from crom_cli.physics.transport.trainer import TransportTrainer

        return TransportTrainer(data)

    def reduced_model(self, stored: StoredModel, earlier: Mapping[str, Any]) -> TransportModel:
        return TransportModel(stored, earlier[FLOW])
