"""What the schemes that modify another scheme have in common."""

from __future__ import annotations

import math

import attrs
import numpy as np
from scipy.special import binom

from fracframe._approximations.base import Approximation, as_base
from fracframe._approximations.discretization import (
    checked_shift,
    discretize,
    usable_order,
)
from fracframe._approximations.inheritance import hooks
from fracframe._validation import Array


@attrs.frozen
class Wrapper(Approximation):
    """A scheme that is its base in all that a subclass does not change."""

    base: Approximation = attrs.field(converter=as_base)

    def kernel(self, alpha: float, n_steps: int) -> Array:
        return self.base.kernel(usable_order(self.base, alpha), n_steps)

    def order(self, alpha: float) -> float:
        return self.base.order(alpha)

    def shift(self, alpha: float) -> float:
        return self.base.shift(alpha)

    def first_row(self, alpha: float) -> int:
        return self.base.first_row(alpha)

    def vanishing_derivatives(self, alpha: float) -> int:
        return hooks(self.base).vanishing_derivatives(alpha)

    def kernel_expansion(self, alpha: float, terms: int) -> Array | None:
        return hooks(self.base).kernel_expansion(alpha, terms)

    def _starting_exponents(self, alpha: float) -> tuple[float, ...]:
        return self.base._starting_exponents(alpha)

    def _among(self, orders: tuple[float, ...], alpha: float) -> Approximation:
        base = self.base._among(orders, alpha)
        return self if base is self.base else self.replace(base=base)

    def _at_nodes(self, rows: int) -> Approximation:
        # Starting weights must come last, or the first rows are no longer exact.
        if self._has_starting_weights():
            return self.replace(base=self.base._at_nodes(rows))
        return super()._at_nodes(rows)

    def _has_starting_weights(self) -> bool:
        return isinstance(self.base, Wrapper) and self.base._has_starting_weights()


@attrs.frozen
class Unshifted(Wrapper):
    """A shifted scheme, extrapolated to the nodes from its last rows."""

    rows: int

    def kernel(self, alpha: float, n_steps: int) -> Array:
        return self._extrapolate(alpha, super().kernel(alpha, n_steps))

    def boundary(self, alpha: float, n_steps: int) -> Array:
        return self._extrapolate(alpha, discretize(self.base, alpha, n_steps).boundary)

    def shift(self, alpha: float) -> float:
        return 0.0

    def first_row(self, alpha: float) -> int:
        return self.base.first_row(alpha) + self.rows - 1

    def _extrapolate(self, alpha: float, rows: Array) -> Array:
        """Sum Newton's backward differences, for a point `shift` steps ahead."""
        shift = self.base.shift(alpha)
        result = difference = np.array(rows, dtype=float)
        for j in range(1, self.rows):
            difference = np.diff(difference, axis=0, prepend=0)
            result += binom(shift + j - 1, j) * difference
        return result


def extrapolation_rows(scheme: Approximation, alpha: float, spare: bool = False) -> int:
    """Return how many rows move a scheme to the nodes and keep its order.

    Above order 2, a `spare` row keeps their error from blurring the scheme's own.
    """
    if not checked_shift(scheme, alpha):
        return 1
    order = scheme.order(alpha)
    return max(2, math.ceil(order)) + (spare and order > 2)


def as_solved(scheme: Approximation, alpha: float) -> Approximation:
    """Return the form in which the implicit solver uses a scheme.

    With starting weights that is the unshifted one: y between the nodes would need
    such weights too, and on a stiff problem they leave an error that does not decay.
    """
    if not scheme._starting_exponents(alpha):
        return scheme
    return scheme._at_nodes(extrapolation_rows(scheme, alpha))  # More are less stable.
