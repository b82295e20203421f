"""Newton's method, run to rounding level, keeping its matrix while it serves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fracframe._numerics.linear import Solve, StepFailure
from fracframe._validation import Array

# The errors of a million steps add up, so each must be near the rounding error.
_CONVERGED = 1e-15
# An iteration that stalls below this has reached the noise of its function.
_NOISE = 2e-7
_MAX_ITERATIONS = 60


def newton(
    residual: Callable[[Array], Array],
    linearize: Callable[[Array], Solve],
    guess: Array,
    typical: Array,
    solve: Solve | None = None,
) -> tuple[Array, Solve | None]:
    """Find a root of `residual`, or raise StepFailure.

    Parameters
    ----------
    linearize : callable
        Factorizes the residual's Jacobian at a point.
    typical : ndarray
        With the root's own size, the size against which errors count.
    solve : callable, optional
        A factorization to start with.

    Returns
    -------
    The root, and the factorization if it is worth keeping for a nearby root.
    """
    x, value = guess, residual(guess)
    if not np.isfinite(value).all():
        raise StepFailure("the right-hand side is NaN or infinite")
    age = 0 if solve is None else 1  # Iterations since the matrix was exact.
    solve = solve or linearize(x)
    update = solve(value)
    contracted = False
    for _ in range(_MAX_ITERATIONS):
        if not value.any():
            return x, solve
        trial = x - update
        scale = np.abs(trial) + typical + 1e-290
        size = np.abs(update / scale).max()
        if age == 0 and size <= _CONVERGED:
            return trial, solve
        trial_value = residual(trial)
        following = solve(trial_value)
        rate = np.abs(following / scale).max() / size
        if rate < 0.5 and size * rate * rate <= _CONVERGED:
            return trial - following, solve
        if rate < 0.1:
            x, value, update = trial, trial_value, following
            age, contracted = age + 1, True
            continue
        trusted = (
            age == 0 or contracted or np.abs(value / scale).max() < 100 * _CONVERGED
        )
        if trusted and rate >= 0.5 and _is_noise(update, scale):
            return x, solve
        if rate < 1:
            x, value = trial, trial_value
        elif age == 0:
            x, value = _damped_step(residual, solve, x, update, scale)
        solve, age, contracted = linearize(x), 0, False
        update = solve(value)
    raise StepFailure("Newton's iteration did not converge")


def _is_noise(update: Array, scale: Array) -> bool:
    """Judge each component by its own size, unless the large ones swamp it."""
    is_small = np.abs(update / scale).max() <= _NOISE
    return bool(is_small or np.abs(update).max() <= 1e-11 * scale.max())


def _damped_step(
    residual: Callable[[Array], Array],
    solve: Solve,
    x: Array,
    update: Array,
    scale: Array,
) -> tuple[Array, Array]:
    """Shorten a Newton step until it brings the root nearer."""
    size = np.abs(update / scale).max()
    for halvings in range(1, 25):
        trial = x - update / 2**halvings
        value = residual(trial)
        if np.abs(solve(value) / scale).max() < size:
            return trial, value
    if not np.isfinite(value).all():
        raise StepFailure("the right-hand side is NaN or infinite")
    raise StepFailure("Newton's iteration did not converge")
