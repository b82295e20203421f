"""The Mittag-Leffler function, against its closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcx

from fracframe.special import mittag_leffler


@pytest.mark.parametrize(
    ("alpha", "beta", "exact"),
    [
        (0.5, 1, lambda z: erfcx(-z)),
        (1, 1, np.exp),
        (1, 2, lambda z: np.expm1(z) / z),
        (2, 1, lambda z: np.cosh(np.sqrt(z + 0j))),
    ],
)
@pytest.mark.parametrize("z", [-3, np.array([[-20, -0.1], [0.5, 4]]), 1 - 2j])
def test_closed_forms(alpha, beta, exact, z):
    result = mittag_leffler(z, alpha, beta)
    assert_allclose(result, exact(z), rtol=1e-11)
    assert np.shape(result) == np.shape(z)
    assert np.iscomplexobj(result) == np.iscomplexobj(z)


@pytest.mark.parametrize(
    ("z", "alpha", "message"),
    [(1e3, 0.5, "overflows"), (np.nan, 0.5, "z must be"), (1, 0, "alpha must be")],
)
def test_refusals(z, alpha, message):
    with pytest.raises(ValueError, match=message):
        mittag_leffler(z, alpha)


@pytest.mark.filterwarnings("ignore")  # Raising numpy's warning hides the conversion.
@pytest.mark.parametrize("shape", [(), (0,), (1,), (1, 1)])
def test_a_single_point_keeps_its_shape(shape):
    result = mittag_leffler(np.full(shape, -3.0), 0.5)
    assert np.shape(result) == shape
    assert_allclose(result, erfcx(3), rtol=1e-11)
