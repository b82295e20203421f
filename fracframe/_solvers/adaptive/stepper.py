"""Taking steps from one jump of the right-hand side to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fracframe._errors import SolverError
from fracframe._numerics.interpolation import Piecewise
from fracframe._numerics.linear import StepFailure
from fracframe._problems.system import System
from fracframe._solvers.adaptive.accuracy import EPSILON, Tolerance
from fracframe._solvers.adaptive.budget import Budget
from fracframe._solvers.adaptive.clock import Clock
from fracframe._solvers.adaptive.control import StepControl
from fracframe._solvers.adaptive.jumps import find_jump
from fracframe._solvers.adaptive.radau import StepPolynomial
from fracframe._solvers.adaptive.trial import Trials
from fracframe._solvers.recorder import Segment

# As fractions of the whole interval:
_FIRST_STEP = 1e-4
_SMALLEST_STEP = 1e-280

_MAX_FORCED_STEPS = 100


class Stepper:
    """Integrates a system, starting afresh at each jump that is named or found."""

    def __init__(
        self, system: System, tolerance: Tolerance, max_step: float, max_steps: int
    ) -> None:
        self._system = system
        self._span = system.t_span[1] - system.t_span[0]
        self._max_step, self._budget = max_step, Budget(system, max_steps)
        self._trials = Trials(system, tolerance)

    def run(self) -> Iterator[Segment]:
        origin, end = self._system.t_span
        for stop in (*self._system.breakpoints, end):
            while origin < stop:
                clock = Clock(self._system, origin, stop)
                yield from self._advance(clock)
                origin = clock.stop

    def _advance(self, clock: Clock) -> Iterator[Segment]:
        """Step up to the next jump, which may turn out to be nearer than was known."""
        trials = self._trials
        order = float(self._system.alpha.min())
        control = StepControl(order, clock.earliest, sticky=trials.is_large)
        h = _FIRST_STEP * self._span
        shown, hidden = clock.origin, Piecewise()
        forced = 0
        while shown < clock.stop:
            floor = max(16 * EPSILON * clock.elapsed, _SMALLEST_STEP * self._span)
            h, remaining = min(h, self._max_step), clock.remaining()
            at_floor, h = h <= floor, max(h, floor)
            is_last = min(1.05 * h, max(h, self._max_step)) >= remaining
            h = remaining if is_last else min(h, remaining / 2)
            try:
                error = trials.attempt(clock, h, at_floor)
            except StepFailure as cause:
                if at_floor:
                    raise self._stuck(clock, str(cause)) from None
                error = math.inf
            if error > 1 and not at_floor:
                h = self._reject(clock, control, h, error)
                continue
            # A jump that depends on y can only be crossed with the shortest steps.
            forced = forced + 1 if error > 1 else max(0, forced - 1)
            if forced > _MAX_FORCED_STEPS or (error > 1 and not trials.is_tame(clock)):
                raise self._stuck(clock, "the error stays above the tolerance")

            self._budget.spend(clock)
            values = trials.accept(h)
            step = StepPolynomial(clock.origin, clock.elapsed, h, values)
            following = control.accept(h, error, clock.elapsed)
            clock.elapsed, h = clock.elapsed + h, following
            time = clock.stop if is_last else clock.last_float()
            if time == shown:
                continue
            if not is_last and clock.elapsed < clock.earliest:
                hidden.append(time, step)  # Too early to be within the tolerance.
                continue
            exact = is_last or time - clock.origin == clock.elapsed
            y = values[:, -1] if exact else step(np.array([time]))[:, 0]
            if hidden:
                hidden.append(time, step)
            yield Segment(time, y, hidden or step)
            shown, hidden = time, Piecewise()

    def _reject(
        self, clock: Clock, control: StepControl, h: float, error: float
    ) -> float:
        """Return the step to try next, after looking for a jump in a hopeless one."""
        self._system.stats["n_rejected"] += 1
        if clock.elapsed > 0 and (control.rejections == 1 or 30 < error < math.inf):
            low, high = clock.times(np.array([0, h])).tolist()
            y = self._trials.y
            jump = find_jump(lambda t: self._system.fun(t, y), low, high)
            if jump is not None and jump - clock.origin > clock.elapsed:
                clock.stop = jump
                return clock.remaining()
        return control.reject(h, error, clock.elapsed)

    def _stuck(self, clock: Clock, cause: str) -> SolverError:
        return SolverError(
            f"{cause}, however short the step. The solution, of size "
            f"{np.abs(self._trials.y).max():.3g} there, blows up, leaves the domain of "
            "the right-hand side, or is caught at a jump of it",
            time=clock.origin + clock.elapsed,
        )
