"""Nonlinear or large systems on a uniform grid, step by step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import comb

from fracframe._errors import SolverError
from fracframe._numerics.convolution import History
from fracframe._solvers.implicit.equations import Convolution
from fracframe._solvers.implicit.step import StepSolver
from fracframe._solvers.implicit.windows import WINDOW_SIZE, WindowSolver
from fracframe._validation import Array

_BLOCK = 128
_POINTS = 6
# Row k extrapolates one step from the last k + 1 values.
_PREDICTORS = np.array(
    [
        [(-1) ** (j + 1) * comb(k + 1, j) for j in range(_POINTS, 0, -1)]
        for k in range(_POINTS)
    ]
)
# A guess this near the root needs one Newton update, and no check of the result.
_NEAR = 1e-12


def march(equations: Convolution) -> Iterator[Array]:
    """Yield blocks of u."""
    count = len(equations.t)
    u = np.empty_like(equations.past)
    history = History(equations.kernels, u, equations.past, _BLOCK)
    marcher = _Marcher(equations)
    for first in range(0, count, _BLOCK):
        try:
            marcher.solve_block(first, min(_BLOCK, count - first))
        except SolverError:
            yield marcher.solved()
            raise
        u[:, first : first + _BLOCK] = marcher.solved()
        yield u[:, first : first + _BLOCK]
        history.finish(first + _BLOCK)


class _Marcher:
    """Solves one block, whose own history it sums directly."""

    def __init__(self, equations: Convolution) -> None:
        self._equations = equations
        self._system = system = equations.collocation.system
        d = len(system.y0)
        self._steps = StepSolver(equations.collocation)
        self._windows = None
        if system.vectorized and system.matrix is None and d <= WINDOW_SIZE:
            self._windows = WindowSolver(equations, _BLOCK)
        self._lead = np.broadcast_to(equations.kernels[:, 0], d).copy()
        self._reversed = equations.kernels[:, :_BLOCK][:, :0:-1].T.copy()
        # Time runs down the rows: the last values before the block, then the block.
        self._values = np.zeros((_POINTS + _BLOCK, d))
        start = equations.start.T[-_POINTS:]
        self._values[_POINTS - len(start) : _POINTS] = start
        self._done = 0
        self._predictor = _PREDICTORS[0]
        self._refreshed = 0

    def solved(self) -> Array:
        return self._values[_POINTS : _POINTS + self._done].T

    def solve_block(self, first: int, count: int) -> None:
        values = self._values
        values[:_POINTS] = values[self._done : self._done + _POINTS]
        self._done = 0
        while self._done < count:
            stop = count
            if self._windows is not None:
                known = values[: _POINTS + self._done]
                window = self._windows.solve(first, known, self._done, count)
                values[len(known) : len(known) + len(window)] = window
                self._done += len(window)
                stop = min(count, self._done + (0 if len(window) else 32))
            if stop > self._done:
                self._step_through(first, stop)

    def _step_through(self, first: int, stop: int) -> None:
        collocation, t, h, kernels, pasts, _ = self._equations
        values, lead, steps = self._values, self._lead, self._steps
        block, weights, lags = values[_POINTS:], self._reversed, len(self._reversed)
        shared = weights[:, 0].copy() if len(kernels) == 1 else None
        is_linear = self._system.matrix is not None
        sensitivity = self._sensitivity(values[_POINTS + self._done - 1])
        for j in range(self._done, stop):
            n = first + j
            if shared is None:
                past = np.einsum("kd,kd->d", weights[lags - j :], block[:j])
            else:
                past = shared[lags - j :].dot(block[:j])
            past += pasts[:, n]
            recent = values[j : j + _POINTS]
            guess = self._predictor.dot(recent)
            if steps.matrix is not None:
                points = collocation.points(guess, recent[-1])
                residual = lead * guess + past - collocation.fun(t[n], h, points)
                scaled = residual * sensitivity
                if is_linear or scaled.dot(scaled) <= 1:
                    block[j] = guess - steps.matrix.solve(residual)
                    self._done += 1
                    continue
            # A fresh matrix costs about d calls, and saves iterations.
            if n - self._refreshed > 8 * len(lead) and not is_linear:
                steps.matrix, self._refreshed = None, n
            block[j] = steps.step(t[n], h, lead, past, recent[-1], guess)
            self._done += 1
            sensitivity = self._sensitivity(block[j])
            if not is_linear:
                self._choose_predictor(recent, block[j], sensitivity)

    def _sensitivity(self, u: Array) -> Array:
        """Return the inverse of the largest residual that counts as near."""
        size = np.abs(u) + np.abs(self._system.y0)
        result: Array = 1 / (_NEAR * np.abs(self._lead) * size + 1e-290)
        return result

    def _choose_predictor(self, recent: Array, u: Array, sensitivity: Array) -> None:
        """Take the degree that would have done best, or a lower one that is as good."""
        misses = np.abs(_PREDICTORS.dot(recent) - u).dot(sensitivity)
        self._predictor = _PREDICTORS[(misses * 1.5 ** np.arange(_POINTS)).argmin()]
