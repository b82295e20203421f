"""Fitting the parameters of a problem to observations."""

from fracframe._fitting.driver import fit
from fracframe._fitting.result import FitResult

__all__ = ["FitResult", "fit"]
