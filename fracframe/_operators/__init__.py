"""Fractional derivatives and integrals of samples."""

from fracframe._operators.derivatives import derivative
from fracframe._operators.integrals import integral

__all__ = ["derivative", "integral"]
