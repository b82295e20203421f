"""The implicit solver on a graded grid, with the past held in decaying modes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe import _validation as check
from fracframe._approximations.base import Approximation
from fracframe._approximations.discretization import checked_shift
from fracframe._approximations.irregular import slope_weights
from fracframe._errors import SolverError
from fracframe._numerics import exponentials
from fracframe._numerics.interpolation import STENCIL, LocalPolynomial
from fracframe._numerics.piecewise import own_interval_factors
from fracframe._problems.system import System
from fracframe._solvers.implicit.step import Collocation, StepSolver
from fracframe._solvers.recorder import Segment
from fracframe._validation import Array

_BLOCK = 128


def integrate_graded(
    system: System, approximation: Approximation, n_steps: int, grading: float
) -> Iterator[Segment]:
    d = len(system.y0)
    check.step_count(n_steps, width=d)
    start, end = system.t_span
    # Relative to the start, or the first steps would vanish beside a large t0.
    elapsed = (end - start) * (np.arange(n_steps + 1) / n_steps) ** grading
    t, steps = start + elapsed, np.diff(elapsed)
    t[-1] = end
    _require_stable(approximation, system.alpha.min(), steps, grading)
    memory = _Memory(approximation, system.alpha, steps)
    solver = StepSolver(Collocation(system, memory.shifts))
    u = np.zeros((n_steps + 1, d))

    def segment(first: int, last: int) -> Segment:
        nodes = np.arange(max(0, first - STENCIL), last + 1)
        by_index = LocalPolynomial(nodes / n_steps, (system.y0 + u[nodes]).T)
        y = (system.y0 + u[first + 1 : last + 1]).T
        interpolant = _GradedInterpolant(system.t_span, grading, by_index)
        times = t[first + 1 : last + 1]
        # Beside a large t0, the first times are rounded to other points of the grid.
        moved = np.abs(times - start - elapsed[first + 1 : last + 1])
        is_moved = moved > 1e-9 * steps[first:last]
        y[:, is_moved] = interpolant(times[is_moved])
        return Segment(times, y, interpolant)

    for first in range(0, n_steps, _BLOCK):
        last = min(first + _BLOCK, n_steps)
        for n, (lead, past) in enumerate(memory.rows(first, last), first):
            if system.matrix is not None or d < 16:
                solver.matrix = None  # The step has changed, and the matrix with it.
            guess = 2 * u[n] - u[max(n - 1, 0)]
            past -= lead * u[n]
            try:
                u[n + 1] = solver.step(t[n + 1], steps[n], lead, past, u[n], guess)
            except SolverError:
                yield segment(first, n)
                raise
            memory.record(n, u[n + 1] - u[n])
        yield segment(first, last)


def _require_stable(
    approximation: Approximation, alpha: float, steps: Array, grading: float
) -> None:
    """Refuse first steps that lengthen so fast that the scheme goes unstable."""
    if len(steps) < 3 or steps[1] < 10 * steps[0]:
        return
    # One step more than is taken, since a stencil may reach ahead.
    memory = _Memory(approximation, np.array([alpha]), steps[: _BLOCK + 1])
    increments = []
    for n, (lead, past) in enumerate(memory.rows(0, min(len(steps), _BLOCK))):
        increments.append((1 - past) / lead)  # D^alpha y = 1, whose solution rises.
        memory.record(n, increments[-1])
    rise = steps[: len(increments)].sum() ** alpha  # Up to a factor of 1.13.
    if not (
        np.min(increments) > -0.1 * np.max(increments) and sum(increments) < 2 * rise
    ):
        raise ValueError(
            f"approximation={approximation!r} is unstable with grading={grading:g} at "
            f"alpha={alpha:g}; use a smaller grading, or another scheme"
        )


class _Memory:
    """The derivative in each step, as lead * (the step's increment of y) + past."""

    def __init__(
        self, approximation: Approximation, alphas: Array, steps: Array
    ) -> None:
        self._steps = steps
        self._span = span = steps.sum()
        self._past_slopes, self._last_slopes = slope_weights(approximation, steps)
        self._width = self._past_slopes.shape[-1]
        d = len(alphas)
        orders = np.unique(alphas).tolist()
        self._groups = [(alphas == a if orders[1:] else slice(None), a) for a in orders]
        self.shifts = np.empty(d)
        for rows, alpha in self._groups:
            self.shifts[rows] = checked_shift(approximation, alpha)
        self._nearest = (1 - self.shifts.max()) / span
        self._state = np.zeros((exponentials.mode_count(self._nearest * steps[0]), d))
        # Padded, so that row n + width is the increment of step n.
        self._increments = np.zeros((len(steps) + self._width + 1, d))
        self._pending = np.zeros(len(self._state))

    def rows(self, first: int, last: int) -> Iterator[tuple[Array, Array]]:
        """Yield lead and past for each step; call `record` in between."""
        steps, width = self._steps, self._width
        own, behind = np.arange(first, last), np.arange(first - 1, last - 1).clip(0)
        count = exponentials.mode_count(self._nearest * steps[first])
        state = self._state = self._state[:count]  # The steps only grow.
        rates = exponentials.mode_rates(count) / self._span
        z = steps[behind, None] * rates
        moments = np.array(exponentials.power_moments(z, len(self._past_slopes)))
        amounts = self._past_slopes[:, behind] * (steps[behind] * (own > 0))[:, None]
        sources, decay = np.einsum("pnm,pnj->nmj", moments, amounts), np.exp(-z)

        reads, locals_ = [], []
        for rows, alpha in self._groups:
            end = 1 - self.shifts[rows][0]
            weights = exponentials.mode_weights(1 - alpha, count) / self._span**alpha
            reads.append(weights * np.exp(-end * steps[own, None] * rates))
            terms = len(self._last_slopes)
            factors = own_interval_factors(1 - alpha, terms, steps[own], end)
            locals_.append(np.einsum("pn,pnj->nj", factors, self._last_slopes[:, own]))

        for k, n in enumerate(own):
            # The previous interval's polynomial may involve this step's increment.
            increments = self._increments[n + 1 : n + 1 + width]
            state *= decay[k, :, None]
            state += sources[k] @ increments
            self._pending = sources[k, :, -1]
            lead, past = np.empty((2, state.shape[1]))
            for (rows, _), read, local in zip(
                self._groups, reads, locals_, strict=True
            ):
                lead[rows] = local[k, -2] + read[k] @ self._pending
                past[rows] = (
                    read[k] @ state[:, rows] + local[k, :-1] @ increments[1:, rows]
                )
            yield lead, past

    def record(self, n: int, increment: Array) -> None:
        self._increments[n + self._width] = increment
        self._state += self._pending[:, None] * increment


class _GradedInterpolant:
    """Interpolates in the index of the grid, in which the solution is smoother."""

    def __init__(
        self, t_span: tuple[float, float], grading: float, by_index: LocalPolynomial
    ) -> None:
        self._t_span, self._grading, self._by_index = t_span, grading, by_index

    def __call__(self, t: Array) -> Array:
        start, end = self._t_span
        return self._by_index(((t - start) / (end - start)) ** (1 / self._grading))
