"""Single steps within a block, in as few array operations as they allow."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import comb

from fracframe._solvers.implicit.equations import Convolution
from fracframe._solvers.implicit.step import StepSolver
from fracframe._validation import Array

POINTS = 7
# Row k extrapolates one step from the last k + 1 values.
_LAGS = np.arange(POINTS, 0, -1)
_PREDICTORS = -((-1.0) ** _LAGS) * comb(np.arange(1, POINTS + 1)[:, None], _LAGS)
# A guess this near the root needs one Newton update, and no check of the result.
_NEAR = 1e-12
# From further off, in units of _NEAR squared, an old matrix may lead astray.
_FAR = 1e16
_QUICK_UPDATES = 4
_SPARE_UPDATES = 12
_INVERTED_SIZE = 16


class BlockStepper:
    """Fills in `values`, whose rows are u at POINTS earlier nodes and then in a block.

    One product of a table with the values so far gives all that a step needs: its
    left-hand side, the guess of u, and the arguments of f. A kept Newton matrix then
    corrects the guess. Only where that fails does the careful iteration run.
    """

    def __init__(self, equations: Convolution, values: Array) -> None:
        self._equations, self._values = equations, values
        self._system = equations.collocation.system
        self._careful = StepSolver(equations.collocation)
        self._lead = np.broadcast_to(equations.kernels[:, 0], values.shape[1]).copy()
        self._known = [values[:k] for k in range(POINTS, len(values))]
        self._rows = list(values[POINTS:])
        # Entry [k, r, i] is the weight of a value in result r for component i.
        kernels, shifts = equations.kernels, equations.collocation.distinct
        self._table = np.zeros((len(values), 2 + len(shifts), len(kernels)))
        self._memory = np.zeros((len(values), len(kernels)))
        self._memory[::-1][: kernels.shape[1] - 1] = kernels[:, 1 : len(values) + 1].T
        self._weights = [self._table[-len(known) :] for known in self._known]
        self._combine: Callable[..., Array] = functools.partial(np.einsum, "kri,ki->ri")
        if len(kernels) == 1:
            self._weights = [weights[..., 0].T for weights in self._weights]
            self._combine = np.dot
        self._use_predictor(0)
        # How the results change with the guess.
        self._slopes = np.ones((2 + len(shifts), len(self._lead)))
        self._slopes[0], self._slopes[2:] = self._lead, 1 - np.array(shifts)[:, None]
        self._solve: Callable[[Array], Array] | None = None
        self._sensitivity = np.ones_like(self._lead)
        self.reached = 0

    def take(self, first: int, start: int, stop: int) -> None:
        """Take steps `start` to `stop` of the block that begins at step `first`."""
        collocation, t, h = self._equations[:3]
        lead, combine, fun = self._lead, self._combine, self._system.fun
        is_linear, shift = self._system.matrix is not None, collocation.distinct[0]
        results = np.empty((self._table.shape[1], len(lead)))
        left, guess, point = results[:3]
        points, has_one_shift = list(results[2:]), len(results) == 3
        self._set_scale(self._values[POINTS + start - 1])
        times, spare = t[first + start : first + stop], _SPARE_UPDATES
        for j, time, offset in zip(
            range(start, stop),
            times - shift * h,
            self._offsets(first, start, stop),
            strict=True,
        ):
            combine(self._weights[j], self._known[j], out=results)
            results += offset
            solve, distance = self._solve, math.inf
            for _ in range(_QUICK_UPDATES):
                if solve is None:
                    break
                if has_one_shift:
                    residual = left - fun(time, point)
                else:
                    residual = left - collocation.fun(t[first + j], h, points)
                scaled = residual * self._sensitivity
                distance = 0.0 if is_linear else scaled.dot(scaled)
                if distance <= 1:
                    np.subtract(guess, solve(residual), out=self._rows[j])
                    break
                if not distance < _FAR:
                    break
                results -= self._slopes * solve(residual)
                spare -= 1
                if spare == 0:  # Once a block, renew the matrix and the predictor.
                    break
            if not distance <= 1:
                self._take_carefully(first, j, left - lead * guess, guess)

    def _offsets(self, first: int, start: int, stop: int) -> Array:
        """Return what each step adds to the table's results."""
        offsets = np.zeros((stop - start, self._table.shape[1], len(self._lead)))
        offsets[:, 0] = self._equations.past[:, first + start : first + stop].T
        # The values before the block are in `past` already, but the table has them too.
        lags = np.arange(POINTS) - np.arange(POINTS + start, POINTS + stop)[:, None]
        offsets[:, 0] -= np.einsum(
            "jki,ki->ji", self._memory[lags], self._values[:POINTS]
        )
        offsets[:, 2:] = self._system.y0
        return offsets

    def _take_carefully(self, first: int, j: int, past: Array, guess: Array) -> None:
        self.reached, careful = j, self._careful
        t, h = self._equations.t[first + j], self._equations.h
        recent, d = self._values[j : j + POINTS], len(guess)
        if d <= _INVERTED_SIZE:
            careful.matrix = None  # A fresh one costs little, and saves updates.
        u = self._rows[j]
        u[:] = careful.step(t, h, self._lead, past, recent[-1], guess)
        if careful.matrix is not None:
            solve = careful.matrix.solve
            self._solve = solve(np.eye(d)).dot if d <= _INVERTED_SIZE else solve
        self._set_scale(u)
        if self._system.matrix is None:
            # The degree that would have done best, or a lower one that is as good.
            misses = np.abs(_PREDICTORS.dot(recent) - u).dot(self._sensitivity)
            self._use_predictor(int((misses * 1.5 ** np.arange(POINTS)).argmin()))

    def _set_scale(self, u: Array) -> None:
        """Set the inverse of the largest residual that counts as near."""
        size = np.abs(u) + np.abs(self._system.y0)
        if self._careful.matrix is not None:
            size += self._careful.matrix.floor
        self._sensitivity = 1 / (_NEAR * np.abs(self._lead) * size + 1e-290)

    def _use_predictor(self, degree: int) -> None:
        table, predictor = self._table, _PREDICTORS[degree, :, None]
        table[:, 0] = self._memory
        table[-POINTS:, 0] += predictor * self._equations.kernels[:, 0]
        table[-POINTS:, 1] = predictor
        for row, shift in enumerate(self._equations.collocation.distinct, 2):
            table[-POINTS:, row] = (1 - shift) * predictor
            table[-1, row] += shift
