"""The exceptions that fracframe defines."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fracframe._solvers.solution import Solution


class SolverError(RuntimeError):
    """A solve failed.

    Attributes
    ----------
    time : float or None
        The time of the failure.
    solution : Solution or None
        What was computed before it. Every error out of ``Solver.solve`` has one.
    """

    def __init__(
        self,
        message: str,
        *,
        time: float | None = None,
        solution: Solution | None = None,
    ) -> None:
        super().__init__(message)
        self.time = time
        self.solution = solution


class PluginError(RuntimeError):
    """A plugin is broken, or its name is ambiguous."""
