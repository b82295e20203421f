"""Schemes that differentiate a piecewise quadratic interpolant exactly."""

from fracframe_lagrange._schemes import L12, L21Sigma

__all__ = ["L12", "L21Sigma"]
