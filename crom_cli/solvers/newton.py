"""Damped Newton's method, which reuses each factorisation for as long as Anderson acceleration converges well with it.

States x, residuals r and corrections δ(x) = −J⁻¹ r(x) are all this rank's (unknowns,), and ‖x‖ is the weighted norm of
`System`. Progress is measured on δ and not on r, so it does not depend on how the equations are scaled: the method is
affine covariant, and its damping uses the natural monotonicity test of Deuflhard (2011).

PETSc's SNES has line searches and Anderson mixing, but it judges both by a plain 2-norm, and lags a factorisation by a
fixed count of steps. Here the observed contraction decides when to factorise, which is most of a solve's time.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Protocol

import numpy as np

from crom_cli.arrays import Array
from crom_cli.errors import ComputationError
from crom_cli.solvers.anderson import Norm, Outcome, Patience, accelerate
from crom_cli.solvers.failures import SingularMatrixError
from crom_cli.solvers.ranks import Ranks

log = logging.getLogger(__name__)

# These were chosen by hand, not fitted. They decide when to factorise again or to give up, while the caller's tolerance
# decides when the answer has converged. "Convergence" in docs/performance.md checks the whole against true errors.
_SHORTEST_STEP = 1 / 32  # of the line search; where a step must be shorter, continuation is the better way
_REUSE_BELOW = 0.5  # keep a factorisation whose Newton step shrank the correction this much
_REUSING = Patience(steps=3, rate=0.75)  # short, as a new factorisation restores Newton's own rate
_WITH_ROUGH_INVERSE = Patience(steps=4, rate=0.8)  # longer, as a new one is still approximate
_ON_LINEAR_EQUATIONS = Patience(steps=15, rate=0.95)  # long, as a new one would be the same
_GUESS_TOLERANCE = 1e-2  # for the solution at s = 0, when it is only a first guess
_ROUGH_GUESS_TOLERANCE = 0.5  # the same with a rough inverse, whose steps are better spent at s = 1
_STEP_TOLERANCE = 0.05  # the forcing term of an inexact Newton step: well under `_REUSE_BELOW`
_DIFFERENCE = 1e-3  # the relative finite-difference step: large, as the residual may have single precision's round-off
_REFINEMENT_RATE = 0.1  # a factorisation that gains less than a digit a step would hold Newton back

Inverse = Callable[[Array], Array]


class Inversion(Enum):
    """How well a system's factorisation inverts its Jacobian, and so how it is used."""

    EXACT = auto()
    ROUGH = auto()  # a preconditioner: Anderson steps from the start, with no damping
    REFINED = auto()  # a preconditioner, iterated on each of Newton's linear systems: inexact Newton
    KRYLOV = auto()  # it iterates by itself; each use is then as expensive as a new Jacobian


class Factorisation(Protocol):
    """What Newton's method and the reports need of a linear solver."""

    flops: float  # of the last factorisation
    ordering: str

    def raise_precision(self) -> bool:
        """Work in double precision from now on. Return False if it already does."""


class System(Protocol):
    """Equations r(x, s) = 0 with a continuation parameter s. They are linear at s = 0, and wanted at s = 1."""

    weights: Array  # positive; a state x has size ‖weights · x‖, over all ranks
    ranks: Ranks
    inversion: Inversion

    @property
    def solver(self) -> Factorisation: ...

    def residual(self, state: Array, continuation: float) -> Array:
        """Return r(x, s)."""

    def factorise(self, state: Array, continuation: float) -> Inverse:
        """Return r ↦ (∂r/∂x)⁻¹ r, valid until the next call. It may overwrite r."""


class LocalSolver(Protocol):
    """A nonlinear preconditioner, which solves the equations locally where a rough inverse does worst."""

    def focus(self, state: Array, correction: Array, is_slow: bool) -> bool:
        """Adapt the local problem to corrections like this one. Return whether it has changed."""

    def corrected(self, state: Array, continuation: float, correct: Callable[[Array], Array]) -> Array:
        """Return a better correction of `state` than `correct` gives alone."""


@dataclass
class Effort:
    """Running counts of a solve's factorisations, and of the steps that reused one."""

    factorisations: int = 0
    reused_steps: int = 0


class NotConvergedError(ComputationError):
    """A solve failed. `correction` is its last one, if known, and shows where the trouble lies."""

    def __init__(self, reason: str, correction: Array | None = None) -> None:
        super().__init__(reason)
        self.correction = correction


class StalledError(NotConvergedError):
    """An iteration stalled because its inverse was too rough. The equations may still have a solution."""


class Newton:
    """Newton's method for one system, with a budget of factorisations that all its solves share."""

    def __init__(
        self,
        system: System,
        tolerance: float,
        max_iterations: int,
        effort: Effort,
        local: LocalSolver | None = None,
        *,
        stall_tolerance: float = 0.0,
    ) -> None:
        """A solve has converged when its estimated error is under `tolerance` times the state.

        max_iterations: the budget of factorisations.
        stall_tolerance: an iteration with a rough inverse that stalls is still accepted if its least correction is
            within this times the state. That does not bound the error, so it suits only a first guess.
        """
        self.system = system
        self.tolerance = tolerance
        self.effort = effort
        self._local = local
        self._inverse: Inverse | None = None
        self.size = Norm(system.weights, system.ranks)
        self._budget = max_iterations
        self._left = max_iterations
        self.last_correction: Array | None = None
        self._stall_tolerance = stall_tolerance

    def factorise(self, state: Array, continuation: float) -> Inverse:
        """Factorise the Jacobian at `state` and return its inverse, at the cost of one iteration of the budget."""
        if self.exhausted:
            raise NotConvergedError(f"solver.max_iterations ({self._budget}) was reached", self.last_correction)
        self._left -= 1
        self.effort.factorisations += 1
        try:
            self._inverse = None
            self._inverse = self.system.factorise(state, continuation)
            return self._inverse
        except (SingularMatrixError, np.linalg.LinAlgError):
            if self.system.inversion is not Inversion.EXACT:
                raise StalledError("the iteration met a singular matrix") from None
            raise NotConvergedError("the Jacobian is singular", self.last_correction) from None

    @property
    def exhausted(self) -> bool:
        """Whether the budget of factorisations is spent."""
        return self._left == 0

    def _corrector(self, inverse: Inverse, continuation: float) -> Callable[[Array], Array]:
        """Return the map x ↦ δ(x), with the local solver's improvement if there is one."""

        def correct(state: Array) -> Array:
            correction = inverse(self.system.residual(state, continuation))
            return np.negative(correction, out=correction)

        return partial(self._local.corrected, continuation=continuation, correct=correct) if self._local else correct

    def _accelerated(
        self,
        correct: Callable[[Array], Array],
        state: Array,
        tolerance: float,
        patience: Patience,
        known: list[Array] | None = None,
    ) -> Outcome:
        """Run Anderson acceleration on `correct`, and count its steps."""
        refocus = self._local.focus if self._local else None
        outcome = accelerate(correct, state, self.size, tolerance, patience, known, refocus)
        self.effort.reused_steps += outcome.steps
        end = "converged" if outcome.converged else "stalled"
        log.debug("  %d Anderson steps %s, and left %.1e of the correction", outcome.steps, end, outcome.gain)
        return outcome

    def linear_solution(self, tolerance: float | None = None, start: Array | None = None) -> Array:
        """Solve the linear equations at s = 0, by default only well enough for a first guess.

        If that stalls with an exact or refined inverse, it starts again in double precision.
        """
        state = np.zeros(len(self.system.weights)) if start is None else start
        correct = self._corrector(self.factorise(state, 0.0), 0.0)
        if self.system.inversion is Inversion.EXACT:
            found = self._refined(correct, state, tolerance or _GUESS_TOLERANCE)
        else:
            rough = _ROUGH_GUESS_TOLERANCE if self.system.inversion is Inversion.ROUGH else _GUESS_TOLERANCE
            found = self._accelerated(correct, state, tolerance or rough, _ON_LINEAR_EQUATIONS)
        if found.converged:
            return found.state
        if self.system.inversion is not Inversion.ROUGH and self.system.solver.raise_precision():
            log.debug("the system is too ill-conditioned for single precision")
            return self.linear_solution(tolerance, start)
        failure = NotConvergedError if self.system.inversion is Inversion.EXACT else StalledError
        raise failure(f"the linear solve stalled at {found.gain:.0e}", self.last_correction)

    def _refined(self, correct: Callable[[Array], Array], state: Array, tolerance: float) -> Outcome:
        """Run iterative refinement, x ← x + δ(x), until it converges or shows the factorisation to be too imprecise."""
        sizes = [np.inf]
        while True:
            step = self.last_correction = correct(state)
            state = state + step
            sizes.append(self.size(step))
            converged = sizes[-1] <= tolerance * self.size(state)
            if converged or not sizes[-1] < _REFINEMENT_RATE * sizes[-2]:
                return Outcome(state, converged, sizes[1], sizes[-1], len(sizes) - 1)

    def solve(self, state: Array, continuation: float, steps: int, tolerance: float | None = None) -> Array:
        """Solve r(x, s) = 0 from `state`, with at most `steps` factorisations."""
        advance = self._undamped if self.system.inversion is Inversion.ROUGH else self._damped
        for _ in range(steps):
            state, converged = advance(state, continuation, tolerance or self.tolerance)
            if converged:
                return state
        failure = StalledError if self.system.inversion is Inversion.ROUGH else NotConvergedError
        raise failure(f"{steps} Newton steps did not converge", self.last_correction)

    def solve_by_full_steps(
        self, state: Array, continuation: float, steps: int, tolerance: float | None = None
    ) -> Array:
        """Solve r(x, s) = 0 with no line search, and at most `steps` factorisations.

        Where r has a kink, this is the semismooth Newton method. A step across the kink makes the old Jacobian
        useless, so the monotonicity test would refuse steps that are good.
        """
        for _ in range(steps):
            inverse = self.factorise(state, continuation)
            if self.system.inversion is not Inversion.EXACT:
                inverse = iterated(self.system, inverse, state, continuation, self.effort)
            step = self.last_correction = self._corrector(inverse, continuation)(state)
            state = state + step
            size = self.size(step)
            log.debug("Newton: full step %.1e", size / (self.size(state) or 1))
            if not np.isfinite(size):
                break
            if size <= (tolerance or self.tolerance) * self.size(state):
                return state
        raise NotConvergedError("undamped Newton steps did not converge", self.last_correction)

    def solve_again(self, state: Array, continuation: float, steps: int, tolerance: float) -> Array:
        """Solve equations that have changed a little, with the last factorisation for as long as that serves."""
        if self._inverse:
            found = accelerate(self._corrector(self._inverse, continuation), state, self.size, tolerance, _REUSING)
            if found.converged:
                return found.state
            state = found.state
        return self.solve(state, continuation, steps, tolerance)

    def _undamped(self, state: Array, continuation: float, tolerance: float) -> tuple[Array, bool]:
        """Factorise a rough inverse and take Anderson steps with it. Return the state, and whether it has converged."""
        correct = self._corrector(self.factorise(state, continuation), continuation)
        found = self._accelerated(correct, state, tolerance, _WITH_ROUGH_INVERSE)
        if found.converged or found.least <= self._stall_tolerance * self.size(found.state):
            return found.state, True
        if not found.gain <= _REUSE_BELOW:
            raise StalledError("the two-level iteration stalled")
        return found.state, False

    def _damped(self, state: Array, continuation: float, tolerance: float) -> tuple[Array, bool]:
        """Take a damped Newton step, and reuse its factorisation if it contracts well. Return as `_undamped` does."""
        inverse = self.factorise(state, continuation)
        if self.system.inversion is Inversion.REFINED:
            inverse = iterated(self.system, inverse, state, continuation, self.effort)
        correct = self._corrector(inverse, continuation)
        step = self.last_correction = correct(state)
        size = self.size(step)
        if size <= tolerance * self.size(state):
            return state + step, True
        length, state, following = self._line_search(state, step, correct)
        ratio = self.size(following) / size
        log.debug("Newton: step %.1e, length %g, then %.2f of it", size / self.size(state), length, ratio)
        if length < 1 or ratio >= _REUSE_BELOW:
            return state, False
        if self.system.inversion is Inversion.KRYLOV:
            return state + following, ratio * size <= tolerance * self.size(state)
        found = self._accelerated(correct, state, tolerance, _REUSING, [step, following])
        return found.state, found.converged

    def _line_search(self, state: Array, step: Array, correct: Callable[[Array], Array]) -> tuple[float, Array, Array]:
        """Halve α until ‖δ(x + α step)‖ ≤ (1 − α/4) ‖step‖, with J kept: Deuflhard's natural monotonicity test.

        Returns α, the new state and its correction.
        """
        length = 1.0
        size = self.size(step)
        while length >= _SHORTEST_STEP:
            trial = state + length * step
            following = correct(trial)
            if self.size(following) <= (1 - length / 4) * size:
                return length, trial, following
            length /= 2
        raise NotConvergedError("the line search found no step that reduces the correction", step)


def iterated(
    system: System, rough: Inverse, state: Array, continuation: float, effort: Effort, residual: Array | None = None
) -> Inverse:
    """Return an inverse of the Jacobian at `state` that iterates, with `rough` as its preconditioner.

    This is Jacobian-free Newton–Krylov (Knoll and Keyes, 2004): J d is a finite difference of the residual. Anderson
    acceleration stands in for GMRES, to which it is essentially equivalent on linear equations (Walker and Ni, 2011).

    residual: r(state, continuation) of the system as it now is, if the caller has it. It is kept, and not changed.
    """
    base = system.residual(state, continuation) if residual is None else residual
    norm = Norm(system.weights, system.ranks)

    def largest(vector: Array) -> float:
        return system.ranks.largest(np.abs(system.weights * vector))

    perturbation = _DIFFERENCE * (largest(state) or 1)

    def inverse(rhs: Array) -> Array:
        def correct(found: Array) -> Array:
            size = largest(found)
            if not size:
                return rough(rhs.copy())
            return rough(
                rhs
                - (system.residual(state + perturbation / size * found, continuation) - base) * (size / perturbation)
            )

        found = accelerate(correct, np.zeros_like(rhs), norm, _STEP_TOLERANCE, _ON_LINEAR_EQUATIONS)
        effort.reused_steps += found.steps
        if found.steps and not found.converged:
            raise StalledError("the two-level iteration stalled on a linear system")
        return found.state if found.converged else np.full_like(rhs, np.nan)

    return inverse
