"""PETSc's GMRES for a saddle-point matrix whose factor would be too dear, as a flow's is in three dimensions.

    A = [ F   G ]      is preconditioned by      [ F₀  G ]
        [ Gᵀ  C ]                                [ 0   S ].

F₀ leaves out what couples the velocity's directions. Those that the boundaries treat alike share one scalar matrix,
whose factor takes a twenty-seventh of the work of F's. S⁻¹ is the least-squares commutator of Elman and others,

    −P⁻¹ (Hᵀ F₀ H − C) P⁻¹,      with H = diag(F₀)⁻¹ G and P = Gᵀ H − C.

PETSc's own field split would copy F, and factorise each direction for itself.
"""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from crom_cli.arrays import Array, Matrix
from crom_cli.solvers.mumps import Mumps, RowMatrix
from crom_cli.solvers.newton import StalledError
from crom_cli.solvers.ranks import Ranks, petsc

log = logging.getLogger(__name__)

_GAIN = 0.02  # of one solve, which Newton's method repeats
_RESTART, _MOST_STEPS = 60, 360


class Fields(NamedTuple):
    """Among this rank's rows."""

    directions: Sequence[Array]  # for each set of directions that are alike: (those directions, nodes)
    pressures: Array


class _Alike:
    """The part of the preconditioner for one such set."""

    def __init__(self, matrix: Any, rows: Array, pressures: Any, ranks: Ranks) -> None:
        self.rows, self._matrix, self._ranks = rows, matrix, ranks
        self._sets = [_index_set(matrix, own, ranks) for own in rows]
        self.gradients = [matrix.createSubMatrix(own, pressures) for own in self._sets]
        self.scalar = matrix.createSubMatrix(self._sets[0], self._sets[0])
        self.mumps = Mumps(self.scalar, int(self.scalar.getInfo()["nz_used"]), ranks, True, "pord", spare_percent=25)
        self.scaling = self.scalar.getDiagonal()
        self.scaling.abs()
        self.scaling.reciprocal()

    def factorise(self) -> None:
        """The mean over the directions, in which Newton's terms cancel, as the velocity has no divergence."""
        self.scalar.zeroEntries()
        for own in self._sets:
            block = self._matrix.createSubMatrix(own, own)
            self.scalar.axpy(1 / len(self._sets), block)
            block.destroy()
        self.mumps.refactorise()

    def poisson_terms(self) -> list[Any]:
        """Gᵀ H, direction by direction."""
        terms = []
        for gradient in self.gradients:
            scaled = gradient.copy()
            scaled.diagonalScale(self.scaling)
            terms.append(gradient.transposeMatMult(scaled))
            scaled.destroy()
        return terms

    def commutator(self, pressure: Array) -> Array:
        """Hᵀ F₀ H p"""
        scaling = self.scaling.array_r
        forces = (scaling * _times(self.scalar, scaling * _times(item, pressure)) for item in self.gradients)
        return np.sum([_times(*pair, transposed=True) for pair in zip(self.gradients, forces, strict=True)], axis=0)

    def close(self) -> None:
        self.mumps.close()
        for item in (*self._sets, *self.gradients, self.scaling):
            item.destroy()


class SaddlePointSolver:
    def __init__(self, rows: Matrix, ranks: Ranks, fields: Fields) -> None:
        """`rows` is as for `RowSolver`. G and C keep the values that they have there."""
        self._matrix, self._ranks, self._pressures = RowMatrix(rows, ranks), ranks, fields.pressures
        self._matrix.set(rows.data)
        matrix, pressures = self._matrix.petsc, _index_set(self._matrix.petsc, fields.pressures, ranks)
        self._velocities = [_Alike(matrix, own, pressures, ranks) for own in fields.directions]
        self._anchors = matrix.createSubMatrix(pressures, pressures)
        pressures.destroy()
        poisson, *terms = (term for item in self._velocities for term in item.poisson_terms())
        for term in terms:
            poisson.axpy(1, term)
            term.destroy()
        poisson.axpy(-1, self._anchors)
        self._poisson = Mumps(poisson, 0, ranks, False, "amf", spare_percent=25)
        self._solution, self._rhs = matrix.createVecs()

        self._krylov = petsc().KSP().create(ranks.comm)
        self._krylov.setOperators(matrix)
        self._krylov.setType("gmres")  # preconditioned on the left, so that it measures the error
        self._krylov.setGMRESRestart(_RESTART)
        self._krylov.setTolerances(rtol=_GAIN, atol=0, max_it=_MOST_STEPS)
        self._krylov.pc.setType("python")
        self._krylov.pc.setPythonContext(self)
        self.flops, self.ordering = 0.0, ""

    def factorise(self, values: Array) -> None:
        self._matrix.set(values)
        if not self.flops:
            self._poisson.refactorise()
        for item in self._velocities:
            item.factorise()
        self.flops = sum(item.mumps.flops for item in self._velocities)
        self.ordering = self._velocities[0].mumps.ordering

    def apply(self, _: object, given: Any, found: Any) -> None:
        """The preconditioner, as PETSc calls it."""
        rhs, result = given.array_r, found.array_w
        inner = self._poisson.solve(rhs[self._pressures])
        middle = sum(item.commutator(inner) for item in self._velocities) - _times(self._anchors, inner)
        pressure = result[self._pressures] = -self._poisson.solve(middle)
        for item in self._velocities:
            forces = rhs[item.rows] - [_times(gradient, pressure) for gradient in item.gradients]
            result[item.rows] = item.mumps.solve_each(forces)

    def solve(self, rhs: Array) -> Array:
        """A⁻¹ rhs, to about two digits."""
        scale = self._ranks.largest(np.abs(rhs)) or 1.0
        if not scale < np.inf:
            return np.full(len(rhs), np.nan)
        np.divide(rhs, scale, out=self._rhs.array)
        self._krylov.solve(self._rhs, self._solution)
        log.debug("    %d GMRES steps", self._krylov.its)
        if not self._krylov.is_converged:
            raise StalledError("the iterative solver stalled")
        return np.asarray(scale * self._solution.array_r)

    def raise_precision(self) -> bool:
        return sum(item.mumps.raise_precision() for item in self._velocities) > 0

    def close(self) -> None:
        self._poisson.close()
        for part in self._velocities:
            part.close()
        for item in (self._krylov, self._anchors, self._rhs, self._solution, self._matrix.petsc):
            item.destroy()


def _index_set(matrix: Any, rows: Array, ranks: Ranks) -> Any:
    numbers = (matrix.getOwnershipRange()[0] + rows).astype(petsc().IntType)
    return petsc().IS().createGeneral(numbers, comm=ranks.comm)


def _times(matrix: Any, values: Array, transposed: bool = False) -> Array:
    given, found = matrix.createVecs()[:: -1 if transposed else 1]
    given.array[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(given, found)
    product = found.array_r.copy()
    given.destroy()
    found.destroy()
    return np.asarray(product)
