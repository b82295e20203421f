"""Lubich's fractional backward differentiation formulas."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.polynomial import Polynomial

from fracframe import _validation as check
from fracframe._approximations.base import Approximation
from fracframe._approximations.grunwald import binomial_weights
from fracframe._numerics import asymptotics
from fracframe._validation import Array
from fracframe.special import _series_power

# The expansion misses a part that decays like 0.87**k or faster.
_HEAD = 400


@attrs.frozen
class Lubich(Approximation):
    r"""The fractional BDF schemes of Lubich (1986), "lubich".

    The weights are the coefficients of
    :math:`\big(\sum_{j=1}^{p} (1 - z)^j / j\big)^\alpha`. The order :math:`p` needs a
    function that is flat at the start; wrap the scheme in `StartCorrected` for others.

    Parameters
    ----------
    degree : int
        :math:`p`, from 1 to 6.

    Examples
    --------
    >>> ff.Lubich(2).kernel(1, 2)
    array([ 1.5, -2. ,  0.5])
    """

    degree: int = attrs.field(
        default=2, converter=check.converter(check.integer, "degree", 1, 6)
    )

    def kernel(self, alpha: float, n_steps: int) -> Array:
        return self._coefficients(check.scheme_order(alpha), n_steps, sums=0)

    def boundary(self, alpha: float, n_steps: int) -> Array:
        return -self._coefficients(check.scheme_order(alpha), n_steps, sums=1)[:, None]

    def order(self, alpha: float) -> float:
        return float(self.degree)

    def vanishing_derivatives(self, alpha: float) -> int:
        return self.degree - 1

    def kernel_expansion(self, alpha: float, terms: int) -> Array:
        return asymptotics.weight_expansion(_series(self.degree, alpha, terms), alpha)

    def _coefficients(self, alpha: float, n: int, sums: int) -> Array:
        binomial = binomial_weights(alpha, _HEAD - 1, sums)
        head = asymptotics.product(binomial, _quotient_power(self.degree, alpha))
        series = asymptotics.product(
            _series(self.degree, alpha, asymptotics.TERMS),
            asymptotics.difference_power(-sums, asymptotics.TERMS),
        )
        expansion = asymptotics.weight_expansion(series, alpha, sums)
        return asymptotics.continued(head, expansion, sums - 1 - alpha, n)


@functools.lru_cache(maxsize=64)
def _quotient_power(degree: int, alpha: float) -> Array:
    """Return the coefficients of the generating function over (1 - z)**alpha."""
    quotient = Polynomial(1 / np.arange(1, degree + 1))(Polynomial([1, -1]))
    return _series_power(quotient.coef, alpha, _HEAD)


def _series(degree: int, alpha: float, terms: int) -> Array:
    """Return the generating function at z = exp(-x), over x**alpha."""
    # The whole series of the logarithm would give x, so subtract the terms left out.
    series = np.zeros(terms)
    series[0] = 1
    for j in range(degree + 1, terms + 1):
        series[j - 1 :] -= asymptotics.difference_power(j, terms)[: terms - j + 1] / j
    return _series_power(series, alpha, terms)
