"""The product rectangle and trapezoid rules; entry k multiplies h**alpha f[n - k]."""

from __future__ import annotations

import numpy as np
from scipy.special import rgamma

from fracframe._numerics import asymptotics
from fracframe._validation import Array


def predictor_weights(alpha: float, n: int) -> Array:
    k = np.arange(1.0, n)
    weights: Array = np.r_[0, 1, k**alpha * np.expm1(alpha * np.log1p(1 / k))]
    return weights * float(rgamma(alpha + 1))


def corrector_weights(alpha: float, n: int) -> Array:
    # The closed form, a second difference of k**(alpha + 1), cancels.
    first = np.array([1, 2 * np.expm1(alpha * np.log(2))]) * rgamma(2 + alpha)
    series = asymptotics.difference_power(2, 56, delay=-1)
    expansion = asymptotics.weight_expansion(series, -alpha)
    return asymptotics.continued(first, expansion, alpha - 1, n)
