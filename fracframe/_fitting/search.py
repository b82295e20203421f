"""The search for a minimum, by scipy's trust-region least squares."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from fracframe._fitting.differences import Linearization, linearize
from fracframe._fitting.integers import jumps_between, starts_across
from fracframe._fitting.objective import Objective, Trial
from fracframe._fitting.uncertainty import directions, scatter, shortfall
from fracframe._problems.base import Problem
from fracframe._validation import Array

# Each round takes its units from the values reached, which may have moved by decades.
_TRIALS_PER_ROUND = 25


class _Settled(Exception):
    """Stops scipy, whose own tests would go on to chase the solver's noise."""


class Search:
    """Descends from a start, within a budget of trial steps."""

    def __init__(self, objective: Objective, budget: int) -> None:
        self._objective = objective
        self._side: Problem | None = None  # Set to stay on its side of every jump.
        self.remaining = budget

    def run(self, start: Trial) -> Linearization:
        """Return the best point found, on either side of the nearest jumps."""
        best = self._descend(start)
        explored = [best.trial.problem]
        starts = list(starts_across(self._objective, best.trial, best.steps))
        while starts and self.remaining > 0 and best.trial.cost > best.trial.noise**2:
            x, problem = starts.pop()
            if not all(jumps_between(problem, other) for other in explored):
                continue
            explored.append(problem)
            self._side = problem
            if (trial := self._attempt(x)) is None:
                continue
            if (end := self._descend(trial)).trial.cost < best.trial.cost:
                best = end
                starts.extend(starts_across(self._objective, best.trial, best.steps))
        return best

    def _attempt(self, x: Array) -> Trial | None:
        trial = self._objective.attempt(x)
        if trial and self._side and jumps_between(self._side, trial.problem):
            return None
        return trial

    def _descend(self, start: Trial) -> Linearization:
        self._local = linearize(self._objective, start)
        while self.remaining > 0 and not self._is_settled():
            before, allowed = self._local.trial.cost, self.remaining
            self._round(fenced=False)
            gave_up = allowed - self.remaining < _TRIALS_PER_ROUND
            # Steps that aim past a failure shrink to nothing; a bound lets them slide.
            if self._local.blocked.any() and not self._is_settled():
                self._round(fenced=True)
                gave_up = True
            slight = 1e-3 * before if gave_up else 0.01 * scatter(self._local) ** 2
            if before - self._local.trial.cost <= slight:
                break
        return self._local

    def _is_settled(self) -> bool:
        local = self._local
        enough = max(1e-4 * scatter(local), 0.01 * local.trial.noise)
        return shortfall(local, self._objective.unknowns) <= enough

    def _round(self, fenced: bool) -> None:
        from scipy.optimize import least_squares

        objective, unknowns = self._objective, self._objective.unknowns
        local = self._local
        latest = origin = local.trial
        units = local.units
        low, high = (
            np.where(fenced & (local.blocked == side), origin.x, bound)
            for side, bound in ((-1, unknowns.low), (1, unknowns.high))
        )
        # scipy stretches its steps by the distance to a bound, so far ones are hidden.
        room = np.array([low, high]) - origin.x
        room = np.where(np.abs(room) < 100 * units, room, [[-np.inf], [np.inf]])
        misfit = np.sqrt(origin.cost)
        size, is_first = len(units), True

        # scipy sees u, which starts at 1, so that its first radius is one unit.
        def residuals(u: Array) -> Array:
            nonlocal latest, is_first
            if is_first:
                is_first = False
            else:
                self.remaining -= 1
                x = np.clip(origin.x + (u - 1) * units, low, high)
                if (trial := self._attempt(x)) is None:
                    # scipy answers this by shrinking its trust region.
                    return np.full(len(origin.residuals) + size, np.inf)
                latest = trial
            return np.append(latest.residuals / misfit, np.zeros(size))

        def jacobian(u: Array) -> Array:
            if latest is not origin:
                self._local = linearize(objective, latest)
                if self._is_settled():
                    raise _Settled
            scaled = self._local.jacobian * units / misfit
            # Further rows hold still the combinations that the data say nothing on.
            svd = directions(scaled)
            return np.vstack([scaled, svd.flat[:, None] * svd.right * svd.norms])

        with suppress(_Settled):
            least_squares(
                residuals,
                np.ones(size),
                jacobian,
                bounds=1 + room / units,
                ftol=1e-9,
                xtol=1e-8,
                gtol=None,
                max_nfev=1 + min(max(self.remaining, 0), _TRIALS_PER_ROUND),
            )
