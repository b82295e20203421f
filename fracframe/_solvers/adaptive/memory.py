"""The integral over all finished steps, held in decaying modes."""

from __future__ import annotations

import numpy as np

from fracframe._numerics import exponentials
from fracframe._problems.system import System
from fracframe._solvers.adaptive.radau import MOMENTS, NODES
from fracframe._validation import Array


class Memory:
    """Gives y0 + I^alpha f, taken over the finished steps, at the stages of the next.

    Only the modes that outlive the gap to a step's first stage are held. Faster ones
    remember nothing but the last step, so they are rebuilt from it when needed.
    """

    def __init__(self, system: System) -> None:
        self._y0 = system.y0
        self._span = system.t_span[1] - system.t_span[0]
        self._orders, self._order_index = np.unique(system.alpha, return_inverse=True)
        # An ordinary equation needs no memory, and so keeps its digits as it decays.
        self._ordinary = np.flatnonzero(system.alpha == 1)
        self._y = system.y0
        self._state = np.zeros((len(system.y0), 0))
        self._last_step = 1.0, np.zeros((len(system.y0), len(NODES)))
        self._grow_tables(256)

    def at_stages(self, h: float) -> Array:
        """Return shape (n, stages) for a step of length h."""
        if len(self._ordinary) == len(self._y0):
            return self._y[:, None].repeat(len(NODES), axis=1)
        count = self._hold_modes_for(h)
        self._decay = np.exp(self._exponents[:count] * (h / self._span))
        self._weighted = self._state[:, :count] * self._weights[:, :count]
        past: Array = self._weighted @ self._decay + self._y0[:, None]
        if len(self._ordinary):
            past[self._ordinary] = self._y[self._ordinary, None]
        return past

    def magnitude(self) -> Array:
        """Return the size of the terms that `at_stages` last summed."""
        if len(self._ordinary) == len(self._y0):
            return np.abs(self._y)
        size: Array = np.abs(self._weighted) @ self._decay[:, 0] + np.abs(self._y0)
        size[self._ordinary] = np.abs(self._y[self._ordinary])
        return size

    def advance(self, h: float, f: Array, y: Array) -> None:
        """Take in the step last passed to `at_stages`, with f at its stages."""
        self._y = y
        if len(self._ordinary) < len(self._y0):
            count = len(self._decay)
            self._last_step = h / self._span, f
            decayed = self._state[:, :count] * self._decay[:, -1]
            self._state = decayed + self._from_last_step(0, count)

    def _from_last_step(self, first: int, stop: int) -> Array:
        h, f = self._last_step
        modes: Array = (h * f) @ MOMENTS(self._rates[first:stop] * h).T
        return modes

    def _hold_modes_for(self, h: float) -> int:
        count = exponentials.mode_count(NODES[0] * h / self._span)
        if count > len(self._rates):
            self._grow_tables(count + 8)
        if count > (held := self._state.shape[1]):
            self._state = np.hstack([self._state, self._from_last_step(held, count)])
        return count

    def _grow_tables(self, count: int) -> None:
        self._rates = exponentials.mode_rates(count)
        self._exponents = -np.outer(self._rates, NODES)
        weights = np.array(
            [exponentials.mode_weights(a, count) * self._span**a for a in self._orders]
        )
        self._weights = weights[self._order_index] if len(weights) > 1 else weights
