"""The linear system of one Newton step under linear constraints.

The unknowns are `u = (x, A x)`, numbered as a polytope's bounds and rows are, so every constraint is a bound
on u. A step minimises `slopes @ du + du @ diag(weights) @ du / 2 + dx @ H @ dx / 2` subject to
`A dx − du[n:] = violation`. An infinite weight holds its unknown still, which makes an equality of a row.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lincon.linalg.arrays import EPS, Array, Indices, dense, finite, inner, norm, peak, squared
from lincon.linalg.conjugate import truncated_newton
from lincon.linalg.interior.elimination import (
    FULL,
    SMALL,
    Elimination,
    Factor,
    dense_factor,
    places_of,
)
from lincon.linalg.polytope import Matrix

Solve: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

NORMAL_SHIFTS = (1e-13, 1e-11, 1e-8)
"""Relative shifts of the rows' diagonal, which absorb redundant rows. Refinement undoes them elsewhere."""

AUGMENTED_SHIFT = 1e-10
"""The augmented matrix needs more, since a row may be eliminated before its variables."""

NORMAL_GROWTH = 20.0
"""The normal equations are used unless they have this many times the entries of the augmented matrix."""

LOOSEST = 1e20
"""The compliance of a row without weight, beside that of its variables."""

MAX_REFINEMENTS = 10

MOST_ROUNDINGS = 100.0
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
    if not isinstance(given, np.ndarray | sparse.csr_array):
        return None
    if (given.nnz if isinstance(given, sparse.csr_array) else np.count_nonzero(given)) >= max(
        FULL * given.shape[0] ** 2, given.shape[0] + 1
    ):
        full = dense(given)
        return Hessian(full.diagonal().copy(), full - np.diag(full.diagonal())) if finite(full) else None
    matrix = sparse.csr_array(given)
    if not finite(matrix.data):
        return None
    diagonal = matrix.diagonal()
    rest = np.where(np.equal(*places_of(matrix)), 0.0, matrix.data)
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
        self._augmented: Elimination | None = None
        counts = (
            np.full(self.n, self.m)
            if isinstance(matrix, np.ndarray)
            else np.bincount(matrix.indices, minlength=self.n)
        )
        few = NORMAL_GROWTH * (counts.sum() + self.m + self.n)
        self._pairwise = not isinstance(matrix, np.ndarray) and float(counts @ counts) <= few
        self._normal = self._pairwise or (self.m**2 <= few and self.m <= max(3 * self.n, SMALL))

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
        inverse = 1.0 / (np.abs(hessian.diagonal) + weights[:n])
        compliance = 1.0 / weights[n:]
        reach = self._squares @ inverse
        loose = compliance > reach
        compliance = np.minimum(compliance, LOOSEST * np.where(reach > 0.0, reach, 1.0))
        if not (finite(inverse) and finite(compliance)):
            return None
        if hessian.couplings is None and hessian.diagonal.min() >= 0.0 and self._normal:
            solve = self._by_normal_equations(inverse, compliance, reach)
        else:
            signed = np.where(inverse > 0.0, diagonal, 1.0) * np.where(inverse > 0.0, inverse, 1.0)
            solve = self._by_augmented_matrix(hessian.couplings, signed, inverse, compliance, reach)
        return solve and Newton(self, hessian, solve, compliance, np.flatnonzero(loose))

    def exceeds(self, entries: float, couplings: "Matrix | None" = None) -> float | None:
        """Return about how many entries the factor has with such a Hessian, if that is more than these."""
        if couplings is None and self._pairwise:
            return self._products[0].exceeds(entries)
        if (couplings is None and self._normal) or self._is_dense(couplings):
            needed = float(self.m + self.n * (couplings is not None or not self._normal)) ** 2
            return needed if needed > entries else None
        return self._bordered(couplings)[0].exceeds(entries)

    @cached_property
    def _products(self) -> tuple[Elimination, Array, Indices]:
        """The elimination of `A D Aᵀ`; and for each two entries of a column, their product and the column."""
        matrix = cast("sparse.csr_array", self.transposed)
        columns, rows = places_of(matrix)
        counts = np.diff(matrix.indptr)[columns]
        first = np.repeat(np.arange(rows.size), counts)
        second = np.arange(first.size) + np.repeat(
            matrix.indptr[columns] + counts - np.cumsum(counts), counts
        )
        elimination = Elimination((rows[first], rows[second]), self.m, definite=True)
        return elimination, matrix.data[first] * matrix.data[second], columns[first]

    def _normal_factor(self, inverse: Array, diagonal: Array) -> Factor | None:
        if self._pairwise:
            elimination, products, columns = self._products
            return elimination.factorise(products * inverse[columns], diagonal)
        return dense_factor(dense(self.matrix * inverse @ self.transposed) + np.diag(diagonal), True)

    def _by_normal_equations(self, inverse: Array, compliance: Array, reach: Array) -> Solve | None:
        matrix = self.matrix
        transposed = self.transposed
        idle = reach + compliance == 0.0
        if not self.m:
            return lambda top, bottom: (inverse * top, bottom)
        factors = (self._normal_factor(inverse, compliance + shift * reach + idle) for shift in NORMAL_SHIFTS)
        factor = next(filter(None, factors), None)
        if factor is None:
            return None

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            row_multipliers = factor.solve(bottom.T - matrix @ (inverse * top).T)
            row_multipliers[idle] = 0.0
            return inverse * (top + (transposed @ row_multipliers).T), row_multipliers.T

        return solve

    def _by_augmented_matrix(
        self, couplings: "Matrix | None", diagonal: Array, inverse: Array, compliance: Array, reach: Array
    ) -> Solve | None:
        """Factorise `[[H + W, Aᵀ], [A, −compliance]]`, scaled so that its diagonal is at most 1."""
        n = self.n
        total = reach + compliance
        columns = np.sqrt(inverse)
        rows = np.where(total > 0.0, total, np.inf) ** -0.5
        scale = np.concatenate([columns, rows])
        diagonal = np.concatenate([diagonal, -compliance * rows**2 - AUGMENTED_SHIFT])
        if self._is_dense(couplings):
            corner = dense(couplings)
            border = dense(self.matrix)
            whole = (
                np.block([[corner, border.T], [border, np.zeros((self.m, self.m))]]) * scale[:, None] * scale
            )
            factor = dense_factor(whole + np.diag(diagonal), not self.m)
        else:
            elimination, values = self._bordered(couplings)
            factor = elimination.factorise(
                values * scale[elimination.places[0]] * scale[elimination.places[1]], diagonal
            )
        convex = couplings is None and diagonal[:n].min() > 0.0
        if factor is None or not (convex or factor.negatives() == self.m):
            return None

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            right = np.concatenate([top, bottom], axis=-1) * scale
            both = factor.solve(right.T).T
            if self.m:  # without pivoting, the factors lose as many digits as the shift lacks
                x, y = np.split((both * scale).T, [n])
                image = np.concatenate(
                    [self.transposed @ y + (0.0 if couplings is None else couplings @ x), self.matrix @ x]
                )
                both += factor.solve((right - diagonal * both - scale * image.T).T).T
            both *= scale
            return both[..., :n], -both[..., n:]

        return solve

    def _is_dense(self, couplings: "Matrix | None") -> bool:
        return isinstance(couplings, np.ndarray) and self.m <= 3 * self.n

    @cached_property
    def _border(self) -> tuple[Any, Any, Any]:
        matrix = sparse.csr_array(self.matrix)
        rows, columns = places_of(matrix)
        return np.append(self.n + rows, columns), np.append(columns, self.n + rows), np.tile(matrix.data, 2)

    def _bordered(self, couplings: "Matrix | None") -> tuple[Elimination, Array]:
        """Return the augmented matrix's elimination, which lasts while its pattern does; and its entries."""
        rows, columns, values = self._border
        if couplings is not None:
            corner = sparse.csr_array(couplings) if isinstance(couplings, np.ndarray) else couplings
            rows, columns, values = map(np.append, self._border, (*places_of(corner), corner.data))
        if not (self._augmented and all(map(np.array_equal, self._augmented.places, (rows, columns)))):
            self._augmented = Elimination((rows, columns), self.n + self.m, definite=not self.m)
        return self._augmented, values


class Newton:
    """A factorised system. The Hessian's part of low rank enters by Woodbury's identity."""

    def __init__(
        self, system: NewtonSystem, hessian: Hessian, solve: Solve, compliance: Array, loose: "np.ndarray"
    ) -> None:
        self.hessian = hessian
        self._system = system
        self._solve = solve
        self._compliance = compliance
        self._loose = loose
        rows = hessian.rows
        if rows is not None and hessian.middle is not None:
            self._images, self._row_multipliers = solve(rows, np.zeros((len(rows), system.m)))
            self._capacitance = lapack.dgetrf(hessian.middle - rows @ self._images.T)[:2]

    def step(self, slopes: Array, violation: Array, accuracy: float = 0.0) -> tuple[Array, Array]:
        """Return the change of u and that of the rows' multipliers.

        Args:
            slopes: The gradient of the Lagrangian with respect to u.
            violation: What `A dx − du[n:]` must be.
            accuracy: By how much it may differ from that.
        """
        n = self._system.n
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
        rates = self._system.matrix @ dx - violation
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
