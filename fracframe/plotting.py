"""Plots of solutions, studies and fits. They need the extra ``plot``.

Each function draws on `ax`, or on a new figure, and returns the Axes. Calls with the
same `ax` add to the plot.
"""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from fracframe import _validation as check
from fracframe import analysis
from fracframe._approximations.base import Approximation, as_approximation
from fracframe._fitting import FitResult
from fracframe._optional import require
from fracframe._solvers.solution import Solution, component_names
from fracframe._validation import Array
from fracframe.analysis._labels import label

require("matplotlib", "fracframe.plotting")

from matplotlib.axes import Axes  # noqa: E402
from matplotlib.colors import to_rgb  # noqa: E402

__all__ = [
    "convergence",
    "fit",
    "phase_plane",
    "solution",
    "stability_region",
    "work_precision",
]

_GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 1}
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "", "alpha": 0.6}
_CURVE_POINTS = 2000
_LONGEST_LEGEND = 10


def solution(
    solution: Solution,
    components: int | Sequence[int] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot some or all components against time; imaginary parts are dashed.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> result = ff.solve_fde(lambda t, y: -y, (0, 1), 1, 0.5)
    >>> ff.plotting.solution(result, ax=Figure().subplots()).get_xlabel()
    't'
    """
    t, y, names = _curves(solution, components)
    ax = _axes(ax)
    for values, name in zip(y, names, strict=True):
        color = None
        for part, text, style in _parts(values, name):
            (line,) = ax.plot(
                t, part, style + "o" * (len(t) == 1), color=color, label=text
            )
            color = line.get_color()
    ax.set(xlabel="t", ylabel="y")
    if 1 < len(y) * (1 + np.iscomplexobj(y)) <= _LONGEST_LEGEND:
        ax.legend(loc="upper right")
    return ax


def phase_plane(
    solution: Solution,
    components: int | Sequence[int] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot two real components against each other, or a complex one in its plane.

    A dot marks the start.
    """
    _, y, names = _curves(solution, components)
    parts = [part for curve in zip(y, names, strict=True) for part in _parts(*curve)]
    if len(parts) != 2:
        raise ValueError(
            f"a phase plane needs two real components or one complex one, got "
            f"{len(y)} of type {y.dtype}; choose them with components=(i, j)"
        )
    (across, xlabel, _), (up, ylabel, _) = parts
    ax = _axes(ax)
    ax.plot(across, up, marker="o", markevery=[0])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def convergence(
    study: analysis.ConvergenceStudy,
    slopes: float | Sequence[float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the error against the steps, with reference lines of the orders `slopes`.

    The default is one line, of the last observed order rounded to a tenth.
    """
    _expect(study, analysis.ConvergenceStudy, "study")
    steps, errors = study.n_steps[study.errors > 0], study.errors[study.errors > 0]
    if len(errors) == 0:
        raise ValueError("every error of study is 0, which a log scale cannot show")
    if slopes is None:
        slopes = [order for order in study.orders[-1:].round(1) if order > 0]
    orders = check.real_array(slopes, "slopes").ravel()
    ax = _axes(ax)
    ax.loglog(steps, errors, "o-", label=study.label)
    ends = steps[[max(len(steps) // 2 - 1, 0), -1]]
    for order in orders:
        guide = errors[steps == ends[0]] / 2 * (ends / ends[0]) ** -order
        ax.loglog(ends, guide, "--", **_GUIDE)
        ax.annotate(
            f"order {order:g}",
            (ends[1], guide[1]),
            xytext=(0, -2),
            textcoords="offset points",
            ha="right",
            va="top",
            color="0.35",
        )
    ax.set_xscale("log", base=2)
    ax.margins(y=0.15)
    ax.set(xlabel="steps", ylabel="error", title=study.title)
    ax.legend(loc="lower left", fontsize="small")
    return ax


def work_precision(comparison: analysis.Comparison, *, ax: Axes | None = None) -> Axes:
    """Plot the time against the error, with one curve for each label."""
    _expect(comparison, analysis.Comparison, "comparison")
    if not comparison.errors.any():
        raise ValueError(
            "every error of comparison is 0, which a log scale cannot show"
        )
    ax = _axes(ax)
    for name in dict.fromkeys(comparison.labels):
        runs = (np.array(comparison.labels) == name) & (comparison.errors > 0)
        name += "" if runs.any() else " (exact, so not shown)"
        ax.loglog(comparison.errors[runs], comparison.times[runs], "o-", label=name)
    ax.set(xlabel="error", ylabel="time (s)", title=comparison.title)
    ax.legend(fontsize="small")
    return ax


def stability_region(
    approximation: Approximation | str, alpha: float, *, ax: Axes | None = None
) -> Axes:
    r"""Shade the values of :math:`h^\alpha \lambda` at which a scheme is unstable."""
    approximation = as_approximation(approximation)
    boundary = analysis.stability_boundary(approximation, alpha)
    size = np.abs(boundary)
    limit = 8 * np.median(size)
    near = boundary[size <= limit]  # A shift near 1/2 makes the region huge.
    ax = _axes(ax)
    if not ax.lines:
        ax.axhline(0, **_GUIDE)
        ax.axvline(0, **_GUIDE)
    view = ax.dataLim.frozen()
    outline, shift = boundary, approximation.shift(alpha)
    if shift == 0.5:  # Close it through infinity, on the right.
        k = len(boundary) // 2
        outline = np.insert(boundary, k, boundary[k - 1 : k + 1] + size.max())
    name = f"{label(approximation)}, $\\alpha$ = {alpha:g}"
    (line,) = ax.plot(outline.real, outline.imag, label=name)
    if shift > 0.5:  # The pole is inside the unit circle, so the outside is unstable.
        outline = np.r_[outline, 10 * limit * (-1j) ** np.arange(5)]
    ax.fill(outline.real, outline.imag, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.dataLim.set(view)
    ax.update_datalim(np.column_stack([near.real, near.imag]))
    ax.margins(y=0.3)  # Room for the legend.
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=r"Re $h^\alpha \lambda$", ylabel=r"Im $h^\alpha \lambda$")
    ax.legend(title="unstable where shaded", loc="upper left", fontsize="small")
    return ax


def fit(result: FitResult, *, ax: Axes | None = None) -> Axes:
    """Plot the observations and the fitted model, with the residuals beneath.

    The residuals take the lower part of the space of `ax`, in an Axes of their own
    that shares its time axis.
    """
    _expect(result, FitResult, "result")
    t, y, names = _curves(result.solution, result.components, result.t)
    ax = _axes(ax)
    below = _residual_axes(ax)
    rows = np.atleast_2d(result.y), np.atleast_2d(result.residuals)
    for curve, name, observed, residuals in zip(y, names, *rows, strict=True):
        seen = ~np.isnan(observed)
        for (part, text, _), take in zip(
            _parts(curve, name), (np.real, np.imag), strict=False
        ):
            (dots,) = ax.plot(result.t[seen], take(observed[seen]), label=text, **_DOTS)
            color = to_rgb(dots.get_color())
            below.plot(result.t[seen], take(residuals[seen]), color=color, **_DOTS)
            # Darker, to show on top of dense observations.
            ax.plot(t, part, color=np.multiply(color, 0.6), label=f"{text}, fitted")
    ax.set_ylabel("y")
    if not result.converged:
        ax.set_title("not converged")
    if len(ax.lines) <= _LONGEST_LEGEND:
        ax.legend(fontsize="small")
    return ax


def _residual_axes(ax: Axes) -> Axes:
    """Return the panel beneath a fit, and make room for it the first time."""
    name = f"residuals of {id(ax)}"
    siblings: list[Axes] = ax.get_shared_x_axes().get_siblings(ax)
    for below in siblings:
        if below.get_label() == name:
            return below
    if (cell := ax.get_subplotspec()) is not None:
        grid = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
        ax.set_subplotspec(grid[0])
        below = ax.figure.add_subplot(grid[1], sharex=ax, label=name)
    else:
        lower, _, upper = ax.get_position().splity(0.24, 0.27)
        ax.set_position(upper)
        below = ax.figure.add_axes(lower.bounds, sharex=ax, label=name)
    below.axhline(0, **_GUIDE)
    below.set(xlabel="t", ylabel="residual")
    ax.tick_params(which="both", labelbottom=False)
    return below


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        _expect(ax, Axes, "ax")
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def _expect(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be an instance of {kind.__name__}, got {reprlib.repr(value)}"
        )


def _curves(
    solution: Solution,
    components: int | Sequence[int] | None,
    up_to: Array | None = None,
) -> tuple[Array, Array, list[str]]:
    """Return times, a row for each chosen component, and their names.

    The times include those of `up_to`, and end with them.
    """
    _expect(solution, Solution, "solution")
    t, names = solution.t, component_names(solution.y)
    chosen = range(len(names)) if components is None else np.ravel(components)
    rows = [
        check.integer(row, "each of components", -len(names), len(names) - 1)
        for row in chosen
    ]
    # The steps of a high-order solver are too long to join with straight lines.
    if solution._interpolant is not None and 1 < len(t) < _CURVE_POINTS:
        pieces = max(_CURVE_POINTS // len(t), 4)
        nodes = np.arange(len(t))
        t = np.interp(np.arange(pieces * nodes[-1] + 1) / pieces, nodes, t)
    if up_to is not None:
        t = np.union1d(t[t < up_to.max()], up_to)
    return t, np.atleast_2d(solution(t))[rows], [names[row] for row in rows]


def _parts(values: Array, name: str) -> list[tuple[Array, str, str]]:
    """Return real curves, each with its name and line style."""
    if np.iscomplexobj(values):
        return [(values.real, f"Re {name}", "-"), (values.imag, f"Im {name}", "--")]
    return [(values, name, "-")]
