"""Time beside the floors and the peers. Each function yields rows of the table."""

import functools
import os
import re
import subprocess
import sys

import numpy as np
import workloads as work
from differintP import core as differint
from measure import Row, checked, seconds, timed, timed_beside
from scipy.signal import fftconvolve

import fracframe as ff

N = 2**20
SCHEMES = ("shifted-gl-corrected", "l2-1-sigma")  # The second is a plugin's.


def in_ffts(name, call, target, error):
    first, second = np.random.default_rng(0).random((2, N))
    took, one_fft = timed_beside(call, lambda: fftconvolve(first, second))
    return Row(name, took / one_fft, "FFTs", target, f"{seconds(took)}; {error}")


@functools.cache
def trapezoidal(n_steps):
    """Return pycaputo's time and error on the Brusselator."""
    took, y = timed(lambda: work.pycaputo_brusselator(n_steps), 1 + (n_steps < 4096))
    return took, work.end_error(y)


def versus(name, ours, theirs, target, details):
    times = f"{seconds(ours)} against {seconds(theirs)}"
    if target is None and theirs < ours:
        return Row(name, ours / theirs, "times slower", None, f"{times}; {details}")
    return Row(name, theirs / ours, "times faster", target, f"{times}; {details}")


def derivatives():
    t, y, exact = work.samples(N)
    for scheme in ("l1-zeta", "l2-1-sigma"):
        call = functools.partial(ff.derivative, y, t, 0.5, scheme)
        error = checked(np.abs(call() - exact).max(), 1e-8)
        yield in_ffts(f"`derivative`, 2^20 uniform samples, {scheme}", call, 3, error)

    t, y, exact = work.samples(2**15, irregular=True)
    ours, result = timed(lambda: ff.derivative(y, t, 0.5))
    theirs, peer = timed(lambda: work.pycaputo_l1(y, t), 1)
    checked(np.abs(peer - result)[1:].max(), 1e-9)
    name = "`derivative`, 2^15 irregular samples, against pycaputo's L1"
    yield versus(name, ours, theirs, 20, checked(np.abs(result - exact).max(), 1e-6))

    for power in (7, 20):
        t, y, exact = work.samples(2**power)
        call = functools.partial(ff.derivative, y, t[1], 0.5, "gl")
        ours, result = timed(call, 9)
        theirs, peer = timed(functools.partial(differint.GL, 0.5, y, 0, 1, len(y)), 9)
        details = checked(np.abs(result - exact).max(), 2 / len(y))
        details += f" against {np.abs(peer - exact).max():.0e}"
        name = f"`derivative`, 2^{power} samples, gl, against differintP's `GL`"
        yield versus(name, ours, theirs, None, details)


def linear_problems():
    for d, scheme in ((1, SCHEMES[0]), (1, SCHEMES[1]), (3, SCHEMES[0])):
        solver = ff.ImplicitSolver(scheme, N)
        call = functools.partial(solver.solve, work.linear_problem(d))
        solution = call()
        error = checked(np.abs(solution.y - solution.t**2).max(), 1e-10)
        name = f"`LinearProblem`, d = {d}, 2^20 steps, {scheme}"
        yield in_ffts(name, call, 6 * d**2, error)


def implicit():
    n_steps = 2**14

    def bare_calls():
        for _ in range(n_steps):
            work.brusselator(0.0, work.START)

    schemes = {name: name for name in SCHEMES}
    schemes["start-corrected l1-zeta"] = ff.StartCorrected("l1-zeta")
    for vectorized, target in ((True, 3), (False, 12)):
        problem = work.brusselator_problem(vectorized=vectorized)
        for label, scheme in schemes.items():
            call = functools.partial(ff.ImplicitSolver(scheme, n_steps).solve, problem)
            error = checked(work.end_error(call().y[:, -1]), 1e-3)
            took, bare = timed_beside(call, bare_calls, 15)
            name = f"`ImplicitSolver`, Brusselator, 2^14 steps, {label}"
            name += ", vectorized" * vectorized
            details = f"{seconds(took)}; {error}"
            yield Row(name, took / bare, "calls a step", target, details)
    theirs, peer = trapezoidal(n_steps)
    name = "The last, against pycaputo's `Trapezoidal`"
    yield versus(name, took, theirs, 20, f"{error} against {peer:.0e}")


def adaptive():
    def solve(tolerance):
        solver = ff.AdaptiveSolver(tolerance, tolerance)
        return solver.solve(work.brusselator_problem()).y[:, -1]

    for error, n_steps, target in ((5e-6, 2**14, 200), (1e-12, 2**10, 1)):
        # The loosest power of ten from which on the error is met.
        tolerance = 1e-12
        while tolerance < 0.005 and work.end_error(solve(10 * tolerance)) <= error:
            tolerance *= 10
        ours, y = timed(functools.partial(solve, tolerance), 9)
        theirs, peer = trapezoidal(n_steps)
        name = f"`solve_fde`, Brusselator, to {error:.0e}, against `Trapezoidal`"
        details = f"{checked(work.end_error(y), error)} against {peer:.0e}"
        yield versus(name, ours, theirs, target, f"{details}; rtol {tolerance:.0e}")


def importing():
    # With cached bytecode, as pip leaves it; the first run writes it if need be.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}

    def run(code):
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, text=True, env=environment)

    loaded = run("import sys, fracframe; print(*sys.modules)").split()
    public = r"scipy\.(fft|linalg|optimize|signal|sparse|sparse\.linalg|special)"
    used = ", ".join(sorted(name for name in loaded if re.fullmatch(public, name)))
    # Both in one process, so that the machine's load affects them alike.
    code = (
        f"from time import perf_counter as now; a = now(); import {used}; b = now(); "
        "import fracframe; print((now() - a) / (b - a))"
    )
    ratio = np.median([float(run(code)) for _ in range(15)])
    yield Row("`import fracframe`", ratio, "times scipy's", 1.2, used)
