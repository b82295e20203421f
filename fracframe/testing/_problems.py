"""One problem of each kind that a solver can meet."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gamma

from fracframe._problems.base import Problem
from fracframe._problems.linear import LinearProblem
from fracframe._validation import Array
from fracframe.catalog import Case, relaxation
from fracframe.special import mittag_leffler

_ORDERS = np.array([0.6, 0.9])
_DECAY = np.array([[-1.5, 0.5], [0.25, -1.75]])


def cases() -> dict[str, Case]:
    """Return mild problems, by what is special about each."""
    chain = sparse.diags_array([0.25, -1.5, 0.25], offsets=[-1, 0, 1], shape=(67, 67))
    angle = np.pi / 4
    mode, rate = np.sin(angle * np.arange(1, 68)), 1.5 - 0.5 * np.cos(angle)
    return {
        "a scalar linear equation": relaxation(0.8),
        "a linear system that starts at t = 3": Case(
            LinearProblem(_DECAY, (3, 5), [1, 2], 0.8), _two_modes
        ),
        "a linear equation with a forcing": Case(
            LinearProblem(
                -1, (0, 1), 1, 0.5, forcing=lambda t: _slope(t, 0.5) + _cubic(t)
            ),
            _cubic,
        ),
        "a nonlinear equation that starts at t = -1": Case(
            Problem(_nonlinear, (-1, 0), 1, 0.6), lambda t: _cubic(t + 1)
        ),
        "a system with two orders": Case(
            Problem(_coupled, (0, 1), [1, 1], _ORDERS), lambda t: [_cubic(t)] * 2
        ),
        "a linear system with two orders": Case(
            LinearProblem(-1, (0, 1), [1, 1], _ORDERS),
            lambda t: [mittag_leffler(-(t**a), a) for a in _ORDERS],
        ),
        "a sparse linear system": Case(
            LinearProblem(chain, (0, 1), mode, 0.8),
            lambda t: np.outer(mode, mittag_leffler(-rate * t**0.8, 0.8)),
        ),
        "a complex equation": relaxation(0.8, rate=1j),
        "an equation of order 1": relaxation(1),
        "an equation of order 1.7": relaxation(1.7),
    }


def _cubic(t: Any) -> Any:
    return 1 + t**3


def _slope(t: Any, alpha: Any) -> Any:
    """Return the derivative of order alpha of the cubic."""
    return 6 * t ** (3 - alpha) / gamma(4 - alpha)


def _nonlinear(t: Any, y: Any) -> Any:
    return _slope(t + 1, 0.6) + (_cubic(t + 1) ** 2 - y**2) / 4


def _coupled(t: Any, y: Array) -> Any:
    return _slope(t, _ORDERS) + _DECAY @ (y - _cubic(t))


def _two_modes(t: Array) -> Any:
    rates, vectors = np.linalg.eig(_DECAY)
    modes = mittag_leffler(np.outer(rates, (t - 3) ** 0.8), 0.8)
    return vectors * np.linalg.solve(vectors, [1, 2]) @ modes
