"""The covariance of a large fit, as products. No n × n array is formed until one is asked for."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from lincon.lazy import lazy
from lincon.linalg.arrays import LEAST_EIGENVALUE, Array, Mask, squared
from lincon.linalg.interior.factors import crowded
from lincon.linalg.interior.newton import Newton, split_hessian
from lincon.linalg.interior.system import NewtonSystem
from lincon.linalg.matrices import column_lengths, is_finite, row_lengths, scaled_columns, scaled_rows
from lincon.problem.sampling.limits import SAFETY
from lincon.problem.squares import Squares
from lincon.result.covariance import MOST_LEVERAGE
from lincon.result.inverse_hessian.operator import BLOCK

SHIFTS = (LEAST_EIGENVALUE, 1e-12, 1e-10)
"""What is added to the diagonal of `JᵀJ`: the first of these that outweighs its rounding."""

MOST_LONG_ROWS = 0.25
"""With this many long rows for each parameter, setting them apart saves nothing."""

SAMPLES = (2, 16, 128, 512)
"""How many random vectors are projected on the directions that the data leave open, in turn."""

MOST_RANKED = 1500
"""The rank of more equalities than these, in more parameters too, is taken to be full."""

LEAST_OPEN_SHARE = 1e-3
"""A parameter with this share in such a direction is undetermined."""


class SparseCovariance:
    """The covariance of `result/covariance.py`, from sparse factors of `JᵀJ` beside the equalities.

    The columns of J are scaled to length 1, and `JᵀJ` is shifted by its rounding. So a direction in which J
    is below about 1e-6 counts as open, where a dense fit resolves far less.

    Args:
        squares: The loss.
        residuals: Those at the minimum.
        jacobian: Theirs, before any loss is applied.
        normals: A row for each equality, linear or not.
        is_fixed: The parameters that their bounds fix.
    """

    def __init__(
        self, squares: Squares, residuals: Array, jacobian: Any, normals: Any, is_fixed: Mask
    ) -> None:
        lengths = column_lengths(jacobian)
        self._units = 1.0 / np.where(lengths > 0.0, lengths, 1.0)
        self._jacobian = scaled_columns(jacobian, self._units)
        self._normals = scaled_columns(normals, self._units)
        self._is_fixed = is_fixed
        self._is_robust = squares.loss != "linear"
        self._curvatures = squares.curvatures(residuals) if self._is_robust else np.ones(residuals.size)
        self._scores = squares.derivatives(residuals)

    @lazy
    def _factors(self) -> tuple[Newton, float] | None:
        """The factors and their shift; or None, if the cost's curvature is not finite or not convex."""
        is_long = crowded(self._jacobian) & (self._curvatures > 0.0)  # these rows would fill the matrix
        if np.count_nonzero(is_long) >= MOST_LONG_ROWS * self._units.size:
            is_long[:] = False
        short = self._jacobian[~is_long]
        hessian = split_hessian(sparse.csr_array(short.T @ scaled_rows(short, self._curvatures[~is_long])))
        if hessian is None or not is_finite(self._normals):
            return None
        if is_long.any():
            middle = -np.diag(1.0 / self._curvatures[is_long])
            hessian = attrs.evolve(hessian, rows=self._jacobian[is_long].toarray(), middle=middle)
        lengths = row_lengths(self._normals)
        system = NewtonSystem(scaled_rows(self._normals, 1.0 / np.where(lengths > 0.0, lengths, 1.0)))
        held = np.append(self._is_fixed, np.ones(system.m, dtype=bool))
        # Where long rows alone determine something, Woodbury's identity cancels terms of size 1 / shift.
        for shift in SHIFTS[1:] if is_long.any() else SHIFTS:
            shifted = attrs.evolve(hessian, diagonal=hessian.diagonal + shift, usual=1.0)
            newton = system.factorise(shifted, np.where(held, np.inf, 0.0))
            if newton is not None:
                return newton, shift
        return None

    def _solve(self, columns: Array) -> Array:
        if self._factors is None:
            return np.full(columns.shape, np.nan)
        none = np.zeros(self._normals.shape[0])
        steps = [
            self._factors[0].step(np.append(-column, none), none)[0][: column.size] for column in columns.T
        ]
        return np.column_stack(steps)

    @lazy
    def _open(self) -> tuple[Mask, int]:
        """The undetermined parameters, and how many directions are open.

        `shift · inv(JᵀJ + shift)` projects on those. Of very many, the mean square of the samples is the
        count.
        """
        n = self._units.size
        if self._factors is None:
            return np.ones(n, dtype=bool), 0
        shift = self._factors[1]
        for count in SAMPLES:
            parts = shift * self._solve(np.random.default_rng(0).normal(size=(n, count)))
            if np.abs(parts).max() < LEAST_OPEN_SHARE:
                return np.zeros(n, dtype=bool), 0
            parts = shift * self._solve(parts)  # again, which leaves less of the other directions
            rank = int(np.linalg.matrix_rank(parts, tol=SAFETY * LEAST_OPEN_SHARE * math.sqrt(count)))
            if 2 * rank < count:
                break
        rank = rank if rank < count else round(squared(parts.ravel()) / count)
        return ~(np.abs(parts).max(axis=1) < LEAST_OPEN_SHARE), rank

    def _equality_rank(self) -> int:
        normals = self._normals[:, (column_lengths(self._normals) > 0.0) & ~self._is_fixed]
        if not 0 < min(normals.shape) <= MOST_RANKED:
            return int(min(normals.shape))
        lengths = row_lengths(normals)
        normals = scaled_rows(normals, 1.0 / np.where(lengths > 0.0, lengths, 1.0))
        gram = normals @ normals.T if normals.shape[0] < normals.shape[1] else normals.T @ normals
        return int(np.linalg.matrix_rank(gram.toarray(), hermitian=True))

    @lazy
    def spare(self) -> int:
        """The degrees of freedom."""
        rank = int(np.count_nonzero(~self._is_fixed)) - self._equality_rank() - self._open[1]
        return int(self._scores.size - max(rank, 0))

    @lazy
    def _corrected_scores(self) -> Array:
        """Those of a robust loss, over 1 − leverage as in the dense sandwich. Each column takes a solve."""
        m, n = self._jacobian.shape
        by_column = sparse.csc_array(self._jacobian)
        leverages = np.zeros(m)
        for block in np.array_split(np.arange(n), min(n, 1 + max(m, n) * n // BLOCK)):
            influence = self._jacobian @ self._solve(np.equal.outer(np.arange(n), block).astype(float))
            leverages += by_column[:, block].multiply(influence).sum(axis=1)
        return np.asarray(self._scores / (1.0 - np.clip(self._curvatures * leverages, 0.0, MOST_LEVERAGE)))

    @np.errstate(all="ignore")
    def times(self, columns: Array, is_scaled: bool) -> Array:
        """Return the product with the covariance, or with that for residuals of variance 1."""
        product = self._solve(self._units[:, None] * columns)
        if is_scaled and self._is_robust:
            scatter = self._corrected_scores[:, None] ** 2 * (self._jacobian @ product)
            product = self._solve(self._jacobian.T @ scatter)
        elif is_scaled:
            product = product * (squared(self._scores) / max(self.spare, 1))
        is_lost = self._open[0] | (is_scaled and self.spare < 1)
        # An undetermined parameter has a row and a column of inf.
        meets_lost = (columns[is_lost] != 0.0).any(axis=0)
        return np.where(is_lost[:, None] | meets_lost, np.inf, self._units[:, None] * product)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}


@attrs.frozen(eq=False)
class CovarianceProducts:
    """One of its two matrices, as `InverseHessian` takes it."""

    covariance: SparseCovariance
    n: int
    is_scaled: bool
    is_large: bool = True

    def times(self, columns: Array) -> Array:
        """Return the product with these columns."""
        return self.covariance.times(columns, self.is_scaled)
