"""Solvers, one file or package for each, and what they share."""
