"""The error of a solution, from how it changes as the steps are doubled."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from fracframe._solvers.solution import Solution
from fracframe._validation import Array

_SAFETY = 1.25
# A change this far below the tolerance is rounding error, which has no order.
_NEGLIGIBLE = 1e-4


class _Change(NamedTuple):
    """The difference of two solutions: over the tolerance, where, and in absolute."""

    ratio: float
    time: float
    size: float


class Estimate:
    """The error of the last solution: its `ratio` to the tolerance, worst at `time`."""

    def __init__(self, rtol: float, atol: Array, start: float) -> None:
        self._rtol, self._atol, self._start = rtol, atol[:, None] + 1e-300, start
        self._calls = {"nfev": 0, "njev": 0}
        self.reset()

    def reset(self) -> None:
        self._last: list[Solution] = []
        self._changes: list[float] = []
        self._orders = np.zeros(2)
        self.ratio = self._error = math.inf
        self.order, self.time = 0.0, math.nan

    def count(self, solution: Solution) -> Solution:
        for name in self._calls:
            self._calls[name] += solution.stats.get(name, 0)
        return solution

    def add(self, fine: Solution) -> None:
        """Take in the next solution."""
        coarse, self._last = self._last, [self.count(fine)]
        if not coarse:
            return
        change = self._compare(coarse[0], fine)
        self._changes.append(change.ratio)
        self.time = change.time
        if len(self._changes) < 3:
            return
        changes = np.array(self._changes[-3:])
        self._orders = -np.diff(np.log2(changes))
        self.order = float(self._orders.min())
        if changes[1:].max() < _NEGLIGIBLE and self.order < 0.5:
            factor, self.order = 1.0, math.inf
        elif self.order > 0.01:
            # A last change that is small by luck is replaced by the one expected.
            luck = 2 ** min(self._orders[1] - self.order, 1000)
            factor = _SAFETY * float(luck) / (2 ** min(self.order, 12) - 1)
        else:
            self.ratio = self._error = math.inf
            return
        self.ratio, self._error = factor * change.ratio, factor * change.size

    def confirm(self, witness: Solution) -> None:
        """Withdraw the estimate unless a solution on another grid bears it out."""
        pair = sorted([witness, *self._last], key=lambda solution: len(solution.t))
        change = self._compare(*pair)
        if change.ratio > 1 + 10 * self._changes[-1]:
            self.ratio = self._error = math.inf
            self.time = change.time

    def solution(self) -> Solution:
        """Return the last solution, with the estimate in its stats."""
        stats = {**self._last[0].stats, **self._calls}
        stats.update(error_estimate=self._error, observed_order=self.order)
        return attrs.evolve(self._last[0], stats=stats)

    def is_hopeless(self, refinement: float) -> bool:
        """Tell whether a settled order would miss even if it were twice as high."""
        low, high = np.sort(self._orders)
        is_settled = low > 0.01 and high < 1.2 * low and self.ratio < math.inf
        return bool(is_settled and math.log(self.ratio, refinement + 1) > 2 * high)

    def _compare(self, coarse: Solution, fine: Solution) -> _Change:
        changes = [_Change(1e-300, self._start, 0.0)]
        # A terminal event ends each solution at a time of its own.
        t = coarse.t[coarse.t <= fine.t.max(initial=-np.inf)]
        if len(t):
            y = np.atleast_2d(fine(t))
            changes.append(self._change(t, y - coarse.y[..., : len(t)], y, self._atol))
        for rough, t in zip(coarse.t_events or (), fine.t_events or (), strict=True):
            if len(rough) != len(t):
                changes.append(_Change(1e300, float(max([*rough, *t])), math.inf))
            elif len(t):
                shifts, atol = (t - rough)[None], self._atol.max()
                changes.append(self._change(t, shifts, t - self._start, atol))
        return max(changes)._replace(size=max(change.size for change in changes))

    def _change(
        self, t: Array, difference: Array, value: Array, atol: Array
    ) -> _Change:
        size = np.abs(difference)
        with np.errstate(over="ignore"):
            ratios = (size / (atol + self._rtol * np.abs(value))).max(axis=0)
        worst = ratios.argmax()
        return _Change(
            min(float(ratios[worst]), 1e300), float(t[worst]), float(size.max())
        )
