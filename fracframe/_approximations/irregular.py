"""Schemes on irregular grids."""

from __future__ import annotations

from contextlib import suppress

from fracframe import registry
from fracframe._approximations.base import Approximation
from fracframe._approximations.inheritance import hooks
from fracframe._errors import PluginError
from fracframe._numerics.piecewise import interpolant_slopes
from fracframe._validation import Array


def require_stencils(scheme: Approximation, reason: str) -> None:
    """Refuse a scheme for uniform grids only, naming those that would do."""
    stencils = hooks(scheme).interpolation_stencils()
    if stencils is None:
        able = []
        for name in registry.names("approximations"):
            with suppress(PluginError, TypeError, ValueError):
                if registry._create("approximations", name).interpolation_stencils():
                    able.append(f"{name!r}")
        raise ValueError(
            f"{reason}, but approximation={scheme!r} has weights for uniform grids "
            f"only; use one that has them for any grid: {', '.join(able)}"
        )
    past, last = stencils
    if not (past[0] < 0 <= past[1] <= 1 and last[0] < 0 == last[1]):
        raise ValueError(
            f"{type(scheme).__name__}.interpolation_stencils gave {stencils}; each "
            "must cover nodes -1 and 0, and only the first may go on to node 1"
        )


def slope_weights(scheme: Approximation, steps: Array) -> tuple[Array, Array]:
    """Return `interpolant_slopes` for the past intervals and for the last one."""
    past, last = hooks(scheme).interpolation_stencils() or ((-1, 0), (-1, 0))
    width = 1 - min(past[0], last[0])
    slopes = interpolant_slopes(steps, past, width)
    return slopes, slopes if last == past else interpolant_slopes(steps, last, width)
