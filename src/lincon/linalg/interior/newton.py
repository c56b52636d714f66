"""The linear system of one Newton step under linear constraints.

The unknowns are `u = (x, A x)`, numbered as a polytope's bounds and rows are, so every constraint is a bound
on u. A step minimises `slopes @ du + du @ diag(weights) @ du / 2 + dx @ H @ dx / 2` subject to
`A dx − du[n:] = miss`. An infinite weight holds its unknown still, which makes an equality of a row.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lincon.linalg.arrays import EPS, Array, finite, inner, norm, peak, squared
from lincon.linalg.interior.elimination import FULL, SMALL, Elimination, is_full
from lincon.linalg.polytope import Matrix

Solve: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

NORMAL_SHIFTS, AUGMENTED_SHIFT = (1e-13, 1e-11, 1e-8), 1e-10
"""Relative shifts of the rows' diagonal, which absorb redundant rows. Refinement undoes them for the others.

The augmented matrix needs more, since a row may be eliminated before its variables."""

NORMAL_GROWTH = 20.0
"""The normal equations are used unless they have this many times the entries of the augmented matrix."""

LOOSEST = 1e20
"""The compliance of a row without weight, beside that of its variables."""

MAX_REFINEMENTS = 10

CLEAR = 100.0
"""An error of this many roundings is more than redundant rows explain."""


@attrs.frozen(eq=False)
class Hessian:
    """The matrix `diag(diagonal) + couplings − rows.T @ inv(middle) @ rows`.

    Attributes:
        couplings: A symmetric matrix with a zero diagonal, if there is one.
        rows: A few rows, if there is a part of low rank.
    """

    diagonal: Array
    couplings: "Matrix | None" = None
    rows: Array | None = None
    middle: Array | None = None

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
    if isinstance(given, np.ndarray) and np.count_nonzero(given) >= max(FULL * given.size, len(given) + 1):
        diagonal: Array = given.diagonal().copy()
        return Hessian(diagonal, given - np.diag(diagonal)) if finite(given) else None
    if not (isinstance(given, np.ndarray) or sparse.issparse(given)):
        return None
    matrix = sparse.csr_array(cast("Matrix", given))
    if not finite(matrix.data):
        return None
    diagonal, rows = matrix.diagonal(), np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    rest = np.where(rows == matrix.indices, 0.0, matrix.data)
    couplings = sparse.csr_array((rest, matrix.indices, matrix.indptr), shape=matrix.shape)
    return Hessian(diagonal, couplings if rest.any() else None)


class NewtonSystem:
    """The rows A, and how to eliminate them."""

    def __init__(self, matrix: Matrix) -> None:
        self.m, self.n = matrix.shape
        if not isinstance(matrix, np.ndarray) and matrix.nnz >= FULL * self.m * self.n:
            matrix = matrix.toarray()
        self.matrix = matrix
        self.transposed = matrix.T if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix.T)
        self._squares = matrix * matrix
        self._augmented: tuple[int, Elimination] | None = None

    def lifted(self, x: Array) -> Array:
        """Return `(x, A x)`."""
        return np.concatenate([x, self.matrix @ x])

    def reach(self, lengths: Array) -> Array:
        """Return how much each row changes, typically, if the variables move by these lengths."""
        return np.sqrt(self._squares @ lengths**2)

    @np.errstate(divide="ignore")
    def factorise(self, hessian: Hessian, weights: Array) -> "Newton | None":
        """Return the factorised system, or None unless the model is convex along the equalities."""
        n = self.n
        diagonal = hessian.diagonal + weights[:n]
        inverse, compliance = 1.0 / (np.abs(hessian.diagonal) + weights[:n]), 1.0 / weights[n:]
        reach = self._squares @ inverse
        loose = compliance > reach
        compliance = np.minimum(compliance, LOOSEST * np.where(reach > 0.0, reach, 1.0))
        if not (finite(inverse) and finite(compliance)):
            return None
        if hessian.couplings is None and hessian.diagonal.min() >= 0.0 and self._normal is not None:
            solve = self._by_normal_equations(inverse, compliance, reach)
        else:
            signed = np.where(inverse > 0.0, diagonal, 1.0) * np.where(inverse > 0.0, inverse, 1.0)
            solve = self._by_augmented_matrix(hessian.couplings, signed, inverse, compliance, reach)
        return solve and Newton(self, hessian, solve, compliance, np.flatnonzero(loose))

    def exceeds(self, entries: float, couplings: "Matrix | None" = None) -> float | None:
        """Return about how many entries the factor has with such a Hessian, if that is more than these."""
        if couplings is None and self._normal is not None:
            return self._normal.exceeds(entries)
        pattern = self._bordered(couplings, np.ones(self.n), np.ones(self.m))
        return Elimination(pattern, definite=not self.m).exceeds(entries)

    @cached_property
    def _normal(self) -> Elimination | None:
        """The elimination of `A D Aᵀ`; or None if long columns would fill that."""
        m, n = self.m, self.n
        if isinstance(self.matrix, np.ndarray) or m <= SMALL:
            return Elimination(np.broadcast_to(0.0, (m, m)), True) if m <= max(3 * n, SMALL) else None
        assert not isinstance(self.transposed, np.ndarray)
        products = min(float(np.sum(np.diff(self.transposed.indptr) ** 2.0)), float(m) ** 2)
        if products > NORMAL_GROWTH * (self.matrix.nnz + m + n):
            return None
        return Elimination(abs(self.matrix) @ abs(self.transposed), True)

    def _by_normal_equations(self, inverse: Array, compliance: Array, reach: Array) -> Solve | None:
        matrix, transposed = self.matrix, self.transposed
        if not self.m:
            return lambda top, bottom: (inverse * top, bottom)
        assert self._normal is not None
        product, idle = _scaled(matrix, None, inverse) @ transposed, reach + compliance == 0.0
        diagonals = (compliance + shift * reach + idle for shift in NORMAL_SHIFTS)
        factor = next(filter(None, (self._normal.factorise(product, each) for each in diagonals)), None)
        if factor is None:
            return None

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            prices = factor.solve(bottom.T - matrix @ (inverse * top).T)
            prices[idle] = 0.0
            return inverse * (top + (transposed @ prices).T), prices.T

        return solve

    def _by_augmented_matrix(
        self, couplings: "Matrix | None", diagonal: Array, inverse: Array, compliance: Array, reach: Array
    ) -> Solve | None:
        """Factorise `[[H + W, Aᵀ], [A, −compliance]]`, scaled so that its diagonal is at most 1."""
        n, total = self.n, reach + compliance
        columns, rows = np.sqrt(inverse), np.where(total > 0.0, total, np.inf) ** -0.5
        matrix, scale = self._bordered(couplings, columns, rows), np.concatenate([columns, rows])
        entries = matrix.size
        if self._augmented is None or entries > self._augmented[0]:
            self._augmented = entries, Elimination(matrix, definite=not self.m)
        diagonal = np.concatenate([diagonal, -compliance * rows**2 - AUGMENTED_SHIFT])
        factor = self._augmented[1].factorise(matrix, diagonal)
        convex = couplings is None and diagonal[:n].min() > 0.0
        if factor is None or not (convex or factor.negatives() == self.m):
            return None

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            right = np.concatenate([top, bottom], axis=-1) * scale
            both = factor.solve(right.T).T
            if self.m:  # without pivoting, the factors lose as many digits as the shift lacks
                both += factor.solve((right - diagonal * both).T - matrix @ both.T).T
            both *= scale
            return both[..., :n], -both[..., n:]

        return solve

    def _bordered(self, couplings: "Matrix | None", columns: Array, rows: Array) -> Matrix:
        """Return the scaled augmented matrix without its diagonal."""
        n, m = self.n, self.m
        corner = sparse.csr_array((n, n)) if couplings is None else _scaled(couplings, columns, columns)
        if not m:
            return corner
        border = _scaled(self.matrix, rows, columns)
        if n + m <= SMALL or (couplings is not None and is_full(couplings) and m <= 3 * n):
            return np.block([[_dense(corner), _dense(border).T], [_dense(border), np.zeros((m, m))]])
        corner, border = sparse.csr_array(corner), sparse.csr_array(border)
        return sparse.csr_array(sparse.block_array([[corner, border.T], [border, None]], format="csr"))


class Newton:
    """A factorised system. The Hessian's part of low rank enters by Woodbury's identity."""

    def __init__(
        self, system: NewtonSystem, hessian: Hessian, solve: Solve, compliance: Array, loose: "np.ndarray"
    ) -> None:
        self.hessian, self._system, self._solve = hessian, system, solve
        self._compliance, self._loose = compliance, loose
        if (rows := hessian.rows) is not None and hessian.middle is not None:
            self._images, self._prices = solve(rows, np.zeros((len(rows), system.m)))
            self._capacitance = lapack.dgetrf(hessian.middle - rows @ self._images.T)[:2]

    def step(self, slopes: Array, miss: Array, accuracy: float = 0.0) -> tuple[Array, Array]:
        """Return the change of u and that of the rows' multipliers.

        Args:
            slopes: The gradient of the Lagrangian with respect to u.
            miss: What `A dx − du[n:]` must be.
            accuracy: By how much it may differ from that.
        """
        n = self._system.n
        dx, prices = self._solve_whole(-slopes[:n], miss - self._compliance * slopes[n:])
        return self._refined(slopes[n:], miss, dx, prices, accuracy)

    def _solve_whole(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        dx, prices = self._solve(top, bottom)
        if self.hessian.rows is None:
            return dx, prices
        weights = lapack.dgetrs(*self._capacitance, self.hessian.rows @ dx)[0]
        return dx + weights @ self._images, prices + weights @ self._prices

    def _refined(
        self, slopes: Array, miss: Array, dx: Array, prices: Array, accuracy: float
    ) -> tuple[Array, Array]:
        """Undo what the shift of the diagonal has done to the rows, by conjugate residuals."""
        changes, errors = self._errors(slopes, miss, dx, prices)
        earlier: list[list[Array]] = []
        for _ in range(MAX_REFINEMENTS):
            goal = max(accuracy, 10.0 * EPS * peak(dx))
            if not goal < (error := peak(errors)) < np.inf:
                break
            move = [*self._solve_whole(np.zeros(dx.size), errors)]
            move.append(-self._errors(0.0 * slopes, 0.0 * miss, *move)[1])
            if error > CLEAR * goal:  # below that, this would fit the rounding of redundant rows
                for other in earlier:
                    share = inner(move[2], other[2]) / squared(other[2])
                    move = [mine - share * theirs for mine, theirs in zip(move, other, strict=True)]
                share = inner(move[2], errors) / (squared(move[2]) or np.inf)
                earlier.append(move := [share * part for part in move])
            better = self._errors(slopes, miss, dx + move[0], prices + move[1])
            if not (norm(better[1]) < norm(errors) and move[2].any()):
                break
            slow = norm(better[1]) > (0.95 if error > CLEAR * goal else 0.5) * norm(errors)
            dx, prices, (changes, errors) = dx + move[0], prices + move[1], better
            if slow:
                break
        return np.concatenate([dx, changes]), prices

    def _errors(self, slopes: Array, miss: Array, dx: Array, prices: Array) -> tuple[Array, Array]:
        """Return the changes of the rows, and by how much dx fails to bring them about."""
        # The change of a stiff row is far smaller than the rounding of A dx, and only its price shows it.
        rates, changes = self._system.matrix @ dx - miss, -self._compliance * (slopes + prices)
        changes[self._loose] = rates[self._loose]
        return changes, changes - rates


def _scaled(matrix: Matrix, rows: Array | None, columns: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * columns if rows is None else rows[:, None] * matrix * columns
    data = matrix.data * columns[matrix.indices]
    if rows is not None:
        data *= np.repeat(rows, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
