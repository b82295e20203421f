"""Locating the zeros of event functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fracframe import _validation as check
from fracframe._errors import SolverError
from fracframe._problems.system import System
from fracframe._validation import Array

# One long step can hold two zeros, so a lone step is searched in this many parts.
_PARTS = 16


class EventTracker:
    """Follows the sign of each event function from segment to segment."""

    def __init__(self, system: System) -> None:
        self._layout = system._layout
        self._args = system._problem.args
        self._events = system._problem.events or ()
        self._times: list[list[float]] = [[] for _ in self._events]
        self._states: list[list[Array]] = [[] for _ in self._events]
        self._start = system.t_span[0], system.y0
        # The sign at the last point, and whether it has been 0 since the start.
        self._signs: list[float] = []
        self._resting: list[bool] = []

    def scan(
        self, start: float, t: Array, y: Array, interpolant: Callable[[Array], Array]
    ) -> float | None:
        """Record the events of a segment; return the time of a terminal one."""
        if not self._signs:
            self._signs = [np.sign(self._value(e, *self._start)) for e in self._events]
            self._resting = [sign == 0 for sign in self._signs]
        if len(t) == 1:
            t = np.linspace(start, t[0], _PARTS + 1)[1:]
            y = np.hstack([interpolant(t[:-1]), y])
        zeros = []
        for index, event in enumerate(self._events):
            values = [self._value(event, *point) for point in zip(t, y.T, strict=True)]
            signs = np.r_[self._signs[index], np.sign(values)]
            self._signs[index] = signs[-1]
            direction = getattr(event, "direction", 0)
            for k in np.flatnonzero(np.diff(signs)):
                resting, self._resting[index] = self._resting[index], False
                if (signs[k + 1] - signs[k]) * direction < 0:
                    continue
                if resting:
                    zeros.append((self._start[0], index, self._start[1]))
                elif signs[k] != 0:  # Otherwise it was counted on arriving at 0.
                    time = self._root(
                        event, interpolant, t[k - 1] if k else start, t[k]
                    )
                    zeros.append((time, index, interpolant(np.array([time]))[:, 0]))
        for time, index, state in sorted(zeros, key=lambda zero: zero[:2]):
            self._times[index].append(time)
            self._states[index].append(self._layout.present(state))
            if len(self._times[index]) == getattr(self._events[index], "terminal", 0):
                return max(time, start)
        return None

    def found(self) -> tuple[list[Array], list[Array]]:
        return [*map(np.array, self._times)], [*map(np.array, self._states)]

    def _root(
        self, event: Any, interpolant: Callable[[Array], Array], low: float, high: float
    ) -> float:
        from scipy.optimize import brentq

        def value(time: float) -> float:
            return self._value(event, time, interpolant(np.array([time]))[:, 0])

        at_low, at_high = value(low), value(high)
        if np.sign(at_low) * np.sign(at_high) >= 0:  # At a node, up to rounding.
            return float(low if abs(at_low) < abs(at_high) else high)
        return float(brentq(value, low, high, xtol=1e-300, maxiter=2000))

    def _value(self, event: Any, t: float, y: Array) -> float:
        value = event(t, self._layout.present(y).copy(), *self._args)
        array = check.numeric_array(value, "the result of an event")
        if array.size != 1 or np.iscomplexobj(array):
            raise ValueError(f"an event must return one real number, got {value!r}")
        if np.isnan(array):
            raise SolverError("an event function returned NaN", time=t)
        return float(array.item())
