"""The linear system of one Newton step under linear constraints.

The unknowns are `u = (x, A x)`, numbered as a polytope's bounds and rows are, so every constraint is a bound
on u. A step minimises `slopes @ du + du @ diag(weights) @ du / 2 + dx @ H @ dx / 2` subject to
`A dx − du[n:] = violation`. An infinite weight holds its unknown still, which makes an equality of a row.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lincon.linalg.arrays import EPS, Array, Indices, dense, finite, inner, norm, peak, squared
from lincon.linalg.conjugate import truncated_newton
from lincon.linalg.interior.elimination import FULL
from lincon.linalg.matrices import places_of, with_entries
from lincon.linalg.polytope import Matrix

Solve: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

MAX_REFINEMENTS = 10
"""The most solves that improve one step."""

MOST_ROUNDINGS = 100.0
"""An error of this many roundings is more than redundant rows explain."""


@attrs.frozen(eq=False)
class Hessian:
    """The matrix `diag(diagonal) + couplings − rows.T @ inv(middle) @ rows`.

    Attributes:
        couplings: A symmetric matrix with a zero diagonal, if there is one.
        rows: A few rows, if there is a part of low rank.
        usual: The curvature that a variable without any is scaled as if it had, in the KKT matrix.
    """

    diagonal: Array
    couplings: "Matrix | None" = None
    rows: Array | None = None
    middle: Array | None = None
    usual: Array | float = 0.0

    def times(self, vector: Array) -> Array:
        """Return the product with a vector."""
        product = self.diagonal * vector
        if self.couplings is not None:
            product += self.couplings @ vector
        if self.rows is not None and self.middle is not None:
            product -= lapack.dgesv(self.middle, self.rows @ vector)[2] @ self.rows
        return product


def split_hessian(given: Any) -> Hessian | None:
    """Return a matrix as its diagonal and the rest; or None for anything that cannot be factorised."""
    if not isinstance(given, np.ndarray | sparse.csr_array):
        return None
    n = given.shape[0]
    count = given.nnz if isinstance(given, sparse.csr_array) else np.count_nonzero(given)
    if count >= max(FULL * n * n, n + 1):
        full = dense(given)
        return Hessian(full.diagonal().copy(), full - np.diag(full.diagonal())) if finite(full) else None
    matrix = given if isinstance(given, sparse.csr_array) else sparse.csr_array(given)
    if not finite(matrix.data):
        return None
    rest = np.where(np.equal(*places_of(matrix)), 0.0, matrix.data)
    return Hessian(matrix.diagonal(), with_entries(matrix, rest) if rest.any() else None)


class Newton:
    """A factorised system. The Hessian's part of low rank enters by Woodbury's identity."""

    def __init__(
        self, matrix: Matrix, hessian: Hessian, solve: Solve, compliance: Array, loose: Indices
    ) -> None:
        self.hessian = hessian
        self._matrix = matrix
        self._solve = solve
        self._compliance = compliance
        self._loose = loose
        rows = hessian.rows
        if rows is not None and hessian.middle is not None:
            self._images, self._row_multipliers = solve(rows, np.zeros((len(rows), compliance.size)))
            self._capacitance = lapack.dgetrf(hessian.middle - rows @ self._images.T)[:2]

    def step(self, slopes: Array, violation: Array, accuracy: float = 0.0) -> tuple[Array, Array]:
        """Return the change of u and that of the rows' multipliers.

        Args:
            slopes: The gradient of the Lagrangian with respect to u.
            violation: What `A dx − du[n:]` must be.
            accuracy: By how much it may differ from that.
        """
        n = self._matrix.shape[1]
        dx, row_multipliers = self._solve_whole(-slopes[:n], violation - self._compliance * slopes[n:])
        return self._refined(slopes[n:], violation, dx, row_multipliers, accuracy)

    def _solve_whole(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        dx, row_multipliers = self._solve(top, bottom)
        if self.hessian.rows is None:
            return dx, row_multipliers
        weights = lapack.dgetrs(*self._capacitance, self.hessian.rows @ dx)[0]
        return dx + weights @ self._images, row_multipliers + weights @ self._row_multipliers

    def _refined(
        self, slopes: Array, violation: Array, dx: Array, row_multipliers: Array, accuracy: float
    ) -> tuple[Array, Array]:
        """Undo what the shift of the diagonal has done to the rows, by conjugate residuals."""
        changes, errors = self._errors(slopes, violation, dx, row_multipliers)
        earlier: list[list[Array]] = []
        for _ in range(MAX_REFINEMENTS):
            goal = max(accuracy, 10.0 * EPS * peak(dx))
            error = peak(errors)
            if not goal < error < np.inf:
                break
            move = [*self._solve_whole(np.zeros(dx.size), errors)]
            move.append(-self._errors(0.0 * slopes, 0.0 * violation, *move)[1])
            if error > MOST_ROUNDINGS * goal:  # below that, this would fit the rounding of redundant rows
                for other in earlier:
                    share = inner(move[2], other[2]) / squared(other[2])
                    move = [mine - share * theirs for mine, theirs in zip(move, other, strict=True)]
                share = inner(move[2], errors) / (squared(move[2]) or np.inf)
                move = [share * part for part in move]
                earlier.append(move)
            better = self._errors(slopes, violation, dx + move[0], row_multipliers + move[1])
            if not (norm(better[1]) < norm(errors) and move[2].any()):
                break
            slow = norm(better[1]) > (0.95 if error > MOST_ROUNDINGS * goal else 0.5) * norm(errors)
            dx = dx + move[0]
            row_multipliers = row_multipliers + move[1]
            (changes, errors) = better
            if slow:
                break
        return np.concatenate([dx, changes]), row_multipliers

    def _errors(
        self, slopes: Array, violation: Array, dx: Array, row_multipliers: Array
    ) -> tuple[Array, Array]:
        """Return the changes of the rows, and by how much dx fails to bring them about."""
        # The change of a stiff row is far below the rounding of A dx. Only its multiplier shows it.
        rates = self._matrix @ dx - violation
        changes = -self._compliance * (slopes + row_multipliers)
        changes[self._loose] = rates[self._loose]
        return changes, changes - rates


class Preconditioned(Newton):
    """The system of a Hessian that has only products. That of an estimate keeps its steps on the rows."""

    def __init__(self, estimate: Newton, operator: Any, weights: Array) -> None:
        self.hessian = estimate.hessian
        self._estimate = estimate
        self._operator = operator
        self._weights = np.where(weights < np.inf, weights, 0.0)

    def step(self, slopes: Array, violation: Array, accuracy: float = 0.0) -> tuple[Array, Array]:
        n = self.hessian.diagonal.size
        none = 0.0 * violation
        step = self._estimate.step
        change, left = truncated_newton(
            lambda du: self._weights * du + np.append(self._operator @ du[:n], none),
            lambda rest: step(rest, none, accuracy)[0],
            slopes,
        )
        return change + step(0.0 * slopes, violation, accuracy)[0], step(left, violation, accuracy)[1]
