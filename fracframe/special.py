"""Special functions of fractional calculus."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rgamma

from fracframe import _validation as check
from fracframe._validation import Array

__all__ = ["generalized_bernoulli", "mittag_leffler"]


def generalized_bernoulli(n: int, order: float, x: ArrayLike) -> Array:
    r"""Evaluate the generalized Bernoulli polynomial :math:`B_n^{(order)}(x)`.

    It is defined by :math:`e^{xt} (t / (e^t - 1))^{order} = \sum_n B_n t^n / n!`.

    Examples
    --------
    >>> print(f"{ff.special.generalized_bernoulli(2, 1, 0):.6f}")  # Bernoulli's 1/6
    0.166667
    """
    n = check.integer(n, "n", 0, 170)
    order = check.real_number(order, "order")
    # About x = order / 2 the generating function is even, which limits cancellation.
    centred = check.finite_array(x, "x") - order / 2
    even = _sinh_power_series(-order, n + 1)
    coefficients = [even[k] * math.perm(n, k) for k in range(n + 1)]
    return np.polyval(coefficients, centred)


def mittag_leffler(z: ArrayLike, alpha: float, beta: float = 1.0) -> Array:
    r"""Evaluate :math:`E_{\alpha,\beta}(z) = \sum_k z^k / \Gamma(\alpha k + \beta)`.

    The values come from pymittagleffler. Real `z` gives a real result.

    Examples
    --------
    >>> print(f"{ff.special.mittag_leffler(-1, 0.5):.12f}")
    0.427583576156
    """
    import pymittagleffler

    points = check.finite_array(z, "z")
    alpha = check.positive_number(alpha, "alpha")
    beta = check.real_number(beta, "beta")
    # Padded, because with older numpy it takes an array of one for a scalar.
    padded = np.append(points, [0j, 0j])
    values = pymittagleffler.mittag_leffler(padded, alpha, beta)[:-2]
    values = values.reshape(points.shape)
    # Its closed forms for special orders, such as (exp(z) - 1) / z, cancel near 0.
    near = np.abs(points) < 0.1
    series = rgamma(alpha * np.arange(24) + beta)
    values[near] = np.polyval(series[::-1], points[near])
    if not np.isfinite(values).all():
        point = points.flat[np.argmin(np.isfinite(values))]
        raise ValueError(
            f"the Mittag-Leffler function of order ({alpha}, {beta}) overflows or "
            f"cannot be evaluated at z = {point}; use a smaller z"
        )
    result: Array = (values if np.iscomplexobj(points) else values.real)[()]
    return result


def _series_power(series: Array, exponent: float, terms: int) -> Array:
    """Raise a power series with a positive constant term to a real power."""
    result = np.zeros(terms)
    result[0] = series[0] ** exponent
    for n in range(1, terms):  # J. C. P. Miller's recurrence
        k = np.arange(1, min(n, len(series) - 1) + 1)
        result[n] = (exponent * k - (n - k)) * series[k] @ result[n - k]
        result[n] /= n * series[0]
    return result


def _sinh_power_series(exponent: float, terms: int) -> Array:
    """Return the Taylor coefficients of (sinh(x/2) / (x/2))**exponent."""
    series = np.zeros(terms)
    series[::2] = [1 / (2**k * math.factorial(k + 1)) for k in range(0, terms, 2)]
    if exponent not in range(1, 65):
        return _series_power(series, exponent, terms)
    # These powers are entire, and the recurrence's rounding would swamp their terms.
    power = series
    for _ in range(int(exponent) - 1):
        power = np.convolve(power, series)[:terms]
    return power
