"""Small linear systems, a long block of steps at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe._numerics import linear
from fracframe._numerics.convolution import History, MatrixConvolution
from fracframe._numerics.linear import StepFailure
from fracframe._numerics.toeplitz import inverse_series
from fracframe._solvers.implicit.equations import Convolution
from fracframe._solvers.implicit.step import failure, require_resolved
from fracframe._validation import Array

_BLOCKS = 16


def solve_toeplitz(equations: Convolution) -> Iterator[Array]:
    """Yield blocks of u. Each is one convolution with the inverse series."""
    collocation, t, h, kernels, past, start = equations
    system, shifts = collocation.system, collocation.shifts[:, None]
    matrix = linear.dense(system.matrix)
    d, count = past.shape

    length = 1 << (max(count // _BLOCKS, min(count, 256), 2) - 1).bit_length()
    series = np.zeros((d, d, length))
    series[range(d), range(d), :count] = kernels[:, :length]
    try:
        require_resolved(series[..., 0].diagonal(), (1 - shifts) * matrix, system)
    except StepFailure as cause:
        raise failure(cause, t[0]) from None
    series[..., 0] -= (1 - shifts) * matrix
    series[..., 1] -= shifts * matrix
    inverse = inverse_series(series)
    length = inverse.shape[-1]
    convolve = MatrixConvolution(inverse, length)

    u = np.empty_like(past)
    history = History(kernels, u, past, length)
    previous = start[:, -1]
    for first in range(0, count, length):
        block = slice(first, first + length)
        y0 = np.broadcast_to(system.y0[:, None], past[:, block].shape)
        right = collocation.fun(t[block], h, [y0] * len(collocation.distinct))
        right -= past[:, block]
        right[:, 0] += collocation.shifts * (matrix @ previous)
        # A NaN must not reach the steps before it.
        broken = np.logical_or.accumulate(~np.isfinite(right).all(axis=0))
        right[:, broken] = 0
        u[:, block] = convolve(right[:, None])[:, 0]
        u[:, block][:, broken] = np.nan
        yield u[:, block]
        previous = u[:, block][:, -1]
        history.finish(first + length)
