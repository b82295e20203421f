"""Subclasses of built-in schemes, which inherit hooks that describe another kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracframe as ff


class Weighted(ff.GrunwaldLetnikov):
    def kernel(self, alpha, n_steps):
        binomial = super().kernel(alpha, n_steps)
        return binomial + alpha / 2 * np.diff(binomial, prepend=0)

    def order(self, alpha):
        return 2


class FromExpansion(ff.L1):
    def kernel(self, alpha, n_steps):
        kernel = super().kernel(alpha, n_steps)
        k = np.arange(100.0, n_steps + 1)
        kernel[100:] = self.kernel_expansion(alpha, 1)[0] * k ** (-1 - alpha)
        return kernel


class Unchanged(ff.L1):
    def kernel(self, alpha, n_steps):
        return super().kernel(alpha, n_steps)


class Halved(ff.CorrectedGrunwaldLetnikov):
    def kernel(self, alpha, n_steps):
        return super().kernel(alpha, n_steps) / 2


@pytest.mark.parametrize("scheme", [Weighted(), ff.AsymptoticTail(Weighted())])
def test_a_new_kernel_keeps_its_order(scheme):
    ff.testing.check_approximation(scheme)
    study = ff.analysis.convergence("paper-1", scheme, [200, 400])
    assert study.orders[-1] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("scheme", [Weighted(), FromExpansion(), Halved()])
def test_a_new_kernel_maps_constants_to_zero(scheme):
    assert_allclose(ff.derivative(np.ones(300), 0.1, 0.5, scheme), 0, atol=1e-13)


def test_only_the_same_kernel_keeps_the_irregular_grid():
    t = np.linspace(0, 1, 9) ** 2
    assert_array_equal(
        ff.derivative(t**2, t, 0.5, Unchanged()), ff.derivative(t**2, t, 0.5, "l1")
    )
    with pytest.raises(ValueError, match="uniform grids only"):
        ff.derivative(t**2, t, 0.5, FromExpansion())
