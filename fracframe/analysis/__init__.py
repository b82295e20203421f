"""Studies of schemes and solvers: convergence, work against precision, stability."""

from fracframe.analysis._comparison import Comparison, compare
from fracframe.analysis._convergence import ConvergenceStudy, convergence
from fracframe.analysis._stability import stability_boundary

__all__ = [
    "Comparison",
    "ConvergenceStudy",
    "compare",
    "convergence",
    "stability_boundary",
]
