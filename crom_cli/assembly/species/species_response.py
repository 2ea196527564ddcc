"""How a solved group of reduced species changes when sources are added to its cells' equations."""

from collections.abc import Sequence

import numpy as np

from crom_cli.assembly.species.condensed_species import CondensedSpecies
from crom_cli.assembly.species.species_solution import SpeciesSolution, SpeciesStates
from crom_cli.assembly.species.steady_species import put_rows


class SpeciesResponse:
    """It holds a factorisation until it is closed."""

    def __init__(self, system: CondensedSpecies, solution: SpeciesSolution, group: Sequence[int]) -> None:
        self._system, self._grid, self.close = system, solution.grid, system.close
        own = {index: rows[:, group] for index, rows in solution.states.items()}
        self._inverse = system.factorise(system.state_of(own), 1.0)

    def to(self, sources: SpeciesStates) -> SpeciesStates:
        """−J⁻¹ r, for the group's residuals r in the cells, tested with their modes."""
        system, changes = self._system, {index: np.zeros(rows.shape) for index, rows in sources.items()}
        own = system.states_of(-self._inverse(system.state_of(sources)))
        put_rows(changes, self._grid, range(next(iter(sources.values())).shape[1]), own, system.ranks)
        return changes
