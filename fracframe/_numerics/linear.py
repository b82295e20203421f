"""Dense and sparse linear algebra behind one interface."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import eigs, splu

from fracframe._validation import Array

Matrix = Any  # A two-dimensional ndarray, or a scipy sparse array.
Solve = Callable[[Array], Array]

# Up to this size, dense algebra is faster even on a sparse matrix.
SMALL = 64


class StepFailure(Exception):
    """The equations of a step could not be solved; the message says why."""


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def entries(matrix: Matrix) -> Array:
    """Return the stored values."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def is_finite(matrix: Matrix) -> bool:
    return bool(np.isfinite(entries(matrix)).all())


def factorize(matrix: Matrix) -> Solve:
    """Return a function that solves with a real or complex matrix."""
    if not is_finite(matrix):
        raise StepFailure("the Jacobian holds NaN or infinity")
    singular = "the step's matrix is singular"
    if not isinstance(matrix, np.ndarray):
        try:
            solve: Solve = splu(sparse.csc_array(matrix)).solve
        except RuntimeError as error:
            raise StepFailure(singular) from error
        return solve
    is_complex = matrix.dtype.kind == "c"
    factors, pivots, info = (lapack.zgetrf if is_complex else lapack.dgetrf)(matrix)
    if info:
        raise StepFailure(singular)
    substitute = lapack.zgetrs if is_complex else lapack.dgetrs
    return lambda right: substitute(factors, pivots, right)[0]


def diagonal_minus(diagonal: Array, matrix: Matrix) -> Matrix:
    """Return diag(diagonal) - matrix."""
    build = np.diag if isinstance(matrix, np.ndarray) else sparse.diags_array
    return build(diagonal) - matrix


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    return sparse.diags_array(factors) @ matrix


def real_form(matrix: Matrix) -> Matrix:
    """Return the matrix that acts alike on interleaved real and imaginary parts."""
    is_dense = isinstance(matrix, np.ndarray)
    kron = np.kron if is_dense else functools.partial(sparse.kron, format="csr")
    rotation = np.array([[0.0, -1.0], [1.0, 0.0]])
    return kron(matrix.real, np.eye(2)) + kron(matrix.imag, rotation)


def grows_faster_than(limit: float, matrix: Matrix, alpha: float) -> bool:
    """Tell whether D^alpha y = matrix @ y has a growing mode with a rate above `limit`.

    `matrix` may be a stack of small ones. In a large one, a mode can be missed.
    """
    diagonal = (
        matrix.diagonal(0, -2, -1)
        if isinstance(matrix, np.ndarray)
        else matrix.diagonal()
    )
    radii = abs(matrix).sum(axis=-1) - np.abs(diagonal)
    bound = (diagonal + radii).max()  # Gershgorin's discs
    if not bound >= limit:
        return False
    if matrix.shape[-1] <= SMALL:
        rates = np.linalg.eigvals(dense(matrix))
    elif (diagonal - radii).min() >= limit:
        return True
    else:
        rates = _nearest_eigenvalue(matrix, 1.01 * bound)
    growing = np.abs(np.angle(rates)) < alpha * np.pi / 2
    return bool((growing & (rates.real >= limit)).any())


def _nearest_eigenvalue(matrix: Matrix, point: float) -> Array:
    """Return the eigenvalue nearest a point; none if a few iterations miss it."""
    options = {"v0": uneven(matrix.shape[0]), "tol": 1e-3, "maxiter": 2}
    try:
        return np.asarray(eigs(matrix, 1, sigma=point, **options)[0])
    except RuntimeError:  # What ARPACK and SuperLU raise.
        return np.empty(0)


def uneven(size: int) -> Array:
    """Return fixed values from 0.5 to 2.5, which no symmetry of a problem cancels."""
    return np.asarray(1.5 + np.sin(np.arange(size) ** 2.0))
