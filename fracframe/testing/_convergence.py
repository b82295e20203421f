"""Checks of the order and the shift that a scheme declares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import factorial, poch

from fracframe import _validation as check
from fracframe._approximations.base import Approximation
from fracframe._approximations.discretization import checked_shift, discretize
from fracframe._problems.linear import LinearProblem
from fracframe._solvers.implicit.solver import ImplicitSolver
from fracframe._validation import Array

# How far a measured order may lie from the declared one.
BELOW, ABOVE = 0.15, 0.4


class _Run(NamedTuple):
    """A scheme's derivative on the second half of [0, 1]."""

    n: int
    t: Array
    exact: Array
    errors: Array

    @property
    def error(self) -> float:
        return float(np.abs(self.errors).max())


def declared_order(scheme: Approximation, alpha: float) -> float:
    return check.positive_number(scheme.order(alpha), "the result of order")


def order(scheme: Approximation, alpha: float) -> None:
    declared, power = declared_order(scheme, alpha), _power(scheme, alpha)
    coarse, fine = _finest_runs(scheme, alpha, power)
    measured = _rate(coarse, fine)
    finding = (
        f"the measured order is {measured:.2f} and the declared one {declared:g}, on "
        f"t**{power} * exp(t), with errors {coarse.error:.2e} and {fine.error:.2e} "
        f"for {coarse.n} and {fine.n} steps"
    )
    # At alpha = 1 a leading error term may vanish.
    if measured > declared + ABOVE and alpha < 1:
        raise AssertionError(
            f"{finding}; order is probably too low, and wrappers rely on it"
        )
    if measured >= declared - BELOW:
        return
    if measured < BELOW:
        ratio = 1 + fine.errors[-1] / fine.exact[-1]
        cause = (
            f"the result is {ratio:.4g} times the derivative, so a factor such as "
            "1 / Gamma(2 - alpha), a sign or the first weights are probably wrong"
        )
    elif _hidden_shift(scheme, alpha) is not None:
        cause = "either order is too high, or shift is wrong"
    elif _rate(*_finest_runs(scheme, alpha, power + 3)) >= declared - BELOW:
        cause = (
            "the order holds on a flatter function, so vanishing_derivatives is "
            "probably too low, or boundary is wrong"
        )
    else:
        cause = "either order is too high, or one of the first weights is wrong"
    raise AssertionError(f"{finding}; {cause}")


def shift(scheme: Approximation, alpha: float) -> None:
    declared = checked_shift(scheme, alpha)
    if (measured := _hidden_shift(scheme, alpha)) is not None:
        raise AssertionError(
            f"the rows match the derivative at t[n] - {measured:.3f} h, but shift is "
            f"{declared:g}, which makes the order 1; shift is probably wrong"
        )


def irregular_grid(scheme: Approximation, alpha: float) -> None:
    """The stencils must give the order that the uniform weights have."""
    if (stencils := scheme.interpolation_stencils()) is None:
        return
    declared, power = declared_order(scheme, alpha), _power(scheme, alpha) + 2
    problem = LinearProblem(
        0, (0, 1), 0, alpha, forcing=lambda t: _probe(t, power, alpha), vectorized=True
    )
    coarse, fine = (
        abs(ImplicitSolver(scheme, n, grading=1.2).solve(problem).y[-1] - np.e)
        for n in (128, 256)
    )
    measured = np.log2(coarse / fine)
    if fine > 1e-11 and measured < declared - 2 * BELOW:  # These grids are coarser.
        raise AssertionError(
            f"on a graded grid the measured order is {measured:.2f} and the declared "
            f"one {declared:g}; interpolation_stencils, {stencils}, probably describes "
            "another scheme than kernel does"
        )


def _power(scheme: Approximation, alpha: float) -> int:
    """Return the lowest power of t in the class of functions that a scheme declares."""
    count = scheme.vanishing_derivatives(alpha)
    return check.integer(count, "the result of vanishing_derivatives", 0) + 1


def _probe(t: Array, power: int, alpha: float) -> Array:
    """Return the derivative of order alpha of t**power * exp(t), from its series."""
    k = np.arange(24)
    coefficients = poch(power + k + 1 - alpha, alpha) / factorial(k)
    return np.asarray(t ** (power - alpha) * np.polyval(coefficients[::-1], t))


def _finest_runs(scheme: Approximation, alpha: float, power: int) -> tuple[_Run, _Run]:
    """Double the steps while the error stays well above rounding."""
    runs: list[_Run] = []
    for n in 2 ** np.arange(4, 12):
        form = discretize(scheme, alpha, int(n))
        y = _probe(np.arange(n + 1) / n, power, 0)
        rows = np.arange(n // 2, n + 1)
        t = (rows - form.shift) / n
        exact = _probe(t, power, alpha)
        run = _Run(int(n), t, exact, n**alpha * form.apply(y)[rows] - exact)
        if len(runs) >= 2 and run.error < 1e-12 * n**alpha * y[-1]:
            break
        runs.append(run)
    return runs[-2], runs[-1]


def _rate(coarse: _Run, fine: _Run) -> float:
    return float(np.log2(np.divide(coarse.error, fine.error)))


def _hidden_shift(scheme: Approximation, alpha: float) -> float | None:
    """Return the true shift, if a wrong one explains an order below the declared."""
    power = _power(scheme, alpha)
    runs = _finest_runs(scheme, alpha, power)
    rate = _rate(*runs)
    if rate >= declared_order(scheme, alpha) - BELOW or rate < 1 - BELOW:
        return None
    # Reading a row d steps too late leaves the error -d h D^(alpha + 1) y.
    coarse, fine = (-r.errors * r.n / _probe(r.t, power, alpha + 1) for r in runs)
    lag = float(fine.mean())
    if max(np.abs(coarse - lag).max(), np.abs(fine - lag).max()) > 0.05 * abs(lag):
        return None
    return checked_shift(scheme, alpha) + lag
