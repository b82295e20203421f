"""Collecting a solver's segments into a solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fracframe._errors import SolverError
from fracframe._numerics.interpolation import STENCIL, LocalPolynomial, Piecewise
from fracframe._problems.system import Layout, System
from fracframe._solvers.events import EventTracker
from fracframe._solvers.solution import Solution
from fracframe._validation import Array

NOT_FINITE = (
    "the solution is no longer finite; it blows up, or the right-hand side is NaN"
)


class Segment(NamedTuple):
    """One or more new nodes of a solution, as `Solver.integrate` yields them.

    Attributes
    ----------
    t : float, or ndarray of shape (k,)
        Increasing times. The initial value need not be among them.
    y : ndarray of shape (n,), or (n, k)
    interpolant : callable, optional
        Maps m times, from the previous node to the last of `t`, to shape (n, m). The
        default is the polynomial through the six nearest nodes. Solutions can be
        pickled if their interpolants can.
    """

    t: Any
    y: Array
    interpolant: Callable[[Array], Array] | None = None


class Recorder:
    """Checks each segment, and keeps of it what the caller asked for."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._layout = system._layout
        self.time, self._end = system.t_span
        self._slack = 4 * float(np.spacing(max(abs(self.time), abs(self._end))))
        self._recent = np.array([self.time]), system.y0[:, None]
        self._n_steps = 0
        self._pieces = Piecewise()
        self._events = EventTracker(system) if system._problem.events else None
        t_eval = system.t_eval
        self._t = [
            np.array([self.time]) if t_eval is None else t_eval[t_eval <= self.time]
        ]
        self._y = [self._layout.extract(system.y0[:, None].repeat(len(self._t[0]), 1))]
        self._kept = len(self._t[0])

    def add(self, segment: Segment) -> bool:
        """Record a segment, and return whether an event has ended the solve."""
        t, y, interpolant = self._unpack(segment)
        failed_at = None
        if not np.isfinite(y).all():
            count = np.argmin(np.isfinite(y).all(axis=0))
            failed_at, t, y, interpolant = t[count], t[:count], y[:, :count], None
        if len(t) and self._record(t, y, interpolant):
            return True
        if failed_at is not None:
            raise SolverError(NOT_FINITE, time=failed_at)
        return False

    def solution(self) -> Solution:
        y = np.concatenate(self._y, axis=1)
        t_events, y_events = (
            (None, None) if self._events is None else self._events.found()
        )
        dense = self._system.t_eval is None
        return Solution(
            np.concatenate(self._t),
            y[0] if self._layout.is_scalar else y,
            {"n_steps": self._n_steps, **self._system.stats},
            t_events,
            y_events,
            _Presented(self._pieces, self._layout) if dense else None,
        )

    def _unpack(self, segment: Segment) -> Segment:
        """Return a checked copy, without the nodes that do not advance the time."""
        t, y, interpolant = Segment(*segment)
        t, y = np.array(t, dtype=float, ndmin=1), np.array(y)
        y = y[:, None] if y.ndim == 1 and len(t) == 1 else y
        if y.shape != (len(self._system.y0), len(t)) or y.dtype.kind == "c":
            raise ValueError(
                f"integrate yielded y of shape {y.shape} and type {y.dtype} for "
                f"{len(t)} time(s); it must be real, of shape "
                f"{(len(self._system.y0), len(t))}"
            )
        is_inside = len(t) and self.time < t[0] and t[-1] < self._end - self._slack
        if is_inside and (len(t) == 1 or (t[1:] > t[:-1]).all()):
            return Segment(t, y, interpolant)
        if not (np.diff(t, prepend=self.time, append=self._end) >= -self._slack).all():
            raise ValueError("integrate must yield times that increase within t_span")
        t[-1:][t[-1:] >= self._end - self._slack] = self._end
        advances = (t > self.time) & (np.diff(t, append=np.inf) > 0)
        if not advances.all():
            t, y = t[advances], y[:, advances]
        return Segment(t, y, interpolant)

    def _record(
        self, t: Array, y: Array, interpolant: Callable[[Array], Array] | None
    ) -> bool:
        self._n_steps += len(t)
        nodes = np.concatenate([self._recent[0], t])
        values = np.concatenate([self._recent[1], y], axis=1)
        self._recent = nodes[1 - STENCIL :], values[:, 1 - STENCIL :]
        interpolant = interpolant or LocalPolynomial(nodes, values)
        stop = None
        if self._events is not None:
            stop = self._events.scan(self.time, t, y, interpolant)
        if stop is not None:
            last = np.array([stop] if stop > self.time else [])
            y = np.hstack([y[:, t < stop], interpolant(last)])
            t = np.concatenate([t[t < stop], last])
        self.time = float(t[-1]) if stop is None else stop

        t_eval = self._system.t_eval
        if t_eval is None:
            self._pieces.append(self.time, interpolant)
        else:
            reached = np.inf if self.time == self._end else self.time
            t = t_eval[self._kept : np.searchsorted(t_eval, reached, side="right")]
            if len(t) == 0:
                return stop is not None
            y = interpolant(np.minimum(t, self.time))
        self._kept += len(t)
        self._t.append(t)
        self._y.append(self._layout.extract(y))
        return stop is not None


class _Presented:
    """An interpolant of a system's unknowns, restricted to the user's components."""

    def __init__(self, interpolant: Piecewise, layout: Layout) -> None:
        self._interpolant = interpolant
        self._layout = layout

    def __call__(self, t: Array) -> Array:
        return self._layout.present(self._interpolant(t))
