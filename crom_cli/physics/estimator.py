"""What `estimation/` needs from a physics to correct a reduced solution, and `enrichment/` to size the next model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from crom_cli.arrays import Array
from crom_cli.coupling.coarse_correction import CoarseCorrection
from crom_cli.coupling.penalty_equations import PenaltyEquations
from crom_cli.coupling.solution import ALL_FIELDS, Block, Field
from crom_cli.domain.grid import Kind
from crom_cli.fem.cell_topology import Openings
from crom_cli.physics.corrected_field import CorrectedField
from crom_cli.topology import Side


class Similarity(NamedTuple):
    """Which cells may share the factorisation of one full-order Jacobian."""

    kinds: list[Array]  # sets of cells of one type with the same boundary conditions; each gets at least one
    features: Callable[[Array], Array] | None = None  # a point for each cell of a kind; None if their Jacobians agree
    radius: float = 0.0  # cells whose points are nearer than this are similar
    extra: int = 0  # the most factorisations beyond one for each kind


class Estimator(ABC):
    """One physics' rules for one reduced solution."""

    batch = 32  # cells whose full-order residuals are found at once
    reports_unconverged = False  # whether a correction that did not converge gives the error, which else counts as 100%
    has_corner_error = False  # whether the condensed coupling differs from the full-order model at unresolved corners

    def __init__(self, solution: Any) -> None:
        self.solution = solution

    def blocks(self) -> list[Block]:
        """Return the blocks of fields to correct, in order. One that is known to be exact is left out."""
        return [ALL_FIELDS]

    @abstractmethod
    def equations(self, field: Field, earlier: Mapping[str, Field], block: Block) -> PenaltyEquations:
        """Return the full-order equations of a block, given the rest of `field` and the earlier physics."""

    @abstractmethod
    def coarse_correction(self, block: Block) -> CoarseCorrection: ...

    def needs_double(self, block: Block) -> bool:
        """Say whether a block's Jacobians are too ill-conditioned for single precision."""
        return False

    def similarity(self, equations: Any, is_higher_order: bool) -> Similarity:
        """Say which cells have similar Jacobians. Those of a higher order cost more, so fewer may be wanted."""
        return Similarity(self.solution.problem.interfaces.types_by_boundary)

    def higher_order_bytes(self, holds_factors: bool) -> float:
        """Estimate the memory that its sweeps need one order higher, with all clusters' factors or one at a time."""
        return 0.0

    def fix_gauge(self, field: CorrectedField) -> None:
        """Remove from the corrections, after each sweep, what the equations leave undetermined."""
        return

    def meet_constraints(self, field: CorrectedField, coarse: CoarseCorrection) -> None:
        """Change the final corrections to meet any global constraints, which the sweeps ignore."""
        return

    def port_errors(self, field: CorrectedField) -> dict[str, float]:
        """Return the relative error of the flow rate through each port."""
        return {}

    def as_snapshots(self, part: Any, states: Array) -> Array:
        """Return full-order states of a component as its POD counts them."""
        return states

    def reference_energy(self, energy: float) -> float:
        """Return what the energy that the bases miss is relative to, given that of all cells `as_snapshots`."""
        return energy

    def is_coupled_by_modes(self, kinds: Array) -> Array:
        """Flag the kinds of side on which too few face modes would cause an error."""
        return np.asarray(kinds == Kind.FLUID)

    def face_truncation(self, truncation: float, tolerance: float) -> float:
        """Return the relative error that the face modes may have, which is looser than that of the bases."""
        return 2 * truncation

    def trace_basis(self, index: int, side: Side, openings: Openings, face_modes: int) -> Any:
        """Return the basis of λ on a component's side, or None if the physics has no condensed coupling."""
        return None
