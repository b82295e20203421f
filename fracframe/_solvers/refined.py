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
from fracframe._solvers.estimate import Estimate
from fracframe._solvers.solution import Solution

# Up to here, a failure or a slow convergence may be the fault of a coarse grid.
_COARSE = 2**14


@attrs.frozen
class Refined(Solver):
    """Doubles the steps of a fixed-step solver until a tolerance is met: "refined".

    The changes between four successive solutions give the observed order, and from it
    an estimate of the last one's error: at its nodes, or at `t_eval` if that is given,
    and in the times of events. A solve on a grid that shares no inner node with them
    must confirm it.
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
        atol = tolerances.per_component(self.atol, size)
        estimate = Estimate(self.rtol, atol, problem.t_span[0])
        limit = min(self.max_steps, check.step_limit(size))

        def solve(n_steps: int) -> Solution:
            solver = self.solver.replace(n_steps=n_steps)
            return solver.solve(problem, t_eval=t_eval, progress=progress)

        n_steps = self.solver.get_params()["n_steps"]
        witness, witness_steps = None, 0
        while True:
            is_last = 2 * n_steps > limit
            try:
                estimate.add(solve(n_steps))
                if estimate.ratio <= 1:
                    # Nested grids can all miss a pulse, or alias a wave, alike. Without
                    # an order, they may also have damped the whole solution out.
                    needed = n_steps // 2 + 1
                    if estimate.order == math.inf:
                        needed = max(needed, min(_COARSE, limit - 1, 2**22 // size) | 1)
                    if witness is None or needed > witness_steps:
                        witness, witness_steps = estimate.count(solve(needed)), needed
                    estimate.confirm(witness)
            except SolverError:
                if is_last or n_steps >= _COARSE:
                    raise
                estimate.reset()
            else:
                if estimate.ratio <= 1:
                    return estimate.solution()
                is_slow = estimate.is_hopeless(self.max_steps / n_steps)
                if is_last or (is_slow and n_steps >= _COARSE):
                    raise self._failure(estimate, n_steps)
            n_steps *= 2

    def _failure(self, estimate: Estimate, n_steps: int) -> SolverError:
        state = "the solutions do not converge"
        if estimate.ratio < math.inf:
            state = (
                f"the estimated error is {estimate.ratio:.3g} times the tolerance and "
                f"falls at order {estimate.order:.2f}"
            )
        return SolverError(
            f"Refined cannot meet the tolerance within max_steps={self.max_steps}: "
            f"with {n_steps} steps, {state}, worst at t = {estimate.time:.12g}. Raise "
            "rtol or atol, wrap the scheme in StartCorrected, or use AdaptiveSolver",
            time=estimate.time,
            solution=estimate.solution(),
        )
