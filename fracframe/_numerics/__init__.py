"""Numerical building blocks that know no scheme and no problem."""
