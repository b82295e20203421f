"""The weighted residuals of a model, as a function of its parameters."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from fracframe._errors import SolverError
from fracframe._fitting.inputs import Observations, Unknowns
from fracframe._problems.base import Problem
from fracframe._problems.system import System
from fracframe._solvers.adaptive.solver import AdaptiveSolver
from fracframe._solvers.base import Solver, as_solver
from fracframe._solvers.recorder import Segment
from fracframe._solvers.solution import Solution
from fracframe._validation import Array

# What a parameter out of range causes. Any other exception is a bug in the model.
FAILURES = (SolverError, ValueError, ArithmeticError)
_DEFAULT_RTOL = 1e-8
_FIXED_STEP_NOISE = 1e-11  # Rounding, and what Newton's iteration leaves.


class Trial(NamedTuple):
    """The model at one set of values. `noise` bounds the solver's share of it."""

    x: Array
    problem: Problem
    predicted: Array
    residuals: Array
    noise: float

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


@attrs.frozen(eq=False)
class _Informed(Solver):
    """Keeps a whole solution, from the steps that a solve with t_eval would take."""

    solver: Solver
    times: Array

    def integrate(self, system: System) -> Iterator[Segment]:
        informed = copy.copy(system)
        informed.t_eval = self.times
        return self.solver.integrate(informed)


class Objective:
    """Solves the model at trial values, and counts the solves and their failures."""

    def __init__(
        self,
        model: Callable[..., Problem],
        data: Observations,
        unknowns: Unknowns,
        solver: Solver | str | None,
    ) -> None:
        self._model = model
        self.data = data
        self.unknowns = unknowns
        if solver is None:
            atol = 0.01 * _DEFAULT_RTOL * data.resolution()
            solver = AdaptiveSolver(rtol=_DEFAULT_RTOL, atol=atol)
        self.solver = as_solver(solver)
        settings = self.solver.get_params(deep=False)
        self.rtol = max(float(settings.get("rtol", 0)), _FIXED_STEP_NOISE)
        self._atol = float(np.max(settings.get("atol", 0)))
        self._trial_solver = self.solver
        self._least_cost = np.inf
        self.n_solves = 0
        self.n_failures = 0
        self.last_failure = ""

    def problem(self, x: Array) -> Problem:
        with np.errstate(all="ignore"):
            problem = self._model(**self.unknowns.named(x))
        if not isinstance(problem, Problem):
            raise TypeError(
                "model must return a Problem, LinearProblem or MultiTermProblem, "
                f"got {reprlib.repr(problem)}"
            )
        return problem

    def evaluate(self, x: Array) -> Trial:
        self.n_solves += 1
        data, problem = self.data, self.problem(x)
        rows = data.rows_of(problem)
        solution = self._trial_solver.solve(problem, t_eval=data.times)
        # Calling the solution also notices one that an event has cut short.
        predicted = np.atleast_2d(solution(data.t))[rows]
        if not np.iscomplexobj(data.y):
            if predicted.imag.any():
                raise ValueError(
                    "the model's solution is complex and y is real; pass complex y, "
                    "or write the real and imaginary parts as components"
                )
            predicted = predicted.real
        with np.errstate(over="ignore"):
            residuals = data.weigh(predicted - data.y)
            noise = data.weigh(self._atol + self.rtol * np.abs(predicted))
            if not np.linalg.norm(residuals) < 1e100:
                raise ValueError("the model is so far from y that its squares overflow")
        trial = Trial(x, problem, predicted, residuals, float(np.linalg.norm(noise)))
        if trial.cost < self._least_cost and isinstance(self.solver, AdaptiveSolver):
            # A wild trial, which explodes or rings, is not worth solving to its end.
            self._least_cost = trial.cost
            enough = min(10 * solution.stats["n_steps"] + 1000, self.solver.max_steps)
            self._trial_solver = self.solver.replace(max_steps=enough)
        return trial

    def dense_solution(self, problem: Problem) -> Solution:
        if isinstance(self.solver, AdaptiveSolver):
            # It is accurate at very early times only if it knows that they are wanted.
            return _Informed(self.solver, self.data.times).solve(problem)
        return self.solver.solve(problem)

    def attempt(self, x: Array) -> Trial | None:
        """Like `evaluate`, but None out of bounds and where the model fails."""
        if not self.unknowns.allow(x):
            return None
        try:
            return self.evaluate(x)
        except FAILURES as error:
            self.n_failures += 1
            self.last_failure = str(error)
            return None
