"""High orders and several terms, as a chain of equations with orders in (0, 1].

The unknowns are the derivatives of each order that appears, and of each integer order
below the highest: y'' + D^1.5 y + y = g becomes y, y' and D^1.5 y, linked by the
orders 1, 0.5 and 0.5. Derivatives of fractional order start at zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fracframe._numerics.linear import Matrix
from fracframe._validation import Array


class Equation(NamedTuple):
    """sum(coefficient * D^order y) = f, for some of the components."""

    components: Array
    terms: dict[float, complex]


class Reduction(NamedTuple):
    """D^alpha x = links @ x + inflow @ f, where x begins with the user's components.

    Unknown i is the derivative of order level[i] of the user's component owner[i].
    Without `links` and `inflow`, the problem is such a system already.
    """

    alpha: Array
    y0: Array
    owner: Array
    level: Array
    links: Matrix = None
    inflow: Matrix = None


def canonical(order: float) -> float:
    """Round off the noise of float arithmetic, so that 0.1 + 0.2 and 0.3 are one."""
    return round(order, 14) or order


def reduce(equations: list[Equation], initial: list[Array]) -> Reduction:
    """Chain the equations, given y(t0) and its derivatives."""
    size = len(initial[0])
    alpha, values = [np.empty(size)], [initial[0]]
    owners, levels = [np.arange(size)], [np.zeros(size)]
    links: list[tuple[Array, Array, complex]] = []
    inflow: list[tuple[Array, Array, complex]] = []
    count = size
    for components, terms in equations:
        terms = {a if a <= 1 else canonical(a): c for a, c in terms.items()}
        highest = max(terms)
        needed = math.ceil(highest) - 1
        if needed >= len(initial):
            raise ValueError(
                f"the order {highest} needs {needed} initial_derivatives "
                f"[y'(t0), ...], got {len(initial) - 1}; for a start from rest, "
                "pass zeros"
            )
        chain = sorted({*terms, *range(needed + 1)})
        rows = {0.0: components}
        alpha[0][components] = chain[1]
        for lower, level, higher in zip(chain, chain[1:], chain[2:], strict=False):
            rows[level] = count + np.arange(len(components))
            count += len(components)
            start = initial[int(level)] if level == int(level) else np.zeros(size)
            values.append(start[components])
            alpha.append(np.full(len(components), canonical(higher - level)))
            owners.append(components)
            levels.append(np.full(len(components), float(level)))
            links.append((rows[lower], rows[level], 1.0))
        last = rows[chain[-2]]
        inflow.append((last, components, 1 / terms[highest]))
        links.extend(
            (last, rows[order], -coefficient / terms[highest])
            for order, coefficient in terms.items()
            if order != highest
        )
    reduction = Reduction(*map(np.concatenate, (alpha, values, owners, levels)))
    if not links and all(factor == 1 for _, _, factor in inflow):
        return reduction
    return reduction._replace(
        links=_assemble(links, (count, count)), inflow=_assemble(inflow, (count, size))
    )


def _assemble(
    entries: list[tuple[Array, Array, complex]], shape: tuple[int, int]
) -> Matrix:
    if not entries:
        return sparse.csr_array(shape)
    rows, columns, factors = zip(*entries, strict=True)
    data = np.repeat(factors, [len(part) for part in rows])
    return sparse.csr_array((data, (np.hstack(rows), np.hstack(columns))), shape=shape)
