"""Choosing, taking and judging steps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import polynomial

from fracframe._errors import SolverError
from fracframe._numerics import linear
from fracframe._numerics.interpolation import Piecewise
from fracframe._numerics.linear import StepFailure
from fracframe._problems.system import System
from fracframe._solvers.adaptive import accuracy
from fracframe._solvers.adaptive.accuracy import EPSILON, Tolerance
from fracframe._solvers.adaptive.jumps import find_jump
from fracframe._solvers.adaptive.memory import Memory
from fracframe._solvers.adaptive.radau import (
    NODES,
    NODES_FROM_START,
    STAGES,
    StepPolynomial,
)
from fracframe._solvers.adaptive.stages import Stages
from fracframe._solvers.recorder import Segment
from fracframe._validation import Array

# As fractions of the whole interval:
_EARLIEST_OUTPUT = 1e-12
_FIRST_STEP = 1e-4
_SMALLEST_STEP = 1e-280

_TARGET = 0.2  # The error that a step aims at, over the tolerance.
_MAX_FORCED_STEPS = 100
# A quadratic through the last step's values, about its end, guesses the next.
_TREND = np.linalg.pinv(polynomial.polyvander(NODES_FROM_START - 1, 2)[:, 1:]).T
_TREND_POWERS = NODES ** np.array([[1], [2]])


class Stepper:
    """Integrates from one jump to the next, with time counted from the last jump.

    The solution behaves like a power of that time, so the first steps are far shorter
    than the spacing of floats at the jump itself.
    """

    def __init__(
        self, system: System, tolerance: Tolerance, max_step: float, max_steps: int
    ) -> None:
        self._system, self._tolerance = system, tolerance
        self._span = system.t_span[1] - system.t_span[0]
        self._max_step, self._max_steps = max_step, max_steps
        self._memory, self._stages = Memory(system), Stages(system)
        self._y = system.y0
        self._n_steps = 0

    def run(self) -> Iterator[Segment]:
        origin, end = self._system.t_span
        for stop in (*self._system.breakpoints, end):
            while origin < stop:
                self._restart(origin, stop)
                yield from self._advance()
                origin = self._stop

    def _restart(self, origin: float, stop: float) -> None:
        self._origin, self._stop = origin, stop
        self._elapsed = 0.0
        self._values: Array | None = None  # Of the last step, which had this length:
        self._last_h = self._last_error = 0.0
        self._time_is_coarse = False
        earliest = _EARLIEST_OUTPUT * self._span
        if (t_eval := self._system.t_eval) is not None and t_eval[-1] > origin:
            first = t_eval[np.searchsorted(t_eval, origin, side="right")]
            earliest = min(earliest, first - origin)
        self._earliest = max(min(earliest, stop - origin), math.ulp(origin) / 2)

    def _advance(self) -> Iterator[Segment]:
        """Step up to the next jump, which may turn out to be nearer than was known."""
        h = _FIRST_STEP * self._span
        shown, hidden = self._origin, Piecewise()
        rejections = forced = 0
        while shown < self._stop:
            remaining = (self._stop - self._origin) - self._elapsed
            floor = max(16 * EPSILON * self._elapsed, _SMALLEST_STEP * self._span)
            h = max(min(h, self._max_step), floor)
            at_floor, is_last = h == floor, 1.05 * h >= remaining
            h = remaining if is_last else min(h, remaining / 2)
            try:
                values, f, error = self._attempt(h)
            except StepFailure as cause:
                if at_floor:
                    raise self._stuck(str(cause)) from None
                error = np.inf
            if error > 1 and not at_floor:
                self._system.stats["n_rejected"] += 1
                rejections += 1
                h = self._after_rejection(h, error, rejections)
                continue
            # A jump that depends on y can only be crossed with the shortest steps.
            forced = forced + 1 if error > 1 else max(0, forced - 1)
            if forced > _MAX_FORCED_STEPS or (forced and self._elapsed == 0):
                raise self._stuck("the error stays above the tolerance")

            step = StepPolynomial(self._origin, self._elapsed, h, values)
            following = self._next_step(h, error, grow=not rejections)
            self._accept(h, values, f, error)
            h, rejections = following, 0
            time = self._stop if is_last else self._last_float()
            if time == shown:
                continue
            if not is_last and self._elapsed < self._earliest:
                hidden.append(time, step)  # Too early to be within the tolerance.
                continue
            exact = is_last or time - self._origin == self._elapsed
            y = self._y if exact else step(np.array([time]))[:, 0]
            if hidden:
                hidden.append(time, step)
            yield Segment(time, y, hidden or step)
            shown, hidden = time, Piecewise()

    def _attempt(self, h: float) -> tuple[Array, Array, float]:
        """Return y from the start on, f at the stages, and the error over tolerance."""
        stages, tolerance, y = self._stages, self._tolerance, self._y
        times = self._times(h * NODES)
        past = self._memory.at_stages(h)
        guess = y[:, None].repeat(STAGES, axis=1)
        if self._values is not None:
            ratio = h / self._last_h
            trend = (self._values - y[:, None]).dot(_TREND)
            guess += (trend * (ratio, ratio**2 if ratio < 2 else 0)).dot(_TREND_POWERS)
        stage_values, f = stages.solve(times, h, past, guess, self._newton_tolerance)
        values = np.concatenate([y[:, None], stage_values], axis=1)
        if self._elapsed == 0:
            # Not at the jump itself, where f may be singular or from the wrong side.
            self._f = self._system.fun(self._times(np.array([1e-6 * h]))[0], y)
        error = accuracy.step_error(stages, values, f, self._f)
        allowed = tolerance.allowed(stage_values)
        ratio = (error / allowed).max()
        if not ratio < np.inf:
            raise StepFailure("the right-hand side or the solution is NaN or infinite")
        if self._elapsed + h < self._earliest and ratio > 1:
            growth = linear.scale_rows(stages.gain[:, 0], stages.jacobian)
            if linear.grows_faster_than(0.9, growth, self._system.alpha.min()):
                return values, f, np.inf  # Errors fade only if the solution is tame.
        if self._elapsed + h < self._earliest:
            allowed = allowed * tolerance.relaxation(self._elapsed + h, self._earliest)
        if ratio > 1 or self._time_is_coarse or (allowed < self._noise_bound()).any():
            error = self._without_noise(error, allowed, times, stage_values)
        return values, f, float((error / allowed).max())

    def _times(self, offsets: Array) -> Array:
        """Return times strictly between the jumps, so that f is taken from one side."""
        times: Array = self._origin + (self._elapsed + offsets)
        low = math.nextafter(self._origin, math.inf)
        if times[0] < low or times[-1] >= self._stop:
            times = times.clip(low, math.nextafter(self._stop, -math.inf))
        return times
