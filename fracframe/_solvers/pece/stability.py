"""Noticing that the explicit method has gone unstable."""

from __future__ import annotations

import functools

import numpy as np
from scipy.sparse.linalg import ArpackError, eigs

from fracframe._numerics import linear
from fracframe._problems.system import System
from fracframe._solvers.pece.weights import corrector_weights, predictor_weights
from fracframe._validation import Array

# A mode whose rate, times the corrector's first weight, is below this is resolved.
_RESOLVED = 0.1
_HORIZON = 2048


class StabilityCheck:
    """Judges a step by the Jacobian's eigenvalues, if the corrector finds it stiff."""

    def __init__(self, system: System, lead: Array, n_steps: int) -> None:
        self._system, self._lead = system, lead
        self._alpha = float(system.alpha.max())
        self._horizon = min(n_steps, _HORIZON)

    def first_unstable(
        self, t: Array, y: Array, gap: Array, change: Array
    ) -> int | None:
        """Return a step at which the method is unstable; time runs down the rows.

        `gap` is the corrected y less the predicted, and `change` the same for f.
        """
        stiffness = np.abs(self._lead * change).max(axis=1) / np.abs(gap).max(axis=1)
        stiffness[~np.isfinite(stiffness)] = 0
        suspects = {(stiffness > _RESOLVED).argmax(), (stiffness > 1).argmax()}
        for n in sorted({*suspects, stiffness.argmax()}):
            if stiffness[n] > _RESOLVED and self._is_unstable(t[n], y[n], gap[n]):
                return int(n)
        return None

    def _is_unstable(self, t: float, y: Array, gap: Array) -> bool:
        matrix = linear.scale_rows(self._lead, self._system.jac(t, y))
        if not linear.is_finite(matrix):
            return False
        if len(y) <= linear.SMALL:
            rates = np.linalg.eigvals(linear.dense(matrix))
        else:
            try:
                rates = eigs(matrix, 2, v0=gap, tol=0.01, return_eigenvectors=False)
            except ArpackError:
                rates = np.array([gap @ (matrix @ gap) / (gap @ gap)])
        # On the negative axis the region of stability ends at exactly -1.
        if np.abs(rates).max() >= 1:
            return True
        bounded = np.abs(np.angle(rates)) >= self._alpha * np.pi / 2 - 1e-6
        doubtful = rates[bounded & (rates.imag != 0) & (np.abs(rates) > _RESOLVED)]
        return any(self._amplifies(rate) for rate in doubtful)

    def _amplifies(self, rate: complex) -> bool:
        """Look for a zero of the characteristic function, by its winding number."""
        predictor, corrector = self._generating_functions
        values = 1 - rate * (corrector + rate * predictor)
        return bool(np.angle(np.roll(values, 1) / values).sum() > np.pi)

    @functools.cached_property
    def _generating_functions(self) -> tuple[Array, Array]:
        """Evaluate them on the circle of modes that grow by e**2 within the horizon."""
        n = 16 * self._horizon
        corrector = corrector_weights(self._alpha, n - 1)
        damping = np.exp(-2 * np.arange(n) / self._horizon) / corrector[0]
        corrector[0] = 0
        predictor = predictor_weights(self._alpha, n - 1)
        return np.fft.fft(predictor * damping), np.fft.fft(corrector * damping)
