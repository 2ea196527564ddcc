"""The species' part of a result."""

from collections.abc import Sequence

from crom_cli.assembly.solution import Solution
from crom_cli.config.model import ModelSettings
from crom_cli.output.concentrations import Concentrations
from crom_cli.output.extremes import Extremes
from crom_cli.output.species_quantities import SpeciesQuantities
from crom_cli.physics.flow.units import Units
from crom_cli.physics.transport.scalar_basis import ScalarBasis
from crom_cli.simulation.carrying import unfed_inlets
from crom_cli.simulation.mesh_advice import layer_doubts

_UNBALANCED = 0.02


class SpeciesAnswers:
    def __init__(self, model: ModelSettings, solution: Solution, units: Units, bases: Sequence[ScalarBasis]) -> None:
        assert solution.species
        self._model, self._solution, self._species, self._bases = model, solution, solution.species, bases
        grid, names = solution.problem.grid, solution.species.transport.names
        in_array = {index: bases[index] for index in grid.groups}
        self.fields = Concentrations(grid, units, names, in_array, solution.species.absolute())
        self._extremes = Extremes.of(solution.species, bases)
        self.quantities = SpeciesQuantities(solution, units, self._extremes)

    def doubts(self, tolerance: float | None) -> list[str]:
        is_reduced = self._bases[0].modes is not None
        remedy = "check it with --estimate, and learn it with 'crom run --learn'" if is_reduced else "refine the mesh"
        unbalanced = [
            f"the balance of '{name}' is off by {abs(balance):.1%}, so the model is too poor for this case; {remedy}"
            for name, balance in zip(self.fields.names, self.quantities.balances, strict=True)
            if abs(balance) > max(_UNBALANCED, tolerance or 0)
        ]
        return [
            *unfed_inlets(self._solution),
            *layer_doubts(self._model, self._species, self._extremes, is_reduced),
            *unbalanced,
        ]
