"""Solving an equation in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fracframe._problems.base import Function, Problem
from fracframe._solvers.adaptive.solver import AdaptiveSolver
from fracframe._solvers.base import Solver, as_solver
from fracframe._solvers.solution import Solution


def solve_fde(
    fun: Function,
    t_span: ArrayLike,
    y0: ArrayLike,
    alpha: ArrayLike,
    *,
    solver: Solver | str | None = None,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    t_eval: ArrayLike | None = None,
    jac: Any = None,
    args: Sequence[Any] = (),
    initial_derivatives: Any = (),
    breakpoints: ArrayLike = (),
    events: Function | Sequence[Function] | None = None,
    vectorized: bool = False,
    progress: bool = False,
) -> Solution:
    r"""Solve :math:`D^\alpha y = f(t, y)` to a tolerance, with Caputo derivatives.

    Parameters
    ----------
    fun, t_span, y0, alpha, jac, args, initial_derivatives, breakpoints, events, vectorized
        As for `Problem`.
    solver : Solver or str, optional
        The default is `AdaptiveSolver`.
    rtol, atol : float, optional
        They replace the solver's own, which are 1e-6 and 1e-9 by default. `atol` may
        have one entry for each component.
    t_eval, progress
        As for `Solver.solve`.

    Raises
    ------
    SolverError
        If the tolerance cannot be met. Its ``solution`` holds the part computed.

    Examples
    --------
    >>> solution = ff.solve_fde(lambda t, y: -y, (0, 1), 1, 0.5, rtol=1e-8)
    >>> solution([0.25, 1]).round(7)
    array([0.6156903, 0.4275836])
    """  # noqa: E501
    problem = Problem(
        fun,
        t_span,
        y0,
        alpha,
        jac=jac,
        args=args,
        initial_derivatives=initial_derivatives,
        vectorized=vectorized,
        breakpoints=breakpoints,
        events=events,
    )
    solver = AdaptiveSolver() if solver is None else as_solver(solver)
    given = {"rtol": rtol, "atol": atol}
    given = {name: value for name, value in given.items() if value is not None}
    if unused := [name for name in given if name not in solver.get_params(deep=False)]:
        raise ValueError(
            f"{unused[0]} would be ignored by solver={solver!r}, which takes no "
            "tolerance; leave it out, or wrap a fixed-step solver in Refined"
        )
    solver = solver.replace(**given) if given else solver
    return solver.solve(problem, t_eval=t_eval, progress=progress)
