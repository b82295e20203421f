"""Measure fracframe beside its peers and floors, and print a Markdown table."""

import argparse
import platform
from importlib.metadata import version

import matplotlib.pyplot as plt
import scaling
import speed
import workloads as work
from measure import timed

import fracframe as ff

PARTS = {
    part.__name__: part
    for part in (
        scaling.heat,  # First, as a child process inherits its parent's peak memory.
        speed.derivatives,
        speed.linear_problems,
        speed.implicit,
        speed.adaptive,
        speed.importing,
        scaling.memory,
        scaling.growth,
    )
}


def plot_work_precision(path):
    def ours(solver, **options):
        problem = work.brusselator_problem(**options)
        took, solution = timed(lambda: solver.solve(problem), 3)
        return took, work.end_error(solution.y[:, -1])

    def their_pece(n_steps):
        took, y = timed(lambda: work.pycaputo_brusselator(n_steps, "PECE"), 1)
        return took, work.end_error(y)

    steps = [2**k for k in range(9, 15)]
    implicit = [ff.ImplicitSolver(ff.StartCorrected("l1-zeta"), n) for n in steps]
    curves = {
        "AdaptiveSolver": [
            ours(ff.AdaptiveSolver(*[0.1**k] * 2)) for k in range(2, 10)
        ],
        "ImplicitSolver": [ours(solver) for solver in implicit],
        "ImplicitSolver, vectorized": [ours(s, vectorized=True) for s in implicit],
        "PredictorCorrector": [ours(ff.PredictorCorrector(n)) for n in steps],
        "pycaputo Trapezoidal": [speed.trapezoidal(n) for n in steps],
        "pycaputo PECE": [their_pece(n) for n in steps],
    }
    _, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
    for label, points in curves.items():
        style = "s--" if label.startswith("pycaputo") else "o-"
        ax.loglog(*zip(*points, strict=True), style, label=label, markersize=4)
    ax.set(xlabel="time (s)", ylabel="error at t = 50", title="Brusselator, order 0.8")
    ax.grid(alpha=0.3)
    ax.legend()
    plt.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--plot", metavar="FILE", help="save a work-precision plot")
    arguments = parser.parse_args()
    packages = ("numpy", "scipy", "pycaputo", "differintP")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    print(f"Python {platform.python_version()}, {versions}\n")
    print("| Work | Measured | Target | Details |\n|---|---|---|---|")
    for name in arguments.only:
        for row in PARTS[name]():
            print(row, flush=True)
    if arguments.plot:
        plot_work_precision(arguments.plot)


if __name__ == "__main__":
    main()
