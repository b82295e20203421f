"""Checks of a scheme's weights."""

from __future__ import annotations

import numpy as np

from fracframe._approximations.base import Approximation
from fracframe._approximations.discretization import discretize, usable_order
from fracframe._approximations.wrapper import Wrapper
from fracframe._errors import SolverError
from fracframe._problems.linear import LinearProblem
from fracframe._solvers.implicit.solver import ImplicitSolver
from fracframe.testing._convergence import BELOW, declared_order


def shapes(scheme: Approximation, alpha: float) -> None:
    alpha = usable_order(scheme, alpha)
    fewest = max(1, len(scheme._starting_exponents(alpha)))
    for n in (fewest + 40, fewest + 2, fewest + 1, fewest):
        kernel = np.asarray(scheme.kernel(alpha, n))
        if kernel.shape != (n + 1,) or kernel.dtype.kind not in "iuf":
            raise AssertionError(
                f"kernel has shape {kernel.shape} and type {kernel.dtype} for "
                f"n_steps={n}; return the {n + 1} real weights w[0] to w[n_steps]"
            )
        boundary = np.asarray(scheme.boundary(alpha, n))
        if boundary.ndim != 2 or len(boundary) != n + 1:
            raise AssertionError(
                f"boundary has shape {boundary.shape} for n_steps={n}; return a row "
                f"for each node and a column for each of the first values: ({n + 1}, m)"
            )


def finite_weights(scheme: Approximation, alpha: float) -> None:
    for hook in (scheme.kernel, scheme.boundary):
        weights = np.asarray(hook(usable_order(scheme, alpha), 2**14))
        for index in np.argwhere(~np.isfinite(weights))[:1]:
            cause = (
                "Gamma or a factorial probably overflows; use a recurrence"
                if index[0] > 100
                else "the general formula probably does not hold for the first weights"
            )
            raise AssertionError(
                f"{hook.__name__}{index.tolist()} is {weights[tuple(index)]}; {cause}"
            )


def constants(scheme: Approximation, alpha: float) -> None:
    """Constants must map to zero, or to what vanishes at the scheme's order."""
    sizes = []
    for n in (256, 1024):
        form = discretize(scheme, alpha, n)
        sums = np.cumsum(form.kernel) + form.boundary.sum(axis=1)
        noise = 1e-12 * (np.abs(form.kernel).sum() + np.abs(form.boundary).max())
        if (largest := np.abs(sums[n // 2 :]).max()) <= noise:
            return
        sizes.append(largest * n**alpha)
    rate, declared = np.log2(sizes[0] / sizes[1]) / 2, declared_order(scheme, alpha)
    if rate < declared - BELOW:
        raise AssertionError(
            f"the derivative of the constant 1 is {sizes[0]:.3g} with 256 steps and "
            f"{sizes[1]:.3g} with 1024; it must be 0, or fall at order {declared:g}. "
            "Column 0 of boundary is probably not minus the sum of the other weights"
        )


def expansion(scheme: Approximation, alpha: float) -> None:
    """A declared expansion must leave less than its last term unexplained."""
    while isinstance(scheme, Wrapper):  # A tail has replaced the weights to compare.
        scheme = scheme.base
    declared = scheme.kernel_expansion(usable_order(scheme, alpha), 3)
    if declared is None or alpha == 1:
        return
    k = 256.0
    terms = np.asarray(declared) * k ** (-1 - alpha - np.arange(len(declared)))
    weight = discretize(scheme, alpha, int(k)).kernel[-1]
    last = max(np.flatnonzero(terms[:3]), default=0)
    if not abs(weight - terms.sum()) <= 20 * abs(weight) * k ** (-1 - last):
        raise AssertionError(
            f"w[256] is {weight:.10g}, but kernel_expansion gives {terms.sum():.10g}; "
            f"one of its entries 0 to {last} is probably wrong: entry m multiplies "
            "k**(-1 - alpha - m)"
        )


def stiff_decay(scheme: Approximation, alpha: float) -> None:
    n = 256
    # A shift of 1/2 is the midpoint rule, which bounds stiff modes but keeps them.
    limit = 0.5 if scheme.shift(alpha) < 0.49 else 10
    for z in (1, 10, 1e3, 1e6):
        problem = LinearProblem(-z, (0, n), 1, alpha)
        try:
            size = np.abs(ImplicitSolver(scheme, n).solve(problem).y[-n // 4 :]).max()
        except SolverError:
            size = np.inf
        if size > limit:
            raise AssertionError(
                f"D^alpha y = -{z:g} y from y = 1, with {n} steps of 1, ends at a size "
                f"of {size:.3g} and should decay; the stability region misses part of "
                "the negative axis (see analysis.stability_boundary). Either w[0] is "
                "too small beside the next weights, or the shift is above 1/2"
            )
