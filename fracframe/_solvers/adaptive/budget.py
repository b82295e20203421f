"""The cap on the number of steps."""

from __future__ import annotations

from fracframe._errors import SolverError
from fracframe._problems.system import System
from fracframe._solvers.adaptive.clock import Clock

_WINDOW = 2000
_REMEDY = (
    "raise it or the tolerance, unless jac is wrong, the right-hand side is noisy, or "
    "the solution is caught at a jump of it"
)


class Budget:
    """Fails a solve at the cap, or as soon as it has stalled far short of the end."""

    def __init__(self, system: System, max_steps: int) -> None:
        self._system, self._max_steps = system, max_steps
        self._n_steps = self._rejected = 0
        self._time = system.t_span[0]

    def spend(self, clock: Clock) -> None:
        self._n_steps += 1
        if self._n_steps > self._max_steps:
            raise SolverError(
                f"it reached the cap of max_steps={self._max_steps}; {_REMEDY}"
            )
        if self._n_steps % _WINDOW:
            return
        time, rejected = clock.origin + clock.elapsed, self._system.stats["n_rejected"]
        progress = time - self._time
        is_erratic = rejected - self._rejected > _WINDOW / 5
        self._time, self._rejected = time, rejected
        # Smooth short steps may yet lengthen, so they get the benefit of the doubt.
        reach = progress * self._max_steps / _WINDOW * (1 if is_erratic else 100)
        # Before the earliest output, sound steps grow in proportion to the time.
        stalled = (0.75 if clock.elapsed < clock.earliest else 0.05) * clock.elapsed
        if progress < stalled and time + reach < self._system.t_span[1]:
            raise SolverError(
                f"its steps have shrunk to {progress / _WINDOW:.1e}, too short for the "
                f"cap of max_steps={self._max_steps}; {_REMEDY}"
            )
