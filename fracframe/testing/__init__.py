"""Conformance checks for approximations and solvers."""

from fracframe.testing._run import (
    check_approximation,
    check_solver,
    parametrize_with_checks,
)

__all__ = ["check_approximation", "check_solver", "parametrize_with_checks"]
