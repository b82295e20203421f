"""The equations of one implicit step."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from fracframe._errors import SolverError
from fracframe._numerics import linear
from fracframe._numerics.linear import Matrix, Solve, StepFailure
from fracframe._numerics.newton import newton
from fracframe._problems.system import System
from fracframe._validation import Array


class Collocation:
    """Evaluates each equation at its own time, t - shift * h.

    Components of different orders can have different shifts. `points` holds the
    argument y for each distinct shift.
    """

    def __init__(self, system: System, shifts: Array) -> None:
        self.system = system
        self.shifts = shifts
        self.distinct: list[float] = np.unique(shifts).tolist()
        self.masks = [shifts == shift for shift in self.distinct]

    def fun(self, t: Array | float, h: float, points: Sequence[Array]) -> Array:
        values = self.system.fun(t - self.distinct[0] * h, points[0])
        for k in range(1, len(points)):
            rows = self.masks[k]
            values[rows] = self.system.fun(t - self.distinct[k] * h, points[k])[rows]
        return values

    def jac(self, t: float, h: float, points: Sequence[Array]) -> Matrix:
        parts = [
            linear.scale_rows(rows * 1.0, self.system.jac(t - shift * h, point))
            for shift, rows, point in zip(
                self.distinct, self.masks, points, strict=True
            )
        ]
        total = sum(parts[1:], parts[0])
        return total if sparse.issparse(total) else np.asarray(total)


def require_resolved(lead: Array, jacobian: Matrix, system: System) -> None:
    """Refuse a step beyond the pole of (lead - jacobian)**-1.

    Its equations may have a root, but not one that continues the solution.
    """
    scaled = linear.scale_rows(1 / lead, jacobian)
    if linear.grows_faster_than(1 - 1e-12, scaled, system.alpha.min()):
        raise StepFailure("the step is singular, or too long for the solution's growth")


def failure(cause: StepFailure, time: float) -> SolverError:
    return SolverError(
        f"{cause}. If the solution neither blows up there nor leaves the domain of the "
        "right-hand side, take more steps",
        time=time,
    )


class StepSolver:
    """Solves lead * u + past = f(t - s h, bases + (1 - s) u + s previous) for u.

    It keeps its matrix from step to step for as long as Newton's method converges.
    """

    def __init__(self, collocation: Collocation) -> None:
        self._collocation = collocation
        self._system = collocation.system
        self._size = np.abs(self._system.y0)
        self.solve: Solve | None = None

    def step(
        self,
        t: float,
        h: float,
        lead: Array,
        past: Array,
        bases: Sequence[Array],
        previous: Array,
        guess: Array,
    ) -> Array:
        collocation = self._collocation
        fixed = [
            (1 - shift, base + shift * previous)
            for shift, base in zip(collocation.distinct, bases, strict=True)
        ]
        jacobians = []

        def points(u: Array) -> list[Array]:
            return [weight * u + rest for weight, rest in fixed]

        def residual(u: Array) -> Array:
            value: Array = lead * u + past - collocation.fun(t, h, points(u))
            return value

        def linearize(u: Array) -> Solve:
            jacobian = collocation.jac(t, h, points(u))
            jacobians[:] = [linear.scale_rows(1 - collocation.shifts, jacobian)]
            return linear.factorize(linear.diagonal_minus(lead, jacobians[0]))

        def attempt(start: Array) -> Array:
            root = self._root(residual, linearize, start, np.abs(previous))
            if jacobians:
                require_resolved(lead, jacobians[0], self._system)
            return root

        try:
            return attempt(guess)
        except StepFailure:
            self.solve = None  # Once more, without the shortcuts.
        try:
            return attempt(previous)
        except StepFailure as cause:
            raise failure(cause, t) from None

    def _root(
        self,
        residual: Callable[[Array], Array],
        linearize: Callable[[Array], Solve],
        start: Array,
        size: Array,
    ) -> Array:
        if self._system.matrix is None:
            root, self.solve = newton(
                residual, linearize, start, self._size + size, self.solve
            )
            return root
        self.solve = self.solve or linearize(start)
        return start - self.solve(residual(start))
