"""A scheme's equations on a uniform grid, in the unknowns u = y - y0."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gamma

from fracframe._approximations.base import Approximation
from fracframe._approximations.discretization import Discretization, discretize
from fracframe._approximations.l1 import L1
from fracframe._approximations.wrapper import as_solved
from fracframe._numerics import linear
from fracframe._numerics.linear import Matrix, StepFailure
from fracframe._numerics.newton import newton
from fracframe._problems.system import System
from fracframe._solvers.branches import bends, nearest_root
from fracframe._solvers.implicit.step import Collocation, failure, require_resolved
from fracframe._validation import Array


class Convolution(NamedTuple):
    """The steps after the start, in which the boundary columns are known terms.

    Column n says: sum(kernels[:, k] * u[:, n - k]) + past[:, n] equals f at
    t[n] - s h and y0 + (1 - s) u[:, n] + s u[:, n - 1].
    """

    collocation: Collocation
    t: Array
    h: float
    kernels: Array  # One row for each component, or one for all.
    past: Array
    start: Array  # The values of u before column 0.


class _Group(NamedTuple):
    """The components that share an order."""

    rows: Array
    alpha: float
    scheme: Discretization
    exponents: tuple[float, ...]


class Equations:
    """Solves the first steps, which the boundary columns tie together."""

    def __init__(
        self, system: System, approximation: Approximation, t: Array, h: float
    ) -> None:
        self._system, self._t, self._h = system, t, h
        n_steps = len(t) - 1
        orders = tuple(np.unique(system.alpha).tolist())
        self._groups = []
        shifts = np.empty_like(system.alpha)
        for alpha in orders:
            own = as_solved(approximation._among(orders, alpha), alpha)
            scheme = discretize(own, alpha, n_steps)
            rows = np.flatnonzero(system.alpha == alpha)
            self._groups.append(
                _Group(rows, alpha, scheme, own._starting_exponents(alpha))
            )
            shifts[rows] = scheme.shift
        self._collocation = Collocation(system, shifts)
        self.exponents = [(g.rows, g.exponents) for g in self._groups if g.exponents]
        schemes = [group.scheme for group in self._groups]
        self_starting = self.exponents or any(s.boundary[1, 2:].any() for s in schemes)
        self._l1_rows = max(
            0 if self_starting else 1, *(s.first_row - 1 for s in schemes)
        )
        columns = max(s.boundary.shape[1] - 1 for s in schemes)
        self._count = min(n_steps, max(1, self._l1_rows, columns))

    def solve_start(self) -> Array:
        """Return u at the first nodes, from node 0 on."""
        system, m, d = self._system, self._count, len(self._system.y0)
        matrices, constant = self._leading_rows()
        unshifted = Collocation(system, np.zeros(d))
        rows = [unshifted if n < self._l1_rows else self._collocation for n in range(m)]
        jacobians: list[Matrix] = []

        def points(n: int, u: Array) -> list[Array]:
            nodes = u.reshape(m, d)
            return rows[n].points(nodes[n], nodes[n - 1] if n else np.zeros(d))

        def residual(u: Array) -> Array:
            left = np.einsum("dnj,jd->nd", matrices, u.reshape(m, d)) + constant
            f = [rows[n].fun(self._t[n + 1], self._h, points(n, u)) for n in range(m)]
            return np.ravel(left - f)

        def derivative(u: Array) -> Matrix:
            blocks = []
            for n, row in enumerate(rows):
                jacobian = row.jac(self._t[n + 1], self._h, points(n, u))
                jacobians[:] = [linear.scale_rows(1 - row.shifts, jacobian)]
                shares = {n: 1 - row.shifts, n - 1: row.shifts}
                parts = [
                    linear.scale_rows(shares.get(j, np.zeros(d)), jacobian)
                    for j in range(m)
                ]
                blocks.append([*map(linear.diagonal_minus, matrices[:, n].T, parts)])
            if any(sparse.issparse(row[0]) for row in blocks):
                return sparse.block_array(blocks, format="csr")
            return np.block(blocks)

        lead = matrices[:, -1, -1] if m == self._l1_rows else self._kernels(1)[:, 0]
        lead = np.broadcast_to(lead, d)

        def attempt(guess: Array) -> Array:
            u, _ = newton(residual, derivative, guess, np.tile(np.abs(system.y0), m))
            if u.any():
                require_resolved(lead, jacobians[0], system)
            return np.vstack([np.zeros(d), u.reshape(m, d)]).T

        try:
            return self._continuing_root(attempt, lead)
        except StepFailure as cause:
            raise failure(cause, self._t[1]) from None

    def _continuing_root(self, attempt: Callable[[Array], Array], lead: Array) -> Array:
        """Solve the first steps from u = 0, or from a better guess if that misleads."""
        system, t = self._system, self._t[1 : self._count + 1]
        try:
            u = attempt(np.zeros(self._count * len(lead)))
        except StepFailure:
            if (guess := self._rough_start()) is None:
                raise
            return attempt(guess)
        y = system.y0[:, None] + u
        if not bends(system, t, lead, y[:, :-1], y[:, 1:]).any():
            return u
        return u if (guess := self._rough_start()) is None else attempt(guess)

    def _rough_start(self) -> Array | None:
        """Return u at the first nodes, each by one rectangle-rule step from node 0."""
        system, alpha = self._system, self._system.alpha
        if system.matrix is not None:  # There is one root at most.
            return None
        values = [system.y0]
        for n in range(1, self._count + 1):
            lead = gamma(1 + alpha) / (n * self._h) ** alpha
            y = nearest_root(system, self._t[n], lead, system.y0, values[-1])
            if y is None:
                return None
            values.append(y)
        return np.ravel(values[1:] - system.y0)

    def remainder(self, start: Array) -> Convolution:
        """Return the equations of the other steps, given the first values."""
        y0, m = self._system.y0, self._count
        count = len(self._t) - m - 1
        past = np.empty((len(y0), count))
        for rows, alpha, scheme, _ in self._groups:
            u = start[rows] / self._h**alpha
            boundary = scheme.boundary[m + 1 :, 1 : m + 1]
            sums = u[:, 1 : boundary.shape[1] + 1] @ boundary.T
            for j in range(1, m + 1):
                sums += u[:, j, None] * scheme.kernel[m + 1 - j :][:count]
            if y0[rows].any():
                response = scheme.constant_response()[m + 1 :]
                sums += y0[rows, None] / self._h**alpha * response
            past[rows] = sums
        t, kernels = self._t[m + 1 :], self._kernels(count)
        return Convolution(self._collocation, t, self._h, kernels, past, start)

    def _kernels(self, count: int) -> Array:
        kernels = np.empty((len(self._system.y0) if self._groups[1:] else 1, count))
        for rows, alpha, scheme, _ in self._groups:
            kernels[rows if self._groups[1:] else 0] = (
                scheme.kernel[:count] / self._h**alpha
            )
        return kernels

    def _leading_rows(self) -> tuple[Array, Array]:
        """Return the weights (d, m, m) of u[1:] in rows 1 to m, and their y0 terms."""
        y0, m = self._system.y0, self._count
        matrices, constant = np.empty((len(y0), m, m)), np.empty((m, len(y0)))
        for rows, alpha, scheme, _ in self._groups:
            head = scheme._replace(
                kernel=scheme.kernel[: m + 1], boundary=scheme.boundary[: m + 1]
            )
            matrix, response = head.leading_rows(m + 1), head.constant_response()
            first = slice(self._l1_rows + 1)
            matrix[first] = discretize(L1(), alpha, m).leading_rows(m + 1)[first]
            response[first] = 0
            matrices[rows] = matrix[1:, 1:] / self._h**alpha
            constant[:, rows] = np.outer(response[1:], y0[rows]) / self._h**alpha
        return matrices, constant
