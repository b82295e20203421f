"""The L1-2 and L2-1-sigma schemes."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

import fracframe as ff
from fracframe_lagrange._moments import (
    FAR,
    TERMS,
    Array,
    continued,
    moments,
    near,
    taylor,
)

Stencils = tuple[tuple[int, int], tuple[int, int]]


class _Quadratic(ff.Approximation):
    """Row n is the sum over k < n of (a[k] + e[k] - e[k-1]) * (y[n-k] - y[n-k-1]).

    L1 has only `a`. The second difference centred on y[n-k-1] has the weight e[k];
    as there is none about y[0], the boundary columns take e[n-1] out again.
    """

    # How many nodes a past interval's parabola reaches beyond it.
    _ahead: int

    @abstractmethod
    def _first_weights(self, alpha: float) -> tuple[Array, Array]:
        """Return the first FAR entries of a and of e."""

    def order(self, alpha: float) -> float:
        return 3 - alpha

    def vanishing_derivatives(self, alpha: float) -> int:
        return 0

    def kernel(self, alpha: float, n_steps: int) -> Array:
        a, e = self._first_weights(alpha)
        head = np.diff(a + np.diff(e, prepend=0), prepend=0)
        return continued(head, self.kernel_expansion(alpha, TERMS), -1 - alpha, n_steps)

    def boundary(self, alpha: float, n_steps: int) -> Array:
        a, e = self._first_weights(alpha)
        previous = np.r_[0, e[:-1]]
        a0, _ = self._series(alpha, 0, TERMS)
        e0, e1 = (self._series(alpha, back, TERMS)[1] for back in (0, 1))
        first = continued(2 * previous - a - e, 2 * e1 - a0 - e0, -alpha, n_steps)
        return np.array([first, continued(-previous, -e1[1:], -1 - alpha, n_steps)]).T

    def kernel_expansion(self, alpha: float, terms: int) -> Array:
        (a0, e0), (a1, e1), (_, e2) = (
            self._series(alpha, back, terms + 1) for back in range(3)
        )
        series = a0 - a1 + e0 - 2 * e1 + e2
        series[np.abs(series) < 1e-14 * np.abs(a0 - a1)] = 0  # Terms that cancel.
        return np.asarray(series[1:])

    def _series(self, alpha: float, back: int, terms: int) -> tuple[Array, Array]:
        """Expand a[k - back] and e[k - back]; entry m multiplies k**(-alpha - m)."""
        offset, factors = 0.5 - self.shift(alpha) - back, taylor(alpha, terms)
        a, e = moments(offset, terms)[0], moments(offset + self._ahead, terms)[1]
        return factors * a, factors * e


class L12(_Quadratic):
    r"""The L1-2 scheme of Gao, Sun and Zhang, "l1-2", of order :math:`3 - \alpha`.

    On each interval it differentiates the parabola through the interval's ends and
    the node before. On the first interval it takes the straight line. At
    :math:`\alpha = 1` it is BDF2.
    """

    _ahead = 0

    def interpolation_stencils(self) -> Stencils:
        return (-2, 0), (-2, 0)

    def _first_weights(self, alpha: float) -> tuple[Array, Array]:
        a, e = near(alpha, np.arange(1, FAR) + 0.5)
        own = 1 / math.gamma(2 - alpha)
        return np.r_[own, a], np.r_[own * alpha / (4 - 2 * alpha), e]


class L21Sigma(_Quadratic):
    r"""Alikhanov's L2-1-sigma scheme, "l2-1-sigma", of order :math:`3 - \alpha`.

    It holds at :math:`t_n - \alpha h / 2`. On each past interval it differentiates
    the parabola through the interval's ends and the node after, and on the last
    interval the straight line. In an equation the order is 2, as the solver
    interpolates y linearly there, unless the scheme is inside `StartCorrected`. At
    :math:`\alpha = 1` it is the midpoint rule.
    """

    _ahead = 1

    def shift(self, alpha: float) -> float:
        return alpha / 2

    def interpolation_stencils(self) -> Stencils:
        return (-1, 1), (-1, 0)

    def _first_weights(self, alpha: float) -> tuple[Array, Array]:
        sigma = 1 - alpha / 2
        a, e = near(alpha, np.arange(FAR) + 0.5 + sigma)
        return np.r_[sigma ** (1 - alpha) / math.gamma(2 - alpha), a[:-1]], e
