"""Pseudo-transient continuation: implicit Euler steps that lengthen until they are Newton's.

It follows the flow's own evolution, so it passes the folds that stop continuation in a parameter.
"""

import logging

from crom_cli.arrays import Array
from crom_cli.solvers.newton import Newton, NotConvergedError

log = logging.getLogger(__name__)

_TARGET = 0.4  # of a step's nonlinear remainder over the step
_NEWTON_BELOW = 0.02  # of the first damping
_NEWTON_STEPS = 4


def march(newton: Newton, state: Array, rate: float) -> Array:
    """`rate` is the inverse of the first time step. The equations must be close to quadratic."""
    system, damping = newton.system, rate
    residual = system.residual(state, 1.0)
    while True:
        inverse = newton.factorise(state, 1.0, damping)
        step = newton.last_correction = -inverse(residual)
        remainder = inverse((system.residual(state + step, 1.0) + system.residual(state - step, 1.0)) / 2 - residual)
        strain = newton.size(remainder) / newton.size(step)
        log.debug(
            "pseudo-time: damping %.2g, step %.1e, strain %.2f", damping, newton.size(step) / newton.size(state), strain
        )
        if not strain < 1:
            damping *= 3
            continue
        state = state + step - remainder * (1 - strain)
        residual = system.residual(state, 1.0)
        damping *= min(max(strain / _TARGET, 0.25), 2)
        if damping < _NEWTON_BELOW * rate:
            try:
                return newton.solve(state, 1.0, _NEWTON_STEPS)
            except NotConvergedError:
                if newton.exhausted:
                    raise
                rate /= 4
