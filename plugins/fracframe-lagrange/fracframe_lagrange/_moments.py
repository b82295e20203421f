"""Integrals of the Caputo kernel over one step, in forms that do not cancel.

On a step, a quadratic's slope is its increment, plus its second difference times the
distance u from the midpoint. The weights of these two are the integrals of K(x - u)
and of u K(x - u) over |u| < 1/2, where K(s) = s**-alpha / Gamma(1 - alpha) and the
midpoint lies x steps before the time of the derivative.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# From this index on, this many terms give a weight to full precision.
FAR = 16
TERMS = 20


def near(alpha: float, x: Array) -> tuple[Array, Array]:
    """Return both integrals, for x of at least 1."""
    growth = np.expm1((1 - alpha) * np.log1p(1 / (x - 0.5)))
    linear = (x - 0.5) ** (1 - alpha) * growth / math.gamma(2 - alpha)
    odd = (taylor(alpha, 60) * moments(0, 60)[1])[1::2]
    return linear, x ** (-1 - alpha) * np.polyval(odd[::-1], x**-2)


def taylor(alpha: float, terms: int) -> Array:
    """Return the coefficients of K(1 + v)."""
    m = np.arange(1, terms)
    first = (1 - alpha) / math.gamma(2 - alpha)
    return np.cumprod(np.r_[first, -(alpha + (m - 1)) / m])


def moments(offset: float, terms: int) -> tuple[Array, Array]:
    """Return both integrals with (offset - u)**m for K, for each m.

    Times `taylor`, they expand the integrals at x = k + offset in powers of 1 / k.
    """
    m = np.arange(1, terms + 2)
    plain = ((offset + 0.5) ** m - (offset - 0.5) ** m) / m
    return plain[:-1], offset * plain[:-1] - plain[1:]


def continued(head: Array, series: Array, power: float, n: int) -> Array:
    """Return entries 0 to n: `head`, then sum(series[m] * k**(power - m))."""
    parts = [head[: n + 1]]
    for start, stop, terms in ((FAR, min(n + 1, 4096), TERMS), (4096, n + 1, 6)):
        k = np.arange(start, stop, dtype=float)
        parts.append(k**power * np.polyval(series[:terms][::-1], 1 / k))
    return np.concatenate(parts)
