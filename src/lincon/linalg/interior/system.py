"""Factorise the linear system of a Newton step: by the normal equations, or as the whole KKT matrix."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from lincon.lazy import lazy
from lincon.linalg.arrays import Array, Indices, dense, finite
from lincon.linalg.interior.elimination import FULL, SMALL, Elimination, dense_factor
from lincon.linalg.interior.factors import DEFAULT_SOLVER, Factor, SparseSolver
from lincon.linalg.interior.newton import Hessian, Newton, Solve
from lincon.linalg.matrices import entries_of, has_same_pattern, places_of, with_entries
from lincon.linalg.polytope import Matrix

NORMAL_SHIFTS = (1e-13, 1e-11, 1e-8)
"""Relative shifts of the rows' diagonal, which absorb redundant rows. Refinement undoes them elsewhere."""

AUGMENTED_SHIFT = 1e-10
"""The augmented matrix needs more, since a row may be eliminated before its variables."""

TANGENT_SHIFTS = 1e-12, 1e-15
"""The same for an equality and an inequality, where the variables are scaled by `Hessian.usual`.

Any more would hide constraints on the second differences of a fine grid, which are all but dependent."""

NORMAL_GROWTH = 20.0
"""The normal equations are used unless they have this many times the entries of the augmented matrix."""

LOOSEST = 1e20
"""The compliance of a row without weight, beside that of its variables."""


class _Pattern:
    """What is worked out once from the places of the rows' entries.

    Attributes:
        is_pairwise: Whether `A D Aᵀ` is sparse, and is summed from the pairs of entries in each column.
        is_normal: Whether the normal equations are small enough to be used.
    """

    def __init__(self, matrix: Matrix, solver: SparseSolver) -> None:
        self._matrix = matrix
        self._solver = solver
        self._m, self._n = m, n = matrix.shape
        is_dense = isinstance(matrix, np.ndarray)
        counts = np.full(n, m) if isinstance(matrix, np.ndarray) else np.bincount(matrix.indices, minlength=n)
        few = NORMAL_GROWTH * (counts.sum() + m + n)
        self.is_pairwise = not is_dense and float(counts @ counts) <= few
        self.is_normal = self.is_pairwise or (m**2 <= few and m <= max(3 * n, SMALL))
        self._augmented: tuple[Any, Elimination] | None = None  # with the couplings that it was made for

    @lazy
    def transposed(self) -> sparse.csr_array:
        """The transpose of a sparse matrix, whose entries are their places in that matrix."""
        return sparse.csr_array(with_entries(self._matrix, np.arange(self._matrix.size)).T)

    @lazy
    def pairs(self) -> tuple[Elimination, Indices, Indices, Indices]:
        """The elimination of `A D Aᵀ`; and for each two entries of a column of A, their places and it."""
        columns, rows = places_of(self.transposed)
        starts = self.transposed.indptr
        counts = np.diff(starts)[columns]
        first = np.repeat(np.arange(rows.size), counts)
        second = np.arange(first.size) + np.repeat(starts[columns] + counts - np.cumsum(counts), counts)
        elimination = Elimination((rows[first], rows[second]), self._m, True, self._solver)
        return elimination, first, second, columns[first]

    def augmented(self, couplings: "sparse.csr_array | None") -> Elimination:
        """Return the elimination of the KKT matrix, whose entries are those of A, of A again, and these."""
        if self._augmented is not None:
            last, elimination = self._augmented
            has_both = last is not None and couplings is not None
            if last is couplings or (has_both and has_same_pattern(last, couplings)):
                return elimination
        if isinstance(self._matrix, np.ndarray):
            rows, columns = np.indices(self._matrix.shape).reshape(2, -1)
        else:
            rows, columns = places_of(self._matrix)
        places = [(self._n + rows, columns), (columns, self._n + rows)]
        if couplings is not None:
            places.append(places_of(couplings))
        rows, columns = np.concatenate(places, axis=1)
        elimination = Elimination((rows, columns), self._n + self._m, not self._m, self._solver)
        self._augmented = couplings, elimination
        return elimination


class NewtonSystem:
    """The rows A, and how to eliminate them."""

    def __init__(self, matrix: Matrix, solver: SparseSolver = DEFAULT_SOLVER) -> None:
        self.m, self.n = matrix.shape
        self.solver = solver
        if not isinstance(matrix, np.ndarray) and matrix.nnz >= FULL * self.m * self.n:
            matrix = matrix.toarray()
        self._pattern = _Pattern(matrix, solver)
        self._take(matrix)

    def _take(self, matrix: Any) -> None:
        self.matrix: Matrix = matrix
        self._products: Array | None = None  # of each two entries of a column
        if isinstance(matrix, np.ndarray):
            self.transposed: Matrix = matrix.T
            self._squares = matrix * matrix
        else:
            places = self._pattern.transposed
            self.transposed = with_entries(places, matrix.data[places.data])
            self._squares = with_entries(matrix, matrix.data * matrix.data)

    def with_matrix(self, matrix: sparse.csr_array) -> "NewtonSystem":
        """Return the system of other rows. If they have the same pattern, its analysis is shared."""
        is_dense = isinstance(self.matrix, np.ndarray)
        if not (is_dense or has_same_pattern(matrix, self.matrix)):
            return NewtonSystem(matrix, self.solver)
        other = copy(self)
        other._take(matrix.toarray() if is_dense else matrix)
        return other

    def lifted(self, x: Array) -> Array:
        """Return `(x, A x)`."""
        return np.concatenate([x, self.matrix @ x])

    def reach(self, lengths: Array) -> Array:
        """Return how much each row changes, typically, if the variables move by these lengths."""
        return np.asarray(np.sqrt(self._squares @ lengths**2))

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
        is_diagonal = hessian.couplings is None and hessian.diagonal.min() >= 0.0
        has_usual = np.any(hessian.usual) and np.any(diagonal < hessian.usual)
        if is_diagonal and self._pattern.is_normal and not has_usual:
            solve = self._by_normal_equations(inverse, compliance, reach)
        else:
            if has_usual:
                inverse = np.minimum(inverse, 1.0 / hessian.usual)
                reach = self._squares @ inverse
            signed = np.where(inverse > 0.0, diagonal, 1.0) * np.where(inverse > 0.0, inverse, 1.0)
            shift = np.where(compliance == 0.0, *TANGENT_SHIFTS) if np.any(hessian.usual) else AUGMENTED_SHIFT
            solve = self._by_augmented_matrix(hessian.couplings, signed, inverse, compliance, reach, shift)
        return solve and Newton(self.matrix, hessian, solve, compliance, np.flatnonzero(loose))

    def exceeds(self, entries: float, couplings: "Matrix | None" = None) -> float | None:
        """Return about how many entries the factor has with such a Hessian, if that is more than these."""
        pattern = self._pattern
        if couplings is None and pattern.is_pairwise:
            return pattern.pairs[0].exceeds(entries)
        is_normal = couplings is None and pattern.is_normal
        if is_normal or self._is_dense(couplings):
            needed = float(self.m if is_normal else self.m + self.n) ** 2
            return needed if needed > entries else None
        return pattern.augmented(_as_sparse(couplings)).exceeds(entries)

    def _normal_factor(self, inverse: Array, diagonal: Array) -> Factor | None:
        if not self._pattern.is_pairwise:
            return self._full_factor(dense(self.matrix * inverse @ self.transposed) + np.diag(diagonal), True)
        elimination, first, second, columns = self._pattern.pairs
        if self._products is None:
            entries = entries_of(self.transposed)
            self._products = entries[first] * entries[second]
        return elimination.factorise(self._products * inverse[columns], diagonal)

    def _full_factor(self, matrix: Array, definite: bool) -> Factor | None:
        if self.solver.takes_all:
            return self.solver.for_pattern()(sparse.csc_array(np.triu(matrix)))
        return dense_factor(matrix, definite)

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
        self,
        couplings: "Matrix | None",
        diagonal: Array,
        inverse: Array,
        compliance: Array,
        reach: Array,
        shift: Array | float,
    ) -> Solve | None:
        """Factorise `[[H + W, Aᵀ], [A, −compliance]]`, scaled so that its diagonal is at most 1."""
        n = self.n
        total = reach + compliance
        columns = np.sqrt(inverse)
        rows = np.where(total > 0.0, total, np.inf) ** -0.5
        scale = np.concatenate([columns, rows])
        diagonal = np.concatenate([diagonal, -compliance * rows**2 - shift])
        if self._is_dense(couplings):
            corner = dense(couplings)
            border = dense(self.matrix)
            whole = np.block([[corner, border.T], [border, np.zeros((self.m, self.m))]])
            factor = self._full_factor(whole * scale[:, None] * scale + np.diag(diagonal), not self.m)
        else:
            couplings = _as_sparse(couplings)
            elimination = self._pattern.augmented(couplings)
            border = entries_of(self.matrix).ravel()
            values = np.concatenate([border, border, *([] if couplings is None else [couplings.data])])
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
                unscaled = (both * scale).T
                x = unscaled[:n]
                coupled = 0.0 if couplings is None else couplings @ x
                image = np.concatenate([self.transposed @ unscaled[n:] + coupled, self.matrix @ x])
                both += factor.solve((right - diagonal * both - scale * image.T).T).T
            both *= scale
            return both[..., :n], -both[..., n:]

        return solve

    def _is_dense(self, couplings: "Matrix | None") -> bool:
        return isinstance(couplings, np.ndarray) and self.m <= 3 * self.n


def _as_sparse(couplings: "Matrix | None") -> "sparse.csr_array | None":
    return sparse.csr_array(couplings) if isinstance(couplings, np.ndarray) else couplings
