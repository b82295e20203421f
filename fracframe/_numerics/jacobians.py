"""Jacobians from differences, and differences as a check on a given Jacobian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fracframe._numerics.linear import SMALL, Matrix, entries, scale_rows, uneven
from fracframe._validation import Array

_EXAGGERATION = 10


def finite_difference_jacobian(
    function: Callable[[Array], Array], y: Array, typical: Array
) -> Matrix:
    """Differentiate numerically. A large Jacobian that proves sparse is kept so.

    `typical` is each component's usual size, or 0.
    """
    value = function(y)
    sizes = np.maximum(np.abs(y), typical)
    floor = 1e-6 * (sizes.max() if sizes.max() > 1e-280 else 1)

    def difference(j: int, size: float) -> Array:
        for sign in (1, -1):  # y may lie on the edge of the domain.
            moved = y.copy()
            moved[j] += sign * 1.5e-8 * size
            slopes: Array = (function(moved) - value) / (moved[j] - y[j])
            if np.isfinite(slopes).all():
                break
        return slopes

    def column(j: int) -> Array:
        slopes = difference(j, max(sizes[j], floor))
        if not 1e-30 * floor < sizes[j] < 1e-3 * floor:
            return slopes
        # A tiny component either has units of its own, or is swamped by the others.
        own, again = difference(j, sizes[j]), difference(j, 3.1 * sizes[j])
        return np.where(np.abs(own - again) < 0.01 * np.abs(own), own, slopes)

    if len(y) <= SMALL:
        return np.array([column(j) for j in range(len(y))]).T
    rows, values = [], []
    for j in range(len(y)):
        slopes = column(j)
        rows.append(np.flatnonzero(slopes))
        values.append(slopes[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    matrix = sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), shape=(len(y), len(y))
    )
    return matrix.tocsr() if matrix.nnz < 0.1 * len(y) ** 2 else matrix.toarray()


class JacobianCheck:
    """Scales down the rows of a given Jacobian that are far steeper than its function.

    Too small a Jacobian makes Newton's method fail, but too large a one makes its
    updates tiny, which passes for convergence. Once one has proved sound, only a much
    larger one is checked again.
    """

    def __init__(self) -> None:
        self._trusted = 0.0

    def __call__(
        self, matrix: Matrix, fun: Callable[[float, Array], Array], t: float, y: Array
    ) -> Matrix:
        largest = np.abs(entries(matrix)).max(initial=0)
        if not self._trusted < largest < np.inf:
            return matrix
        value, sizes = fun(t, y), np.abs(y)
        sizes[sizes == 0] = 1e-6 * (sizes.max() or 1)
        # The way the solution is heading, so as to stay in the function's domain.
        direction = np.where(value < 0, -sizes, sizes) * uneven(len(y))
        shares = np.zeros(len(y))
        for length in (1e-8, 1e-4):  # The longer move outgrows noise in the function.
            move = (y + length * direction) - y
            claimed = np.abs(matrix @ move)
            measured = np.abs(fun(t, y + move) - value) + 1e-15 * np.abs(value)
            is_telling = claimed > 0.01 * (abs(matrix) @ np.abs(move))
            shares = np.maximum(shares, np.where(is_telling, measured / claimed, 1))
            is_steep = shares < 1 / _EXAGGERATION
            if not is_steep.any():
                self._trusted = _EXAGGERATION * largest
                return matrix
        return scale_rows(np.where(is_steep, shares, 1), matrix)
