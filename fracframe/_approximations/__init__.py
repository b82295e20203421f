"""Approximations of the Caputo derivative, one file for each family."""
