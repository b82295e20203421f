"""Schemes are immutable values."""

import copy
import pickle

import numpy as np
import pytest
from sklearn.base import clone

import fracframe as ff

SCHEMES = [
    ff.GrunwaldLetnikov(),
    ff.ShiftedGrunwaldLetnikov(),
    ff.CorrectedGrunwaldLetnikov(),
    ff.L1(),
    ff.L1Zeta(),
    ff.PowerLaw(2),
    ff.PowerLaw(3),
    ff.Lubich(4),
    ff.AsymptoticTail("l1", np.pi, terms=3, balanced=True),
    ff.StartCorrected("l1", np.array([1, 0.5])),
    ff.StartCorrected(ff.AsymptoticTail(ff.PowerLaw(2))),
]


class Scaled(ff.Approximation):
    """A plain class, with neither attrs nor dataclasses."""

    def __init__(self, factor=1.0):
        self.factor = factor

    def kernel(self, alpha, n_steps):
        return self.factor * ff.GrunwaldLetnikov().kernel(alpha, n_steps)

    def order(self, alpha):
        return 1


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_copies_are_equal(scheme):
    for other in (
        eval(repr(scheme), dict(vars(ff))),
        pickle.loads(pickle.dumps(scheme)),
        copy.deepcopy(scheme),
        clone(scheme),
        scheme.replace(**scheme.get_params()),
    ):
        assert other == scheme
        assert hash(other) == hash(scheme)
    assert SCHEMES.count(scheme) == 1


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_changing_returned_weights_changes_no_later_call(scheme):
    before = scheme.weights(0.4, 40)
    scheme.kernel(0.4, 40)[:] = 7
    scheme.boundary(0.4, 40)[:] = 7
    np.testing.assert_array_equal(scheme.weights(0.4, 40), before)


def test_replace_reaches_inside_and_copies():
    scheme = ff.StartCorrected(ff.AsymptoticTail("power-law"))
    changed = scheme.replace(base__p=2, base__base__stencil=2)
    assert changed == ff.StartCorrected(ff.AsymptoticTail(ff.PowerLaw(2), 2))
    assert scheme.get_params()["base__p"] == 5
    with pytest.raises(AttributeError):
        scheme.base.p = 3
    with pytest.raises(ValueError, match="no parameter 'q'"):
        scheme.replace(base__q=2)


def test_a_plain_class_is_a_component():
    tail = ff.AsymptoticTail(Scaled())
    assert repr(tail.replace(base__factor=2).base) == "Scaled(factor=2)"
    assert clone(tail) == tail != ff.AsymptoticTail(Scaled(2))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ff.PowerLaw(4), ValueError, "stencil must be from 2 to 3"),
        (lambda: ff.Lubich(7), ValueError, "degree must be from 1 to 6"),
        (lambda: ff.Lubich(2.5), TypeError, "degree must be an integer"),
        (lambda: ff.AsymptoticTail("l1", 0), ValueError, "p must be greater"),
        (lambda: ff.AsymptoticTail("l1", np.inf), ValueError, "p must be finite"),
        (lambda: ff.AsymptoticTail("l1", terms=0), ValueError, "terms"),
        (lambda: ff.AsymptoticTail("l1", balanced="no"), TypeError, "balanced"),
        (lambda: ff.AsymptoticTail("l2"), ValueError, "l1-zeta"),
        (lambda: ff.AsymptoticTail(3), TypeError, "base"),
        (lambda: ff.StartCorrected("l1", [-1]), ValueError, "negative"),
        (lambda: ff.StartCorrected("l1", [np.nan]), ValueError, "exponents"),
        (lambda: ff.StartCorrected("l1", [0.5, 0.5]), ValueError, "repeated"),
    ],
)
def test_bad_parameters(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("hook", "value", "message"),
    [
        ("kernel", np.ones(3), r"Broken.kernel.* has shape \(3,\)"),
        ("kernel", np.full(9, np.nan), "Broken.kernel must be finite"),
        ("boundary", np.ones(9), r"Broken.boundary.* has shape \(9,\)"),
        ("shift", 1.0, r"Broken.shift.* must be in \[0, 1\)"),
        ("first_row", 0, "Broken.first_row"),
    ],
)
def test_a_broken_hook_is_named(hook, value, message):
    broken = type("Broken", (Scaled,), {hook: lambda *_: value})
    with pytest.raises(ValueError, match=message):
        broken().weights(0.5, 8)
