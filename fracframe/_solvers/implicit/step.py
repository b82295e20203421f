"""The equations of one implicit step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fracframe._errors import SolverError
from fracframe._numerics import linear
from fracframe._numerics.linear import Matrix, StepFailure
from fracframe._numerics.newton import Linearization, newton
from fracframe._problems.system import System
from fracframe._solvers.branches import bends_once, nearest_root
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

    def points(self, u: Array, previous: Array) -> list[Array]:
        """Return y between two nodes, from y - y0 at them; (n,) or (n, k)."""
        y0 = self.system.y0 if u.ndim == 1 else self.system.y0[:, None]
        return [y0 + (u + s * (previous - u) if s else u) for s in self.distinct]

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
        "right-hand side, take more steps, and check jac if you gave one",
        time=time,
    )


class StepSolver:
    """Solves lead * u + past = f(t - s h, y0 + (1 - s) u + s previous) for u.

    It keeps its matrix from step to step for as long as Newton's method converges.
    """

    def __init__(self, collocation: Collocation) -> None:
        self._collocation = collocation
        self._system = collocation.system
        self._size = np.abs(self._system.y0)
        self.matrix: Linearization | None = None

    def step(
        self,
        t: float,
        h: float,
        lead: Array,
        past: Array,
        previous: Array,
        guess: Array,
    ) -> Array:
        collocation = self._collocation
        jacobians: list[Matrix] = []

        def residual(u: Array) -> Array:
            value: Array = (
                lead * u + past - collocation.fun(t, h, collocation.points(u, previous))
            )
            return value

        def derivative(u: Array) -> Matrix:
            jacobian = collocation.jac(t, h, collocation.points(u, previous))
            jacobians[:] = [linear.scale_rows(1 - collocation.shifts, jacobian)]
            return linear.diagonal_minus(lead, jacobians[0])

        def attempt(start: Array) -> Array:
            typical = self._size + np.abs(previous)
            if self._system.matrix is None:
                root, self.matrix = newton(
                    residual, derivative, start, typical, self.matrix
                )
            else:
                self.matrix = self.matrix or Linearization(derivative(start), typical)
                root = start - self.matrix.solve(residual(start))
            if jacobians:
                require_resolved(lead, jacobians[0], self._system)
            return root

        try:
            try:
                root = attempt(guess)
            except StepFailure:
                self.matrix = None  # Once more, without the shortcuts.
                root = attempt(previous)
            nearer = self._nearer_root(t, h, lead, past, previous, root)
            if nearer is None:
                return root
            self.matrix = None
            return attempt(nearer)
        except StepFailure as cause:
            raise failure(cause, t) from None

    def _nearer_root(
        self, t: float, h: float, lead: Array, past: Array, previous: Array, root: Array
    ) -> Array | None:
        """Return a guess of the root that continues the solution, if in doubt."""
        system, shifts = self._system, self._collocation.shifts
        # In terms of the argument of f, which lies between the nodes.
        own, start = 1 - shifts, system.y0 + previous
        t, steeper = t - self._collocation.distinct[0] * h, lead / own
        if not bends_once(system, t, steeper, start, start + own * (root - previous)):
            return None
        anchor = start - own * (previous + past / lead)
        y = nearest_root(system, t, steeper, anchor, start)
        return None if y is None else previous + (y - start) / own
