"""The implicit solver, for any approximation."""

from __future__ import annotations

from collections.abc import Iterator

import attrs

from fracframe import _validation as check
from fracframe._approximations.base import Approximation, as_approximation
from fracframe._approximations.irregular import require_stencils
from fracframe._problems.system import System
from fracframe._solvers.base import Solver, as_n_steps
from fracframe._solvers.implicit.graded import integrate_graded
from fracframe._solvers.implicit.uniform import integrate_uniform
from fracframe._solvers.recorder import Segment


def _as_scheme(value: Approximation | str) -> Approximation:
    return as_approximation(value)


def _as_grading(value: float) -> float:
    if (grading := check.real_number(value, "grading")) < 1:
        raise ValueError(f"grading must be at least 1, got {value}")
    return grading


@attrs.frozen
class ImplicitSolver(Solver):
    r"""Fixed steps with any approximation of the derivative: "implicit".

    Step :math:`n` solves :math:`D_h^\alpha y_n = f(t_n - s h, (1-s) y_n + s y_{n-1})`,
    with :math:`s` the scheme's shift. On a uniform grid the first step is an L1 step,
    unless the scheme has starting weights. These are NS1 to NS4 of Dimitrov, Miryanov
    and Todorov. The history costs :math:`O(N \log^2 N)`.

    Parameters
    ----------
    approximation : Approximation or str
    n_steps : int
    grading : float
        :math:`r \ge 1` in :math:`t_n = t_0 + T (n/N)^r`. Values above 1 need a scheme
        for irregular grids; for L1, :math:`r = (2 - \alpha) / \alpha` restores the
        order on solutions that behave like :math:`t^\alpha`.

    Examples
    --------
    >>> problem = ff.Problem(lambda t, y: -y, (0, 1), 1, 0.5)
    >>> solver = ff.ImplicitSolver(ff.StartCorrected("l1-zeta"), 1024)
    >>> print(f"{solver.solve(problem).y[-1]:.6f}")
    0.427584
    """

    approximation: Approximation = attrs.field(converter=_as_scheme)
    n_steps: int = attrs.field(converter=as_n_steps)
    grading: float = attrs.field(
        default=1.0,
        kw_only=True,
        converter=_as_grading,
    )

    def __attrs_post_init__(self) -> None:
        if self.grading > 1:
            reason = f"grading={self.grading} makes an irregular grid"
            require_stencils(self.approximation, reason)
        if float(self.n_steps) ** -self.grading < 1e-250:
            raise ValueError(
                f"grading={self.grading} with n_steps={self.n_steps} makes the first "
                "step underflow; use a smaller grading, or AdaptiveSolver"
            )

    def integrate(self, system: System) -> Iterator[Segment]:
        if self.grading == 1:
            return integrate_uniform(system, self.approximation, self.n_steps)
        return integrate_graded(system, self.approximation, self.n_steps, self.grading)
