"""The error of a step, measured against the tolerance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fracframe._errors import SolverError
from fracframe._problems.system import System
from fracframe._solvers.adaptive.radau import AT_START, HIGHEST_COEFFICIENTS, STAGES
from fracframe._validation import Array

if TYPE_CHECKING:
    from fracframe._solvers.adaptive.stages import Stages

EPSILON = float(np.finfo(float).eps)
_MEAN = np.full(STAGES, 1 / STAGES)
_ROUGHEST = (-1.0) ** np.arange(STAGES)


class Tolerance:
    """The error allowed in each unknown."""

    def __init__(self, system: System, rtol: float, atol: Array) -> None:
        span = system.t_span[1] - system.t_span[0]
        # An error in a derivative of order k grows by up to span**k in the solution.
        self._atol = atol[system._owner] / span**system._level + 1e-300
        self.rtol = rtol
        self._is_complex = system._layout.is_complex
        self._is_shown = system._level == 0
        self._fading = 1 - system.alpha

    def allowed(self, y: Array, start: Array | None = None) -> Array:
        """Return the tolerance for stage values y, and at the start if given."""
        size = self._modulus(np.abs(y).dot(_MEAN))
        if start is not None:
            size = np.minimum(size, 3 * self._modulus(np.abs(start)))
        tolerance: Array = self._atol + self.rtol * size
        if self.rtol < 4 * EPSILON:
            self.require_above(40 * EPSILON * size, tolerance, None)
            tolerance = np.maximum(tolerance, 4 * EPSILON * size)
        return tolerance

    def relaxation(self, stretch: float, y: Array) -> Array:
        """Return how much a relative error fades as the elapsed time is stretched."""
        factor: Array = stretch ** np.where(y == 0, 1, self._fading)
        return factor

    def require_above(self, noise: Array, allowed: Array, time: float | None) -> None:
        if (lost := (noise > 10 * allowed) & self._is_shown).any():
            raise SolverError(
                f"the tolerance, {allowed[lost][0]:.1e} there, is unreachable: it is "
                "below the rounding error of the solution or of the time; raise rtol "
                "or atol",
                time=time,
            )

    def _modulus(self, size: Array) -> Array:
        return np.hypot(size[0::2], size[1::2]).repeat(2) if self._is_complex else size


def step_error(stages: Stages, values: Array, f: Array, f_start: Array) -> Array:
    """Estimate the largest error within a step, for each unknown.

    `values` holds y at the start and the stages. One part is the response to the miss
    of f's polynomial at the start of the step, which no stage sees. The other is the
    error of y's polynomial between the stages, which is all that a stiff step has.
    """
    missed = np.abs(stages.response(f_start - f.dot(AT_START))).max(axis=1)
    # The last coefficient can vanish by chance, so the others predict it as well.
    c5, c6, c7, c8 = np.abs(HIGHEST_COEFFICIENTS.dot(values.T)) + 1e-307
    decay = np.minimum(c7 / np.maximum(c6, c7), np.sqrt(c7 / c5))
    error: Array = 0.1 * missed + 0.5 * np.maximum(c8, c7 * decay)
    return error


def rounding_noise(stages: Stages, y: Array, magnitude: Array) -> Array:
    """Return the part of `step_error` that rounding can explain.

    `magnitude` is the size of the terms that make up the past.
    """
    passed = np.abs(stages.filter(magnitude[:, None] * _ROUGHEST)).dot(_MEAN)
    noise: Array = 16 * EPSILON * (passed + np.abs(y).dot(_MEAN))
    return noise
