"""Nonlinear or large systems on a uniform grid, step by step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe._errors import SolverError
from fracframe._numerics.convolution import History
from fracframe._solvers.implicit.block import POINTS, BlockStepper
from fracframe._solvers.implicit.equations import Convolution
from fracframe._solvers.implicit.windows import WINDOW_SIZE, WindowSolver
from fracframe._validation import Array

_BLOCK = 128
_STEPS_BETWEEN_WINDOWS = 32


def march(equations: Convolution) -> Iterator[Array]:
    """Yield blocks of u."""
    system = equations.collocation.system
    d, count = equations.past.shape
    u = np.empty_like(equations.past)
    history = History(equations.kernels, u, equations.past, _BLOCK)
    # Time runs down the rows: the last values before the block, then the block.
    values = np.zeros((POINTS + _BLOCK, d))
    start = equations.start.T[-POINTS:]
    values[-len(start) :] = start
    steps, windows = BlockStepper(equations, values), None
    if system.vectorized and system.matrix is None and d <= WINDOW_SIZE:
        windows = WindowSolver(equations, _BLOCK)

    for first in range(0, count, _BLOCK):
        values[:POINTS] = values[-POINTS:]
        block, done = values[POINTS:][: count - first], 0
        try:
            while done < len(block):
                stop = len(block)
                if windows is not None:
                    window = windows.solve(first, values[: POINTS + done], done, stop)
                    block[done : done + len(window)] = window
                    done += len(window)
                    stop = (
                        done
                        if len(window)
                        else min(stop, done + _STEPS_BETWEEN_WINDOWS)
                    )
                if stop > done:
                    steps.take(first, done, stop)
                    done = stop
        except SolverError:
            yield block[: steps.reached].T
            raise
        u[:, first : first + _BLOCK] = block.T
        yield u[:, first : first + _BLOCK]
        history.finish(first + _BLOCK)
