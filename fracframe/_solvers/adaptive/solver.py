"""The solver that meets a tolerance."""

from __future__ import annotations

from collections.abc import Iterator

import attrs

from fracframe import _validation as check
from fracframe._problems.system import System
from fracframe._solvers import tolerances
from fracframe._solvers.adaptive.accuracy import Tolerance
from fracframe._solvers.adaptive.stepper import Stepper
from fracframe._solvers.base import Solver, as_max_steps
from fracframe._solvers.recorder import Segment


def _as_max_step(value: float | None) -> float | None:
    return None if value is None else check.positive_number(value, "max_step")


@attrs.frozen
class AdaptiveSolver(Solver):
    """Chooses its own steps to meet a tolerance: "adaptive".

    It collocates the integral form of the equation at eight Radau IIA nodes, and holds
    the past as a sum of exponentials. It suits stiff problems, and its time is linear
    in the number of steps.

    Parameters
    ----------
    rtol : float
    atol : float, or one for each component
        Each step's error is held below ``atol + rtol * abs(y)``.
    max_step : float, optional
        The longest step; the default is a tenth of the interval. A pulse much shorter
        than this can go unseen, unless it is named in the problem's `breakpoints`.
    max_steps : int
        The number of steps after which the solve fails.

    Examples
    --------
    >>> problem = ff.Problem(lambda t, y: -y, (0, 1), 1, 0.5)
    >>> solution = ff.AdaptiveSolver(rtol=1e-11, atol=1e-14).solve(problem)
    >>> print(f"{solution.y[-1]:.10f}")
    0.4275835762
    """

    rtol: float = attrs.field(default=1e-6, converter=tolerances.as_rtol)
    atol: tolerances.Absolute = attrs.field(default=1e-9, converter=tolerances.as_atol)
    max_step: float | None = attrs.field(
        default=None,
        kw_only=True,
        converter=_as_max_step,
    )
    max_steps: int = attrs.field(
        default=100_000,
        kw_only=True,
        converter=as_max_steps,
    )

    def __attrs_post_init__(self) -> None:
        tolerances.require_nonzero(self.rtol, self.atol)

    def integrate(self, system: System) -> Iterator[Segment]:
        atol = tolerances.per_component(self.atol, system._layout.size)
        max_step = self.max_step or (system.t_span[1] - system.t_span[0]) / 10
        tolerance = Tolerance(system, self.rtol, atol)
        return Stepper(system, tolerance, max_step, self.max_steps).run()
