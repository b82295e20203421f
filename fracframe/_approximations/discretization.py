"""A scheme's normal form on one grid, checked once for all who use it."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracframe import _validation as check
from fracframe._approximations.inheritance import hooks
from fracframe._numerics.convolution import causal_convolve, lower_toeplitz
from fracframe._validation import Array

if TYPE_CHECKING:
    from fracframe._approximations.base import Approximation


class Discretization(NamedTuple):
    """The kernel, boundary columns and shift of a scheme at one order."""

    kernel: Array
    boundary: Array
    shift: float
    first_row: int

    def constant_response(self) -> Array:
        """Return each row's sum, which is 0 where it is only rounding error."""
        sums: Array = np.cumsum(self.kernel)
        sums += self.boundary @ np.ones(self.boundary.shape[1])
        size = np.abs(self.kernel[:8]).sum() + np.abs(self.boundary[:8]).max()
        sums[np.abs(sums) < 2e-15 * size * max(len(sums), 64) ** 0.5] = 0
        return sums

    def apply(self, y: Array) -> Array:
        """Apply every row to samples along the last axis, with a step of 1."""
        # On y - y[0], a large offset costs no digits.
        start = y[..., :1]
        change = y - start
        result = causal_convolve(self.kernel, change)
        columns = min(self.boundary.shape[1], y.shape[-1])
        if columns > 1:
            result += change[..., 1:columns] @ self.boundary[:, 1:columns].T
        if start.any():
            result += start * self.constant_response()
        return result

    def leading_rows(self, size: int) -> Array:
        """Return the first rows and columns of the scheme's matrix."""
        matrix = lower_toeplitz(self.kernel, size)
        boundary = self.boundary[:size, :size]
        matrix[:, : boundary.shape[1]] += boundary
        return matrix


def discretize(scheme: Approximation, alpha: float, n_steps: int) -> Discretization:
    """Call a scheme's hooks, and refuse what breaks the contract."""
    alpha = usable_order(scheme, alpha)
    name = type(scheme).__name__
    kernel = _weights(scheme.kernel(alpha, n_steps), f"{name}.kernel")
    if kernel.shape != (n_steps + 1,):
        raise ValueError(
            f"{name}.kernel({alpha}, {n_steps}) has shape {kernel.shape}; "
            f"return w[0] to w[n_steps], of shape ({n_steps + 1},)"
        )
    boundary = _weights(hooks(scheme).boundary(alpha, n_steps), f"{name}.boundary")
    if boundary.ndim != 2 or len(boundary) != n_steps + 1:
        raise ValueError(
            f"{name}.boundary({alpha}, {n_steps}) has shape {boundary.shape}; "
            f"return one row for each node, in shape ({n_steps + 1}, m)"
        )
    if boundary.shape[1] == 0:
        boundary = np.zeros((n_steps + 1, 1))
    first_row = check.integer(scheme.first_row(alpha), f"{name}.first_row")
    return Discretization(kernel, boundary, checked_shift(scheme, alpha), first_row)


def checked_shift(scheme: Approximation, alpha: float) -> float:
    name = f"{type(scheme).__name__}.shift"
    shift = check.real_number(scheme.shift(alpha), name)
    if not 0 <= shift < 1:
        raise ValueError(
            f"{name}({alpha}) must be in [0, 1), got {shift}; "
            "row n holds at t[n] - shift * h"
        )
    return shift


def usable_order(scheme: Approximation, alpha: float) -> float:
    """Return `alpha`, or the float below it where a formula fails at exactly 1.

    Many closed forms meet 0**0 or a pole there, though their limit is sound.
    """
    if alpha != 1:
        return alpha
    below = math.nextafter(1.0, 0.0)
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
        if np.allclose(scheme.kernel(1.0, 16), scheme.kernel(below, 16), atol=1e-6):
            return alpha
    return below


def _weights(values: Any, name: str) -> Array:
    return check.real_array(values, f"the result of {name}")
