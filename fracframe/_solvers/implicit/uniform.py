"""The implicit solver on a uniform grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe._approximations.base import Approximation
from fracframe._approximations.start_corrected import starting_weights
from fracframe._errors import SolverError
from fracframe._numerics.interpolation import STENCIL, LocalPolynomial
from fracframe._problems.system import System
from fracframe._solvers.base import uniform_grid
from fracframe._solvers.implicit.equations import Equations
from fracframe._solvers.implicit.marching import march
from fracframe._solvers.implicit.toeplitz import solve_toeplitz
from fracframe._solvers.recorder import Segment
from fracframe._validation import Array

# Beyond this size the d**2 transforms of the Toeplitz form cost more than the steps.
_TOEPLITZ_SIZE = 8
# After this many steps, powers of t are smooth enough for a polynomial.
_SINGULAR_STEPS = 32


def integrate_uniform(
    system: System, approximation: Approximation, n_steps: int
) -> Iterator[Segment]:
    t, h = uniform_grid(system, n_steps)
    equations = Equations(system, approximation, t, h)
    exponents = equations.exponents
    start = equations.solve_start()
    blocks: Iterator[Array] = iter(())
    if start.shape[1] <= n_steps:
        is_toeplitz = system.matrix is not None and len(system.y0) <= _TOEPLITZ_SIZE
        blocks = (solve_toeplitz if is_toeplitz else march)(equations.remainder(start))
    del equations

    # The first segment is held back until it has enough nodes to interpolate on.
    head, error = start, None
    try:
        while (
            head.shape[1] <= _SINGULAR_STEPS and (u := next(blocks, None)) is not None
        ):
            head = np.hstack([head, u])
    except SolverError as raised:
        error = raised
    y0, done = system.y0[:, None], min(head.shape[1], _SINGULAR_STEPS + 1)
    y = y0 + head
    interpolant = _StartInterpolant(t[0], h, y[:, : done + 3], exponents)
    yield Segment(t[:done], y[:, :done], interpolant)
    yield Segment(t[done : y.shape[1]], y[:, done:])
    if error is not None:
        raise error
    done = y.shape[1]
    for u in blocks:
        yield Segment(t[done : done + u.shape[1]], y0 + u)
        done += u.shape[1]


class _StartInterpolant:
    """Interpolates the first nodes, exactly on the starting weights' powers t**e."""

    def __init__(
        self,
        t0: float,
        h: float,
        y: Array,
        groups: list[tuple[Array, tuple[float, ...]]],
    ) -> None:
        self._t0, self._h, self._groups = t0, h, groups
        self._y = y.copy()

    def __call__(self, t: Array) -> Array:
        x, y = (t - self._t0) / self._h, self._y
        nodes = np.arange(float(y.shape[1]))
        values = _between_nodes(y, x)
        for rows, exponents in self._groups:
            powers = np.array(exponents)[:, None]
            missed = x**powers - _between_nodes(nodes**powers, x)
            changes = y[rows, 1 : len(exponents) + 1] - y[rows, :1]
            values[rows] += changes @ starting_weights(exponents, missed).T
        return values


def _between_nodes(values: Array, x: Array) -> Array:
    """Interpolate, after the first step without node 0: a stiff start is a jump."""
    nodes = np.arange(float(values.shape[1]))
    later = (x > 1) & (len(nodes) > STENCIL)
    result = np.empty((len(values), len(x)))
    result[:, ~later] = LocalPolynomial(nodes, values)(x[~later])
    result[:, later] = LocalPolynomial(nodes[1:], values[:, 1:])(x[later])
    return result
