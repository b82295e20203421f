"""Starting weights, which keep a scheme's order on solutions like t**alpha."""

from __future__ import annotations

import functools
import heapq
import math
from typing import Any

import attrs
import numpy as np
from scipy.special import poch

from fracframe import _validation as check
from fracframe._approximations.base import Approximation
from fracframe._approximations.discretization import discretize
from fracframe._approximations.inheritance import hooks
from fracframe._approximations.wrapper import Wrapper
from fracframe._validation import Array

# Rounding errors in the first values are multiplied by up to this much. From
# 1e11 on they show in fine solves, and coarse nonlinear ones get worse before that.
_DEFAULT_CONDITION = 1e9
_MAX_CONDITION = 1e14


def _as_exponents(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    exponents = tuple(np.sort(check.real_array(value, "exponents"), axis=None).tolist())
    if any(e < 0 for e in exponents):
        raise ValueError(f"exponents must not be negative, got {value}")
    exponents = tuple(e for e in exponents if e > 0)  # Constants are always exact.
    if exponents and not _condition(exponents) <= _MAX_CONDITION:
        raise ValueError(
            f"exponents={value} are repeated, too close or too many for double "
            f"precision (condition number {_condition(exponents):.0e}); drop some"
        )
    return exponents


@attrs.frozen
class StartCorrected(Wrapper):
    """A scheme made exact on a few powers of t, "start-corrected".

    Most solutions are sums of powers ``t**(i + j * alpha)`` near the start, and on
    those a scheme loses its order. One more boundary column for each power restores
    it (Lubich, 1986). With m exponents, the first m steps are solved together, and
    the first m derivatives of samples depend on the samples up to index m. The
    new weights are large, so they do not suit noisy samples.

    Parameters
    ----------
    base : Approximation or str
    exponents : sequence of float, optional
        The default is the ``i + j * alpha`` below the base's order, as many of them
        as double precision can tell apart.

    Examples
    --------
    >>> t = np.linspace(0, 1, 9)
    >>> ff.derivative(np.sqrt(t), t, 0.5, ff.StartCorrected("l1"))[1:4].round(6)
    array([0.886227, 0.886227, 0.886227])
    """

    exponents: tuple[float, ...] | None = attrs.field(
        default=None, converter=_as_exponents
    )

    def boundary(self, alpha: float, n_steps: int) -> Array:
        exponents = self._starting_exponents(alpha)
        if n_steps < len(exponents):
            raise ValueError(
                f"{self!r} needs at least {len(exponents)} steps at alpha={alpha}, one "
                f"for each exponent, got {n_steps}; use more steps or fewer exponents"
            )
        base = discretize(self.base, alpha, n_steps)
        n = np.arange(n_steps + 1.0)
        times = np.maximum(n - base.shift, 0)
        columns = max(len(exponents) + 1, base.boundary.shape[1])
        boundary = np.zeros((columns, n_steps + 1)).T
        # The columns hold the residuals at first, which saves as much memory again.
        starting = boundary[:, 1 : len(exponents) + 1]
        for residual, e in zip(starting.T, exponents, strict=True):
            power = n**e
            residual[1:] = poch(e + 1 - alpha, alpha) * times[1:] ** (e - alpha)
            residual -= base.apply(power)
            _drop_noise(residual, power * np.abs(base.kernel[:16]).sum())
        for rows in np.array_split(starting, n_steps // 2**14 + 1):
            rows[:] = starting_weights(exponents, rows.T)
        boundary[:, 0] = -starting.sum(axis=1) - base.constant_response()
        boundary[:, : base.boundary.shape[1]] += base.boundary
        return boundary

    def first_row(self, alpha: float) -> int:
        return 1 if self._starting_exponents(alpha) else self.base.first_row(alpha)

    def vanishing_derivatives(self, alpha: float) -> int:
        needed = hooks(self.base).vanishing_derivatives(alpha)
        covered = {round(e, 12) for e in self._starting_exponents(alpha)}
        return max(set(range(needed + 1)) - covered)

    def _starting_exponents(self, alpha: float) -> tuple[float, ...]:
        if self.exponents is not None:
            return self.exponents
        return _default_exponents((alpha,), alpha, self.base.order(alpha))

    def _has_starting_weights(self) -> bool:
        return True

    def _among(self, orders: tuple[float, ...], alpha: float) -> Approximation:
        exponents = self.exponents
        if exponents is None:
            exponents = _default_exponents(orders, alpha, self.base.order(alpha))
        return self.replace(base=self.base._among(orders, alpha), exponents=exponents)


def starting_weights(exponents: tuple[float, ...], residuals: Array) -> Array:
    """Return weights of y[1] to y[m] that add residuals[i, n] to row n for t**e[i]."""
    if not exponents:
        return residuals.T
    weights: Array = np.linalg.solve(_powers(exponents), residuals).T
    return weights


def _drop_noise(residual: Array, size: Array) -> None:
    """Zero what is only the rounding of terms of this size.

    That noise grows like n**e, and the starting weights would amplify it.
    """
    residual[np.abs(residual) < 2e-15 * size] = 0


def _powers(exponents: tuple[float, ...]) -> Array:
    powers: Array = np.arange(1.0, len(exponents) + 1) ** np.array(exponents)[:, None]
    return powers


def _condition(exponents: tuple[float, ...]) -> float:
    with np.errstate(all="ignore"):
        powers = _powers(exponents)
        powers /= powers[:, -1:]
        return float(np.linalg.cond(powers)) if np.isfinite(powers).all() else np.inf


@functools.lru_cache(maxsize=256)
def _default_exponents(
    orders: tuple[float, ...], alpha: float, limit: float
) -> tuple[float, ...]:
    """Add the orders and 1 to `alpha`, lowest sums first, while they stay distinct."""
    generators = sorted({1.0, *orders})
    starts = sorted({alpha, 1.0})  # Smooth data has the whole powers too.
    # Each sum is kept with its terms, so that it is rounded only once.
    queue: list[tuple[float, tuple[float, ...]]] = [(e, (e,)) for e in starts]
    seen = {round(e, 12) for e in starts}
    # Any forcing brings in t itself, so small orders must not crowd it out.
    chosen: tuple[float, ...] = (1.0,) if limit > 1 + 1e-9 else ()
    while queue and len(seen) < 1000 and queue[0][0] < limit - 1e-9:
        e, terms = heapq.heappop(queue)
        extended = tuple(sorted({*chosen, e}))
        if _condition(extended) <= _DEFAULT_CONDITION:
            chosen = extended
        for order in generators:
            following = math.fsum((*terms, order))
            if round(following, 12) not in seen:
                seen.add(round(following, 12))
                heapq.heappush(queue, (following, (*terms, order)))
    return chosen
