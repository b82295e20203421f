"""Trying one step, and judging its error."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from fracframe._numerics import linear
from fracframe._numerics.linear import StepFailure
from fracframe._problems.system import System
from fracframe._solvers.adaptive import accuracy
from fracframe._solvers.adaptive.accuracy import Tolerance
from fracframe._solvers.adaptive.clock import Clock
from fracframe._solvers.adaptive.control import TARGET
from fracframe._solvers.adaptive.memory import Memory
from fracframe._solvers.adaptive.radau import NODES, NODES_FROM_START, STAGES
from fracframe._solvers.adaptive.stages import Stages
from fracframe._solvers.branches import bends_once, nearest_root
from fracframe._validation import Array

# A quadratic through the last step's values, about its end, guesses the next.
_TREND = np.linalg.pinv(polynomial.polyvander(NODES_FROM_START - 1, 2)[:, 1:]).T
_TREND_POWERS = NODES ** np.array([[1], [2]])
# Up to this share of the interval, noise may be a singular start seen in few floats.
_SETTLED = 1e-3
_SHORT = 1e-5


class Trials:
    """The state of the solution, and the step last tried from it."""

    def __init__(self, system: System, tolerance: Tolerance) -> None:
        self._system, self._tolerance = system, tolerance
        self._span = system.t_span[1] - system.t_span[0]
        self._memory, self._stages = Memory(system), Stages(system, tolerance)
        self.is_large = self._stages.is_large
        self.y = system.y0
        self._was_rough = False
        self._trend, self._last_h = np.zeros((len(self.y), 2)), math.inf

    def attempt(self, clock: Clock, h: float, is_shortest: bool) -> float:
        """Solve a step, and return its error over the tolerance."""
        stages, tolerance, y = self._stages, self._tolerance, self.y
        if clock.elapsed == 0:
            # Not at the jump itself, where f may be singular or from the wrong side.
            soon = clock.times(np.array([min(1e-6 * h, 0.1 * clock.earliest)]))[0]
            self._f_start = self._system.fun(soon, y)
        times = clock.times(h * NODES)
        fun = self._stage_function(clock, h, times)
        past = self._memory.at_stages(h)
        guess = self._guess(clock, h, past, is_shortest)
        try:
            inner, self._f = stages.solve(fun, times, h, past, guess)
        except StepFailure:
            if h > _SHORT * clock.elapsed:
                raise
            # Next to a jump in y, differences give a Jacobian that is worse than none,
            # and across it the equations may have no root.
            if is_shortest:
                inner, self._f = stages.explicit(fun, past, guess)
                self._values = np.concatenate([y[:, None], inner], axis=1)
                return math.inf
            inner, self._f = stages.solve(fun, None, h, past, guess)
        self._values = np.concatenate([y[:, None], inner], axis=1)

        error = accuracy.step_error(stages, self._values, self._f, self._f_start)
        # Near a start, y can grow by decades within a step.
        reached = clock.elapsed + h
        is_steep = clock.elapsed < h and reached >= clock.earliest
        allowed = tolerance.allowed(inner, y if is_steep else None)
        ratio = float((error / allowed).max())
        if not ratio < math.inf:
            raise StepFailure("the right-hand side or the solution is NaN or infinite")
        if reached < clock.earliest:
            # Errors fade only if the solution is tame, and on the right branch.
            if ratio > 1 and (
                self._outruns_step()
                or (not is_shortest and self._may_have_leapt(times[-1], allowed))
            ):
                return math.inf
            allowed = allowed * tolerance.relaxation(clock.earliest / reached, y)
            ratio = float((error / allowed).max())
        elif not is_shortest and self._has_seed(allowed) and self._outruns_step():
            return math.inf
        # Noise does not shrink with the step, so it shows as errors that stay high.
        is_suspect, self._was_rough = self._was_rough, ratio > TARGET
        if is_suspect and ratio > TARGET:
            noise = self._noise(clock, h, times)
            ratio = max(float(((error - noise) / allowed).max()), TARGET / 10)
            if ratio <= 1 and clock.elapsed > _SETTLED * self._span:
                tolerance.require_above(np.minimum(error, noise), allowed, times[0])
        return ratio

    def accept(self, h: float) -> Array:
        """Move on by the step last tried; return y at its start and its stages."""
        values = self._values
        self.y, self._f_start = values[:, -1], self._f[:, -1]
        self._memory.advance(h, self._f, self.y)
        self._trend, self._last_h = (values - values[:, -1:]).dot(_TREND), h
        return values

    def is_tame(self, clock: Clock) -> bool:
        """Tell a step over a jump, which changes y little, from one over a pole."""
        change = np.abs(self._values - self.y[:, None]).max()
        return clock.elapsed > 0 and change < 0.2 * self._memory.magnitude().max()

    def _guess(self, clock: Clock, h: float, past: Array, is_shortest: bool) -> Array:
        system, y = self._system, self.y
        if is_shortest and clock.elapsed < 100 * h:
            # At a small order, even the shortest first steps can be stiff ones.
            t = clock.times(np.array([h]))[0]
            root = nearest_root(system, t, h**-system.alpha, past[:, -1], y)
            y = y if root is None else root
        elif clock.elapsed > 0:
            ratio = h / self._last_h
            trend = self._trend * (ratio, ratio**2 if ratio < 2 else 0)
            return np.asarray(y[:, None] + trend.dot(_TREND_POWERS))
        return y[:, None].repeat(STAGES, axis=1)

    def _may_have_leapt(self, t: float, allowed: Array) -> bool:
        start, end = self.y, self._values[:, -1]
        lead = 1 / self._stages.gain[:, 0]
        return (np.abs(end - start) > allowed).any() and bends_once(
            self._system, t, lead, start, end
        )

    def _has_seed(self, allowed: Array) -> bool:
        """Look for a growing value so small that a step could damp it out unseen."""
        is_tiny = np.abs(self.y) < 100 * allowed
        return bool(is_tiny.any() and (self.y * self._f_start)[is_tiny].max() > 0)

    def _outruns_step(self) -> bool:
        growth = linear.scale_rows(self._stages.gain[:, 0], self._stages.jacobian)
        return linear.grows_faster_than(0.9, growth, self._system.alpha.min())

    def _stage_function(
        self, clock: Clock, h: float, times: Array
    ) -> Callable[[Array], Array]:
        """Return f at the stages. Far from time 0, they lie between two floats."""
        fun = self._system.fun
        if math.ulp(clock.origin) <= self._tolerance.rtol * h or clock.origin == 0:
            return lambda y: fun(times, y)
        others = clock.neighbours(times)
        missing = (clock.elapsed + h * NODES) - (times - clock.origin)
        share = missing / (others - times)

        def interpolated(y: Array) -> Array:
            f = fun(times, y)
            result: Array = f + share * (fun(others, y) - f)
            return result

        return interpolated

    def _noise(self, clock: Clock, h: float, times: Array) -> Array:
        """Return the error that the rounding of y and of the time explains."""
        stages, y = self._stages, self._values[:, 1:]
        noise = accuracy.rounding_noise(stages, y, self._memory.magnitude())
        if math.ulp(times[-1]) > self._tolerance.rtol * h:
            # A formula such as cos(3 t) is rough on the scale of the floats.
            later = clock.neighbours(times)
            latest = clock.neighbours(later)
            f0, f1, f2 = (self._system.fun(t, y) for t in (times, later, latest))
            rough = np.abs(f0 - 2 * f1 + f2)[:, latest > later].max(axis=1, initial=0)
            noise += np.abs(stages.response(np.nan_to_num(rough))).max(axis=1)
        return noise
