"""The transport problem of a case, in viscous units: u·∇c − D Δc = Σ change × rate.

On the obstacles, D ∂c/∂n = Σ change × rate, unless c has a Dirichlet value there. Any other boundary has a Dirichlet
value, a feed, or ∂c/∂n = 0. A state holds c less the datum of `Kinetics`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from crom_cli.arrays import Array
from crom_cli.domain.problem import Problem
from crom_cli.physics.transport.kinetics import Kinetics

SPECIES = "species"  # the name of this physics, under which it is stored and reported

Profile = Callable[[Array], Array]  # points (..., d) -> c there (..., species)


@dataclass(frozen=True, eq=False, kw_only=True)
class TransportProblem(Problem):
    """The species' kinetics, diffusivities and boundary conditions on an array. Its cuts' values include the datum."""

    kinetics: Kinetics
    viscosity: float  # physical: the unit of the diffusivities
    diffusivities: Array  # (species,)
    is_dirichlet: Array  # (segments + 1, species); the last row is for the sides that are on no segment
    is_feed: Array  # in the same shape, as are the next two
    is_stated: Array  # whether the case lists the value, which is 0 otherwise
    values: Array  # of the Dirichlet conditions and the feeds
    on_obstacles: Array  # (species,), whether there is a Dirichlet value there
    obstacle_values: Array
    profile: Profile | None = None  # takes the place of `values`
    is_entered: Array | None = None  # (cells, sides, openings), where fluid enters a feed; None until the flow is known

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.kinetics.names)

    @property
    def datum(self) -> Array:
        return self.kinetics.datum

    def on_sides(self, flags: Array) -> Array:
        """Lay out flags like `is_dirichlet` on the cells: (cells, sides, species)."""
        return np.asarray(flags[self.grid.segment] & self.grid.is_bounded[..., None])

    @property
    def largest_block(self) -> int:
        """The most species that are solved together."""
        return max(map(len, self.kinetics.blocks))

    @property
    def coefficient_count(self) -> int:
        """The count of coefficients that `varied` scales: each diffusivity, and then each rate."""
        return len(self.fields) + len(self.kinetics.laws)

    def varied(self, factors: Array) -> Self:
        of_species, of_rates = np.split(factors, [len(self.fields)])
        return replace(self, diffusivities=self.diffusivities * of_species, kinetics=self.kinetics.scaled(of_rates))

    def case_keys(self) -> dict[str, Any]:
        diffusivities = zip(self.fields, (self.diffusivities * self.viscosity).tolist(), strict=True)
        species = {name: {"diffusivity": value} for name, value in diffusivities}
        return {"species": species, "parameters": dict(self.kinetics.parameters)}
