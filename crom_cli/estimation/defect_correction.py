"""Find a reduced solution's error from the residual r of the full-order equations, which needs no snapshot.

This is defect correction by a two-level method. In a sweep, each cell first solves for its own part of r with its
neighbours frozen, in red–black block Gauss–Seidel order. That finds what the basis cannot hold. The reduced model then
solves for what is left of r, which carries the effect through the array. The sweeps' limit is the full-order solution,
and a few tell how far away that is.

The residual of a physics has the corrected fields of the earlier ones, so its error includes what theirs does to it.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crom_cli.arrays import Array, batches
from crom_cli.coupling.coarse_correction import CoarseCorrection
from crom_cli.coupling.penalty_equations import PenaltyEquations
from crom_cli.coupling.solution import Block, States
from crom_cli.estimation.accelerated_sweeps import Goal, LumpedNorms, accelerated_sweeps
from crom_cli.estimation.cell_solvers import CellSolvers
from crom_cli.output.error_norms import ErrorNorms, relative_norms
from crom_cli.physics.corrected_field import CorrectedField
from crom_cli.physics.estimator import Estimator
from crom_cli.solvers.failures import SingularMatrixError, explained_failures
from crom_cli.solvers.newton import NotConvergedError

Earlier = Mapping[str, CorrectedField]  # by the name of each physics


class Correction(NamedTuple):
    """The corrected fields of one physics."""

    field: CorrectedField
    errors: ErrorNorms  # of the reduced solution
    sources: Array  # (cells,): the size of each cell's own first step, which tells where the error arises
    is_converged: bool


def correct(estimator: Estimator, field: CorrectedField, earlier: Earlier, goal: Goal) -> Correction:
    """Correct each block of a physics in turn."""
    sources = np.zeros(field.grid.size)
    unconverged: list[str] = []
    for block in estimator.blocks():
        with block_corrector(estimator, block) as corrector:
            field, own_sources, is_converged = corrector.correct(field, earlier, goal)
        sources = np.hypot(sources, own_sources)
        if unconverged or not is_converged:  # a block may depend on those before it
            unconverged += np.array(field.problem.fields)[block].tolist()
    errors = relative_norms(field.corrections, field.reduced, field)
    if not estimator.reports_unconverged:
        errors = ErrorNorms(errors.by_cell | dict.fromkeys(unconverged, np.ones(field.grid.size)))
    return Correction(field, errors, sources, is_converged=not unconverged)


def inherited_errors(estimator: Estimator, field: CorrectedField, earlier: Earlier) -> ErrorNorms:
    """Return the part of a physics' error that the errors of the earlier ones cause, to first order."""
    plain = {name: CorrectedField.uncorrected(own.reduced, own.bases, own.components) for name, own in earlier.items()}
    changes = CorrectedField.uncorrected(field.reduced, field.bases, field.components)
    for block in estimator.blocks():
        own = field.only(block)
        tested = []
        for given in (earlier, plain):
            equations = estimator.equations(field, given, block)
            _record(own, equations, estimator.batch)
            tested.append(_tested_residuals(own, equations, estimator.batch))
        with block_corrector(estimator, block) as corrector:
            caused = corrector.coarse({index: rows - tested[1][index] for index, rows in tested[0].items()})
        changes = changes.with_block(block, {index: field.bases[index].states(rows) for index, rows in caused.items()})
    return relative_norms(changes.corrections, field.reduced, field)


@dataclass(frozen=True)
class BlockCorrector:
    """The sweeps of one block of fields, at any order of the elements."""

    estimator: Estimator
    block: Block
    coarse: CoarseCorrection

    def correct(
        self,
        field: CorrectedField,
        earlier: Earlier,
        goal: Goal,
        is_higher_order: bool = False,
        holds_factors: bool = True,
    ) -> tuple[CorrectedField, Array, bool]:
        """Return the field with this block corrected, where its error arises, and whether the sweeps converged."""
        estimator = self.estimator
        own = field.only(self.block)
        equations = estimator.equations(field, earlier, self.block)
        sizes = self._sizes(own)
        similarity = estimator.similarity(equations, is_higher_order)
        solvers = CellSolvers(own, equations, similarity, holds_factors, single=not estimator.needs_double(self.block))
        # A diverging sweep overflows, and is dropped.
        with closing(solvers), np.errstate(all="ignore"):
            sweep = _Sweep(estimator, own, equations, solvers, self.coarse)
            corrections, is_converged = accelerated_sweeps(own, sweep, sizes, goal)
        sources = np.nan_to_num(sweep.sources, posinf=0)
        if not (is_converged or estimator.reports_unconverged):
            squares = sum(LumpedNorms(own).squares(index, rows) for index, rows in corrections.items())
            if not (squares < sizes**2).all():  # it is worse than none
                return field, sources, False
        field = field.with_block(self.block, corrections)
        estimator.meet_constraints(field, self.coarse)
        return field, sources, is_converged

    def _sizes(self, own: CorrectedField) -> Array:
        """Return what each field's error is relative to, over the whole array. One with no size takes the largest."""
        norms = LumpedNorms(own)
        cells = own.grid.size

        def mean_squares() -> Array:
            squares = np.zeros(len(own.problem.fields))
            for part, states in own.batches():
                squares[self.block] += norms.squares(int(own.grid.component[part[0]]), states)
            return squares / cells

        sizes = np.sqrt(cells) * own.reduced.error_scales(mean_squares)[self.block]
        return np.where(sizes > 0, sizes, sizes.max())


@contextmanager
def block_corrector(estimator: Estimator, block: Block) -> Iterator[BlockCorrector]:
    """Factorise a block's reduced Jacobian, and free it afterwards."""
    try:
        with explained_failures(), closing(estimator.coarse_correction(block)) as coarse:
            yield BlockCorrector(estimator, block, coarse)
    except (SingularMatrixError, np.linalg.LinAlgError):
        raise NotConvergedError(
            "the error cannot be estimated, as a Jacobian is singular; do not trust the prediction, and "
            "learn this case, with 'crom run --learn'"
        ) from None


class _Sweep:
    """One sweep over one block. `sources` has the size of each cell's own step in the first."""

    def __init__(
        self,
        estimator: Estimator,
        field: CorrectedField,
        equations: PenaltyEquations,
        solvers: CellSolvers,
        coarse: CoarseCorrection,
    ) -> None:
        self._estimator = estimator
        self._field = field
        self._equations = equations
        self._solvers = solvers
        self._coarse = coarse
        self._is_first = True
        self.sources = np.zeros(field.grid.size)

    def __call__(self, corrections: States) -> None:
        field = replace(self._field, corrections=corrections)
        _record(field, self._equations, self._estimator.batch)
        if self._smooth(field):
            field.add_modes(self._coarse(_tested_residuals(field, self._equations, self._estimator.batch)))
            self._estimator.fix_gauge(field)
        else:
            for rows in corrections.values():
                rows[:] = np.nan
        self._is_first = False

    def _smooth(self, field: CorrectedField) -> bool:
        """Let each cell solve for its own residual. Return False at the first that is not finite."""
        grid = field.grid
        for of_colour, solver in self._solvers.red_black():
            for cells in batches(of_colour, self._estimator.batch):
                states = field.rows(cells)
                residual = self._equations.residual(cells, states)
                if not np.isfinite(residual).all():
                    return False
                step = -solver.solve_each(residual.reshape(len(cells), -1)).reshape(residual.shape)
                field.corrections[grid.component[cells[0]]][grid.rank_in_group[cells]] += step
                self._equations.record(cells, states + step)
                if self._is_first:
                    weighted = step * self._equations.norm_weights(self._equations.component_of(cells))
                    self.sources[cells] = np.linalg.norm(weighted.reshape(len(cells), -1), axis=1)
        return True


def _all_batches(field: CorrectedField, most: int) -> Iterator[Array]:
    return (cells for _, cells in field.problem.interfaces.batches(slice(0, field.grid.size), most))


def _record(field: CorrectedField, equations: PenaltyEquations, batch: int) -> None:
    for cells in _all_batches(field, batch):
        equations.record(cells, field.rows(cells))


def _tested_residuals(field: CorrectedField, equations: PenaltyEquations, batch: int) -> States:
    """Return the full-order residual of a recorded field, tested with its modes."""
    tested = {index: np.zeros(rows.shape) for index, rows in field.coefficients.items()}
    for cells in _all_batches(field, batch):
        index = field.grid.component[cells[0]]
        residual = equations.residual(cells, field.rows(cells))
        tested[index][field.grid.rank_in_group[cells]] = field.bases[index].tested(residual)
    return tested
