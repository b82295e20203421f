"""The problems that are timed, and the peers' solutions of them."""

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.differentiation import caputo as pycaputo_schemes
from pycaputo.differentiation import diff
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo as pycaputo_solvers
from pycaputo.grid import Points
from pycaputo.stepping import evolve
from scipy.special import gamma

import fracframe as ff

START = np.array([1.2, 2.8])
END = np.array([0.583915728343, 3.702645990831])  # Published to twelve decimals.


def brusselator(t, y):
    return np.array([1 - 4 * y[0] + y[0] ** 2 * y[1], 3 * y[0] - y[0] ** 2 * y[1]])


def jacobian(t, y):
    return np.array(
        [[2 * y[0] * y[1] - 4, y[0] ** 2], [3 - 2 * y[0] * y[1], -(y[0] ** 2)]]
    )


def brusselator_problem(end=50, **options):
    return ff.Problem(brusselator, (0, end), START, 0.8, jac=jacobian, **options)


def end_error(y):
    return np.abs(y - END).max()


def pycaputo_brusselator(n_steps, method="Trapezoidal"):
    h = 50 / n_steps
    options = {"source_jac": jacobian}
    if method == "PECE":
        options = {"corrector_iterations": 1}
    stepper = getattr(pycaputo_solvers, method)(
        ds=(CaputoDerivative(0.8),) * 2,
        control=make_fixed_controller(h, tstart=0.0, tfinal=50.0),
        source=brusselator,
        y0=(START,),
        **options,
    )
    steps = [e for e in evolve(stepper, dtinit=h) if isinstance(e, StepCompleted)]
    return steps[-1].y


def pycaputo_l1(y, t):
    return diff(pycaputo_schemes.L1(alpha=0.5), y, Points(a=t[0], b=t[-1], x=t))


def samples(n, irregular=False):
    """Return t, t**2 and its derivative of order 0.5."""
    t = np.linspace(0, 1, n)
    if irregular:
        t = np.r_[0, np.cumsum(np.random.default_rng(0).uniform(0.1, 1.9, n - 1))]
        t /= t[-1]
    return t, t**2, 2 * t**1.5 / gamma(2.5)


def linear_problem(d):
    """Return D^0.5 y = A y + g, in which each component is t**2."""
    matrix = np.eye(d, k=1) - 2 * np.eye(d)
    sums = matrix.sum(axis=1)[:, None]

    def forcing(t):
        return t * (2 / gamma(2.5) * np.sqrt(t) - sums * t)

    return ff.LinearProblem(
        matrix, (0, 1), np.zeros(d), 0.5, forcing=forcing, vectorized=True
    )
