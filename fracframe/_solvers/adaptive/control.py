"""Choosing the length of the next step from the errors of the last ones."""

from __future__ import annotations

import math

from fracframe._solvers.adaptive.radau import STAGES

TARGET = 0.2  # The error that a step aims at, over the tolerance.
_EXPONENT = 1 / (STAGES + 1)
_MAX_GROWTH = 10.0


class StepControl:
    """Proposes steps from one start on. Errors are given over the tolerance.

    Parameters
    ----------
    order : float
        The lowest order; the first step's error falls at least like h**order.
    earliest : float
        The time since the start from which the solution must be accurate.
    sticky : bool
        Whether a new length is costly, so that a small gain is not worth it.
    """

    def __init__(self, order: float, earliest: float, sticky: bool) -> None:
        self._order, self._earliest, self._sticky = order, earliest, sticky
        self._ideal = 0.0  # The length at which the last step would have met TARGET.
        self._rejected = math.inf, math.inf
        self.rejections = 0

    def accept(self, h: float, error: float, elapsed: float) -> float:
        """Return the step after one of length h that began at `elapsed`."""
        ideal = h * (TARGET / max(error, 1e-12)) ** _EXPONENT
        following = ideal
        if self._ideal:
            # Near a start the steps grow in proportion to the time; elsewhere only a
            # falling trend is trusted.
            following *= max(0.7, min(ideal / self._ideal, 1 + h / elapsed))
        limit = 1.0 if self.rejections and elapsed > h else _MAX_GROWTH
        following = max(0.2 * h, min(following, limit * h))
        self._ideal, self.rejections = ideal, 0
        return h if self._sticky and h < following < 1.3 * h else following

    def reject(self, h: float, error: float, elapsed: float) -> float:
        """Return a shorter step. The error is infinite if the step had no solution."""
        self.rejections += 1
        (last_h, last_error), self._rejected = self._rejected, (h, error)
        if error == math.inf:
            if elapsed == 0:
                return h * 0.1**self.rejections
            return h * (0.5 if self.rejections == 1 else 0.2)
        if elapsed > 0:
            exponent = _EXPONENT if self.rejections == 1 else 3 * _EXPONENT
            return h * max(0.1, (TARGET / error) ** exponent)
        power = self._order
        if last_error < math.inf and h < last_h:
            power = max(power, math.log(last_error / error) / math.log(last_h / h))
        gain = max(TARGET / error, 1e-16)
        return float(max(h * gain ** (1 / power), min(h, self._earliest) * gain))
