"""The solver and the problem, reached through their entry points."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import fracframe as ff

Propagator = ff.registry.load("solvers", "propagator")


def solve(matrix, y0, alpha, end=1, **options):
    return Propagator().solve(ff.LinearProblem(matrix, (0, end), y0, alpha, **options))


@ff.testing.parametrize_with_checks(["propagator"])
def test_conformance(component, check):
    check(component)


def test_the_catalog_problem_agrees_with_two_solvers():
    solvers = ["propagator", ff.AdaptiveSolver(1e-10, 1e-10)]
    comparison = ff.analysis.compare("two-compartments", solvers, t_eval=[0.01, 2])
    assert (comparison.errors < [1e-13, 1e-9]).all()


def test_values_between_the_nodes_are_exact_and_survive_pickling():
    solution = pickle.loads(pickle.dumps(solve(-1, 1, 0.5, end=1e6)))
    expected = [0.427583576155807, 5.641893014533877e-4]
    assert solution([1, 1e6]) == pytest.approx(expected, rel=1e-11)


def test_complex_and_second_order_problems():
    assert solve(-1j, 1, 0.8).y[-1] == pytest.approx(0.41838202605 - 0.77713023708j)
    assert solve(-1, 0, 2, initial_derivatives=[1]).y[-1] == pytest.approx(np.sin(1))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: solve(-1, 1, 0.5, forcing=1), "without forcing"),
        (lambda: Propagator().solve(ff.Problem(max, (0, 1), 1, 1)), "LinearProblem"),
        (lambda: solve(-1, [1, 1], [0.5, 0.8]), "one order"),
        (lambda: solve(sparse.eye_array(1001), np.ones(1001), 0.5), "more than 1000"),
        (lambda: solve([[-1, 1], [0, -1]], [1, 1], 0.5), "defective"),
        (lambda: solve([[-1, 1], [0, -1 - 1e-6]], [1, 1], 0.5), "rounding could be"),
        # The start lies on a saddle's decaying mode, and the other mode grows.
        (lambda: solve([[1, 2], [2, 1]], [1, -1], 1, end=20), "rounding could be"),
        (lambda: Propagator(rtol=1e-15), "rtol must be in"),
    ],
)
def test_refusals(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


def test_an_overflow_keeps_the_part_computed():
    with pytest.raises(ff.SolverError, match="overflows") as caught:
        solve(1, 1, 1, end=1000)
    assert 600 < caught.value.solution.t[-1] < 710
