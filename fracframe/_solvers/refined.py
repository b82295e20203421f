"""A tolerance for any fixed-step solver, by doubling its steps."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from fracframe import _validation as check
from fracframe._errors import SolverError
from fracframe._problems.base import Problem, as_problem
from fracframe._solvers import tolerances
from fracframe._solvers.base import (
    Solver,
    as_fixed_step_solver,
    as_max_steps,
)
from fracframe._solvers.solution import Solution
from fracframe._validation import Array

_SAFETY = 1.25
# A change this far below the tolerance is rounding error, which has no order.
_NEGLIGIBLE = 1e-4
# Up to here, a failure or a slow convergence may be the fault of a coarse grid.
_COARSE = 2**14


@attrs.frozen
class Refined(Solver):
    """Doubles the steps of a fixed-step solver until a tolerance is met: "refined".

    The changes between four successive solutions give the observed order, and from it
    an estimate of the last one's error: at its nodes, or at `t_eval` if that is given.
    ``Solution.stats`` holds the largest absolute ``error_estimate`` and the
    ``observed_order``, which is infinite if the solutions agree to rounding.

    Parameters
    ----------
    solver : Solver
        Any solver with a parameter ``n_steps``, from which the doubling starts.
    rtol : float
    atol : float, or one for each component
    max_steps : int
        The most steps of one solve.

    Examples
    --------
    >>> solver = ff.Refined(ff.ImplicitSolver(ff.StartCorrected("l1-zeta"), 16))
    >>> solution = solver.solve(ff.Problem(lambda t, y: -y, (0, 1), 1, 0.5))
    >>> solution.stats["error_estimate"] < 1e-6
    True
    """

    solver: Solver = attrs.field(converter=as_fixed_step_solver)
    rtol: float = attrs.field(default=1e-6, converter=tolerances.as_rtol)
    atol: tolerances.Absolute = attrs.field(default=1e-9, converter=tolerances.as_atol)
    max_steps: int = attrs.field(
        default=2**20,
        kw_only=True,
        converter=as_max_steps,
    )

    def __attrs_post_init__(self) -> None:
        tolerances.require_nonzero(self.rtol, self.atol)
        if (needed := 8 * self.solver.get_params()["n_steps"]) > self.max_steps:
            raise ValueError(
                f"max_steps={self.max_steps} leaves no room for three doublings; "
                f"raise it to {needed}, or start solver with fewer steps"
            )

    def solve(
        self,
        problem: Problem,
        *,
        t_eval: ArrayLike | None = None,
        progress: bool = False,
    ) -> Solution:
        size = np.size(as_problem(problem).y0)
        estimate = _Estimate(self.rtol, tolerances.per_component(self.atol, size))
        n_steps = self.solver.get_params()["n_steps"]
        while True:
            solver = self.solver.replace(n_steps=n_steps)
            is_last = 2 * n_steps > min(self.max_steps, check.step_limit(size))
            try:
                solution = estimate.add(
                    solver.solve(problem, t_eval=t_eval, progress=progress)
                )
            except SolverError:
                if is_last or n_steps >= _COARSE:
                    raise
                estimate.reset()
            else:
                if estimate.ratio <= 1:
                    return solution
                is_slow = estimate.is_hopeless(self.max_steps / n_steps)
                if is_last or (is_slow and n_steps >= _COARSE):
                    raise self._failure(solution, estimate, n_steps)
            n_steps *= 2

    def _failure(
        self, solution: Solution, estimate: _Estimate, n_steps: int
    ) -> SolverError:
        state = "the solutions do not converge"
        if estimate.ratio < math.inf:
            state = (
                f"the estimated error is {estimate.ratio:.3g} times the tolerance and "
                f"falls at order {solution.stats['observed_order']:.2f}"
            )
        return SolverError(
            f"Refined cannot meet the tolerance within max_steps={self.max_steps}: "
            f"with {n_steps} steps, {state}, worst at t = {estimate.time:.12g}. Raise "
            "rtol or atol, wrap the scheme in StartCorrected, or use AdaptiveSolver",
            time=estimate.time,
            solution=solution,
        )


class _Estimate:
    """The error of the last solution: its `ratio` to the tolerance, worst at `time`."""

    def __init__(self, rtol: float, atol: Array) -> None:
        self._rtol, self._atol = rtol, atol[:, None] + 1e-300
        self._calls = {"nfev": 0, "njev": 0}
        self.reset()

    def reset(self) -> None:
        self._last: Solution | None = None
        self._changes: list[float] = []
        self._orders = np.zeros(2)
        self.ratio, self.time = math.inf, math.nan

    def add(self, fine: Solution) -> Solution:
        """Take in the next solution, and return it with the estimate in its stats."""
        coarse, self._last = self._last, fine
        largest = 0.0 if coarse is None else self._compare(coarse, fine)
        factor, order = math.inf, 0.0
        if len(self._changes) >= 3:
            changes = np.array(self._changes[-3:])
            self._orders = -np.diff(np.log2(changes))
            if changes[1:].max() < _NEGLIGIBLE:
                factor, order = 1.0, math.inf
            elif (order := float(self._orders.min())) > 0.01:
                # A last change that is small by luck is replaced by the one expected.
                luck = 2 ** min(self._orders[1] - order, 1000)
                factor = _SAFETY * float(luck) / (2 ** min(order, 12) - 1)
            self.ratio = factor * self._changes[-1]
        for name in self._calls:
            self._calls[name] += fine.stats.get(name, 0)
        error = math.inf if factor == math.inf else factor * largest
        stats = {**fine.stats, **self._calls}
        stats.update(error_estimate=error, observed_order=order)
        return attrs.evolve(fine, stats=stats)

    def is_hopeless(self, refinement: float) -> bool:
        """Tell whether a settled order would miss even if it were twice as high."""
        low, high = np.sort(self._orders)
        is_settled = low > 0.01 and high < 1.2 * low
        return bool(is_settled and math.log(self.ratio, refinement + 1) > 2 * high)

    def _compare(self, coarse: Solution, fine: Solution) -> float:
        """Record the change over the tolerance, and return its absolute size."""
        # A terminal event ends each solution at a time of its own.
        t = coarse.t[coarse.t <= fine.t.max(initial=-np.inf)]
        if len(t) == 0:
            self._changes.append(1e-300)
            return 0.0
        y = np.atleast_2d(fine(t))
        change = np.abs(y - coarse.y[..., : len(t)])
        with np.errstate(over="ignore"):
            ratios = (change / (self._atol + self._rtol * np.abs(y))).max(axis=0)
        self._changes.append(float(np.clip(ratios.max(), 1e-300, 1e300)))
        self.time = float(t[ratios.argmax()])
        return float(change.max())
