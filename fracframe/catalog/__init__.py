"""Problems with known answers.

Each function returns a `Case`, and is registered in the group "problems" under its
name with hyphens: ``paper_1`` is "paper-1".
"""

from fracframe.catalog._benchmarks import (
    bagley_torvik,
    brusselator,
    diethelm_ford_freed,
    relaxation,
    stiff,
    subdiffusion,
)
from fracframe.catalog._case import Case
from fracframe.catalog._examples import paper_1, paper_2, paper_3

__all__ = [
    "Case",
    "bagley_torvik",
    "brusselator",
    "diethelm_ford_freed",
    "paper_1",
    "paper_2",
    "paper_3",
    "relaxation",
    "stiff",
    "subdiffusion",
]
