"""The collocation equations of one step, and their Newton matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fracframe._numerics import linear
from fracframe._numerics.interpolation import lagrange_basis
from fracframe._numerics.linear import Matrix, Solve, StepFailure
from fracframe._problems.system import System
from fracframe._solvers.adaptive.accuracy import Tolerance, rounding_noise
from fracframe._solvers.adaptive.radau import NODES, STAGES, stage_matrix
from fracframe._validation import Array

# Up to this size, all stages are factorized as one dense matrix.
_DENSE_SIZE = 12
# The stages at which a small system's Jacobian is taken, to be interpolated.
_SAMPLED = [1, 4, 6]
_SPREAD = lagrange_basis(NODES[_SAMPLED], NODES)
_MAX_ITERATIONS = 12
_NEWTON_SHARE = 5e-4  # Of the tolerance.


class Stages:
    """Solves Y = past + h**alpha * A @ f(Y). Stage values have shape (n, stages)."""

    def __init__(self, system: System, tolerance: Tolerance) -> None:
        self._system, self._tolerance = system, tolerance
        self._size = len(system.y0)
        orders, index = np.unique(system.alpha, return_inverse=True)
        matrices = np.array([stage_matrix(alpha) for alpha in orders])
        inverses = np.linalg.inv(matrices)
        self._is_mixed = len(orders) > 1
        self._matrices = matrices[index] if self._is_mixed else matrices
        self._inverses = inverses[index] if self._is_mixed else inverses
        self._row_sums = self._matrices.sum(axis=-1)
        self.is_large = self._size > _DENSE_SIZE
        self._identity = np.eye(0 if self.is_large else self._size * STAGES)
        self._h = 0.0
        self._is_stale = True
        self.jacobian: Matrix = None

    def solve(
        self,
        fun: Callable[[Array], Array],
        times: Array | None,
        h: float,
        past: Array,
        guess: Array,
    ) -> tuple[Array, Array]:
        """Return Y and f at the stages, or raise StepFailure.

        Without `times`, at which the Jacobian is taken, the iteration does without it.
        """
        self.gain = h ** self._system.alpha[:, None]
        # Both are kept: z has the digits of a short step, and y those of a stiff one.
        y, z = guess, guess - past
        previous, last_update = np.inf, z
        is_stale, self._is_stale = self._is_stale, True
        for iteration in range(_MAX_ITERATIONS):
            f = fun(y)
            if iteration == 0:
                self._require_finite(f)
                if not self.is_large or is_stale or h != self._h:
                    self._factorize(times, h, y, refresh=is_stale)
            update = self.filter(self.gain * self._apply(self._matrices, f) - z)
            y, z = y + update, z + update
            if iteration == 0:
                allowed = self._tolerance.allowed(y)[:, None]
            size = np.abs(update / allowed).max()
            rate = size / previous
            converged = iteration and size * rate <= _NEWTON_SHARE * (1 - rate)
            if rate > 0.3 and not converged:
                converged = self._is_noise(update, last_update, allowed, y, past)
            if size == 0 or converged:
                self._is_stale = rate > 0.03 and iteration > 1
                # Calling f again would amplify the iteration's error by the stiffness.
                return y, self._apply(self._inverses, z) / self.gain
            if not rate < 1:
                self._require_finite(f)
                break
            if not self.is_large and iteration in (1, 4) and rate > 0.05:
                self._factorize(times, h, y, refresh=True)
            previous, last_update = size, update
        raise StepFailure("Newton's iteration does not converge")

    def explicit(
        self, fun: Callable[[Array], Array], past: Array, guess: Array
    ) -> tuple[Array, Array]:
        """Return Y and f for the step that `solve` has failed on, with f held fixed."""
        f = fun(guess)[:, -1:].repeat(STAGES, axis=1)
        self._require_finite(f)
        return past + self.gain * self._apply(self._matrices, f), f

    def filter(self, residual: Array) -> Array:
        """Return the change in Y that a change in the equations causes."""
        return self._solve(residual.ravel()).reshape(residual.shape)

    def response(self, constant: Array) -> Array:
        """Return the change in Y from adding a constant to f."""
        return self.filter(self.gain * constant[:, None] * self._row_sums)

    def _is_noise(
        self, update: Array, last: Array, allowed: Array, y: Array, past: Array
    ) -> bool:
        """Tell whether a stalled iteration has gone as far as rounding lets it."""
        limit = rounding_noise(self, y, np.abs(past).max(axis=1))[:, None]
        # Noise in f is erratic, whereas a wrong Jacobian makes the iteration creep.
        turn, size = (np.abs(part / allowed).max() for part in (update - last, update))
        if turn > size:
            limit = limit + 0.1 * allowed
        return bool((np.abs(update) <= limit).all())

    def _apply(self, matrices: Array, values: Array) -> Array:
        if self._is_mixed:
            return np.matmul(matrices, values[..., None])[..., 0]  # type: ignore[no-any-return]
        return values.dot(matrices[0].T)  # type: ignore[no-any-return]

    @staticmethod
    def _require_finite(f: Array) -> None:
        if not np.isfinite(f).all():
            raise StepFailure("the right-hand side is NaN or infinite")

    def _factorize(
        self, times: Array | None, h: float, y: Array, refresh: bool
    ) -> None:
        system, self._h = self._system, 0.0
        if times is None:
            self._solve: Solve = lambda residual: residual
            return
        if self.is_large:
            if refresh:
                self.jacobian = system.jac(times[3], y[:, 3])
            self._solve = self._whole() if self._is_mixed else self._diagonalized()
        else:
            samples = np.array([system.jac(times[k], y[:, k]) for k in _SAMPLED])
            self.jacobian = samples[-1]
            jacobians = samples.transpose(1, 2, 0).dot(_SPREAD.T)
            scaled = self.gain[..., None] * self._matrices
            coupling = scaled[:, :, None, :] * jacobians[:, None]
            size = len(self._identity)
            self._solve = linear.factorize(
                self._identity - coupling.reshape(size, size)
            )
        self._h = h

    def _whole(self) -> Solve:
        """Factorize all stages of a large system together, since the orders differ."""
        n = self._size
        blocks = self._inverses / self.gain[..., None]
        inverse = sparse.bsr_array((blocks, np.arange(n), np.arange(n + 1))).tocsr()
        coupling = sparse.kron(self.jacobian, sparse.eye_array(STAGES), format="csr")
        matrix = inverse - coupling
        solve = linear.factorize(
            matrix if sparse.issparse(self.jacobian) else matrix.toarray()
        )
        return lambda residual: solve(inverse @ residual)

    def _diagonalized(self) -> Solve:
        """Factorize once for each conjugate pair of the stage matrix's eigenvalues."""
        values, vectors = np.linalg.eig(self._matrices[0])
        kept = values.imag >= 0
        forward = np.linalg.inv(vectors)[kept]
        back = vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)
        ones = np.ones(self._size)
        solves = [
            linear.factorize(linear.diagonal_minus(ones, factor * self.jacobian))
            for factor in self.gain[0, 0] * values[kept]
        ]

        def solve(residual: Array) -> Array:
            parts = forward @ residual.reshape(-1, STAGES).T
            solved = [each(part) for each, part in zip(solves, parts, strict=True)]
            return np.ravel((back @ solved).real.T)

        return solve
