"""Block-preconditioned GMRES for a saddle-point matrix that is too expensive to factorise, as a 3-D flow's is.

    A = [ F   G ]      is preconditioned by      [ F₀  G ]
        [ Gᵀ  C ]                                [ 0   S ].

F₀ leaves out what couples the velocity's directions. Those that the boundaries treat alike share one scalar matrix,
whose factor takes a twenty-seventh of the work of F's. S⁻¹ is the least-squares commutator of Elman et al. (2006),

    −P⁻¹ (Hᵀ F₀ H − C) P⁻¹,      with H = diag(F₀)⁻¹ G and P = Gᵀ H − C.

PETSc's own field split would copy F, and factorise each direction for itself.
"""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.solvers.failures import callback_errors_unwrapped
from crom_cli.solvers.mumps import Mumps, RowMatrix
from crom_cli.solvers.newton import StalledError
from crom_cli.solvers.ranks import Ranks, petsc

log = logging.getLogger(__name__)

# These were chosen by hand, not fitted. Newton's own tolerance decides the accuracy of the answer.
_RELATIVE_TOLERANCE = 0.02  # of one solve: loose, as Newton's method corrects what is left
_RESTART = 60  # bounds the memory of the Krylov basis
_MOST_STEPS = 360  # six cycles of that; a solve that needs more counts as stalled


class Fields(NamedTuple):
    """Where the velocities and the pressures are among this rank's rows."""

    directions: Sequence[Array]  # for each set with the same boundary conditions: (its directions, nodes)
    pressures: Array


class _VelocityBlock:
    """The block of F₀ for one set of directions, which share a scalar matrix and its factor."""

    def __init__(self, matrix: Any, rows: Array, pressures: Any, ranks: Ranks) -> None:
        self.rows = rows
        self._matrix = matrix
        self._ranks = ranks
        self._sets = [_index_set(matrix, own, ranks) for own in rows]
        self.gradients = [matrix.createSubMatrix(own, pressures) for own in self._sets]
        self.scalar = matrix.createSubMatrix(self._sets[0], self._sets[0])
        self.mumps = Mumps(self.scalar, int(self.scalar.getInfo()["nz_used"]), ranks, True, "pord", spare_percent=25)
        self.scaling = self.scalar.getDiagonal()
        self.scaling.abs()
        self.scaling.reciprocal()

    def factorise(self) -> None:
        """Factorise the mean of the directions' blocks, in which Newton's terms cancel, as ∇·u = 0."""
        self.scalar.zeroEntries()
        for own in self._sets:
            block = self._matrix.createSubMatrix(own, own)
            self.scalar.axpy(1 / len(self._sets), block)
            block.destroy()
        self.mumps.refactorise()

    def poisson_terms(self) -> list[Any]:
        """Return Gᵀ H for each direction."""
        terms = []
        for gradient in self.gradients:
            scaled = gradient.copy()
            scaled.diagonalScale(self.scaling)
            terms.append(gradient.transposeMatMult(scaled))
            scaled.destroy()
        return terms

    def commutator(self, pressure: Array) -> Array:
        """Return Hᵀ F₀ H p, summed over these directions."""
        scaling = self.scaling.array_r
        forces = (scaling * _times(self.scalar, scaling * _times(item, pressure)) for item in self.gradients)
        return np.sum([_times(*pair, transposed=True) for pair in zip(self.gradients, forces, strict=True)], axis=0)

    def close(self) -> None:
        self.mumps.close()
        for item in (*self._sets, *self.gradients, self.scaling):
            item.destroy()


class SaddlePointSolver:
    """GMRES with the block-triangular preconditioner above, for use in place of a `RowSolver`."""

    def __init__(self, rows: Matrix, ranks: Ranks, fields: Fields) -> None:
        """`rows` is as for `RowSolver`. G and C keep the values that they have there."""
        self._matrix = RowMatrix(rows, ranks)
        self._ranks = ranks
        self._pressures = fields.pressures
        self._matrix.set(rows.data)
        matrix = self._matrix.petsc
        pressures = _index_set(self._matrix.petsc, fields.pressures, ranks)
        self._velocities = [_VelocityBlock(matrix, own, pressures, ranks) for own in fields.directions]
        self._pressure_block = matrix.createSubMatrix(pressures, pressures)
        pressures.destroy()
        poisson, *terms = (term for item in self._velocities for term in item.poisson_terms())
        for term in terms:
            poisson.axpy(1, term)
            term.destroy()
        poisson.axpy(-1, self._pressure_block)
        self._poisson = Mumps(poisson, 0, ranks, False, "amf", spare_percent=25)
        self._solution, self._rhs = matrix.createVecs()

        self._krylov = petsc().KSP().create(ranks.comm)
        self._krylov.setOperators(matrix)
        self._krylov.setType("gmres")  # preconditioned on the left, so that it measures the error
        self._krylov.setGMRESRestart(_RESTART)
        self._krylov.setTolerances(rtol=_RELATIVE_TOLERANCE, atol=0, max_it=_MOST_STEPS)
        self._krylov.pc.setType("python")
        self._krylov.pc.setPythonContext(self)
        self.flops = 0.0
        self.ordering = ""

    def factorise(self, values: Array) -> None:
        """Set the matrix's entries, and factorise the preconditioner. P is factorised only the first time."""
        self._matrix.set(values)
        if not self.flops:
            self._poisson.refactorise()
        for item in self._velocities:
            item.factorise()
        self.flops = sum(item.mumps.flops for item in self._velocities)
        self.ordering = self._velocities[0].mumps.ordering

    def apply(self, _: object, given: Any, found: Any) -> None:
        """Apply the preconditioner. PETSc calls this."""
        rhs = given.array_r
        result = found.array_w
        inner = self._poisson.solve(rhs[self._pressures])
        middle = sum(item.commutator(inner) for item in self._velocities) - _times(self._pressure_block, inner)
        pressure = result[self._pressures] = -self._poisson.solve(middle)
        for item in self._velocities:
            forces = rhs[item.rows] - [_times(gradient, pressure) for gradient in item.gradients]
            result[item.rows] = item.mumps.solve_each(forces)

    def solve(self, rhs: Array) -> Array:
        """Return A⁻¹ rhs, to about two digits."""
        scale = self._ranks.largest(np.abs(rhs)) or 1.0
        if not scale < np.inf:
            return np.full(len(rhs), np.nan)
        np.divide(rhs, scale, out=self._rhs.array)
        with callback_errors_unwrapped():
            self._krylov.solve(self._rhs, self._solution)
        log.debug("    %d GMRES steps", self._krylov.its)
        if not self._krylov.is_converged:
            raise StalledError("the iterative solver stalled")
        return np.asarray(scale * self._solution.array_r)

    def raise_precision(self) -> bool:
        raised = [item.mumps.raise_precision() for item in self._velocities]  # a list, so that none is skipped
        return any(raised)

    def close(self) -> None:
        self._poisson.close()
        for part in self._velocities:
            part.close()
        for item in (self._krylov, self._pressure_block, self._rhs, self._solution, self._matrix.petsc):
            item.destroy()


def _index_set(matrix: Any, rows: Array, ranks: Ranks) -> Any:
    """Return PETSc's global index set for some of this rank's rows."""
    numbers = (matrix.getOwnershipRange()[0] + rows).astype(petsc().IntType)
    return petsc().IS().createGeneral(numbers, comm=ranks.comm)


def _times(matrix: Any, values: Array, transposed: bool = False) -> Array:
    """Return the product of a PETSc matrix, or its transpose, with a NumPy vector."""
    if transposed:
        found, given = matrix.createVecs()
        multiply = matrix.multTranspose
    else:
        given, found = matrix.createVecs()
        multiply = matrix.mult
    given.array[:] = values
    multiply(given, found)
    product = found.array_r.copy()
    given.destroy()
    found.destroy()
    return np.asarray(product)
