"""Bounds and linear constraints in one normal form."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from lincon.lazy import lazy
from lincon.linalg.arrays import Array, Indices, Mask, dense, norm
from lincon.linalg.matrices import (
    combined_rows,
    magnitudes,
    row_lengths,
    scaled_columns,
    stacked,
    with_entries,
)

Matrix: TypeAlias = "Array | sparse.csr_array"

DEPENDENT = 1e-9
"""A unit normal this near the span of others counts as dependent on them."""

PARALLEL = 1e-11
"""A direction at this angle to a constraint counts as running along it."""


class Polytope:
    """The set `low <= (x, A x) <= high`, where each row of A has unit length or is zero.

    The n bounds and m rows are numbered together, from 0 to `count - 1`. A *constraint* is one side of
    one of them, in the form `normal @ x >= limit`: number k is the lower side of k, and `count + k` the
    upper. An absent side has infinite slack. Bounds are never stored as rows, and a sparse A stays sparse.

    Attributes:
        lengths: The lengths of the rows as they were given, with 1 for a zero row.
        newton: Whether the problem has a Hessian, so that dense factors too would be made anew at each step.
        equality: For each constraint, whether its two sides coincide.
    """

    def __init__(self, matrix: Matrix, low: Array, high: Array, newton: bool = False) -> None:
        (self.m, self.n) = matrix.shape
        self.newton = newton
        self.count = self.n + self.m
        self.matrix, self.lengths = _unit_rows(matrix)
        self.low = low.copy()
        self.high = high.copy()
        self.low[self.n :] /= self.lengths
        self.high[self.n :] /= self.lengths
        self.lower = self.low[: self.n]
        self.upper = self.high[: self.n]
        self.limits = np.concatenate([self.low, -self.high])
        pinned = self.low == self.high
        self.equality: Mask = np.concatenate([pinned, pinned])
        self.equalities: Indices = pinned.nonzero()[0]

    @lazy
    def _transposed(self) -> "Array | sparse.csc_array":
        return self.matrix.T

    @lazy
    def _magnitudes(self) -> Matrix:
        return magnitudes(self.matrix)  # type: ignore[no-any-return]

    @lazy
    def _given_units(self) -> Array:
        """For each constraint, the slack that is 1 as the constraint was given."""
        units = np.concatenate((np.ones(self.n), 1.0 / self.lengths))
        return np.concatenate((units, units))

    def rates(self, direction: Array) -> Array:
        """Return how fast the slack of each constraint grows along a direction."""
        rows = self.matrix @ direction
        return np.concatenate((direction, rows, -direction, -rows))

    def terms(self, vector: Array) -> Array:
        """Return the sum of the magnitudes of the terms in each rate, which its rounding is relative to."""
        lengths = np.abs(vector)
        rows = self._magnitudes @ lengths
        return np.concatenate((lengths, rows, lengths, rows))

    def combined_terms(self, weights: Array) -> Array:
        """Return the same for each entry of `combine_rows`."""
        return combined_rows(np.abs(weights), self._magnitudes)

    def slack(self, x: Array) -> Array:
        """Return the distance to each constraint, negative where it is violated."""
        return self.rates(x) - self.limits

    def violation(self, x: Array) -> float:
        """Return the largest distance by which a constraint is violated."""
        slack = self.slack(x)
        return max(-float(slack[slack.argmin()]), 0.0)

    def holds(self, x: Array, share: float, units: Array, terms: Array | None = None) -> bool:
        """Tell whether each row is violated by at most this share of its own terms, as it was given.

        Those are its limit and `terms`, by default the ones at x. Where they all vanish, as at the origin,
        the violation must be small both as it stands and over the variables' `units`.
        """
        least = np.minimum(self.terms(units), self._given_units)
        own = (self.terms(x) if terms is None else terms) + np.abs(self.limits)
        return bool((self.slack(x) >= -share * np.maximum(own, least)).all())

    def clip(self, x: Array) -> Array:
        """Return the nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def snap(self, x: Array, constraints: Indices) -> None:
        """Put x exactly on the bounds among these constraints."""
        variables = constraints % self.count
        bounds = variables < self.n
        x[variables[bounds]] = self._sides[constraints[bounds]]

    @lazy
    def _sides(self) -> Array:
        return np.concatenate([self.low, self.high])

    def along(self, constraint: int, columns: Array) -> Array:
        """Return `normal @ columns`, touching only the entries that the normal has."""
        upper, index = divmod(constraint, self.count)
        row = index - self.n
        if row < 0:
            product = columns[index]
        elif isinstance(self.matrix, np.ndarray):
            product = self.matrix[row].dot(columns)
        else:
            span = slice(self.matrix.indptr[row], self.matrix.indptr[row + 1])
            product = self.matrix.data[span].dot(columns[self.matrix.indices[span]])
        result: Array = product * (-1.0 if upper else 1.0)
        return result

    def normal(self, constraint: int) -> Array:
        """Return the inward unit normal of a constraint."""
        return np.asarray(self.normals(np.array([constraint]))[0])

    def normals(self, constraints: Indices) -> Array:
        """Return the inward unit normals of these constraints, as dense rows."""
        upper, index = np.divmod(constraints, self.count)
        normals = np.zeros((constraints.size, self.n))
        bounds = index < self.n
        normals[bounds, index[bounds]] = 1.0
        normals[~bounds] = dense(self.matrix[index[~bounds] - self.n])
        normals[upper == 1] *= -1.0
        return normals

    def signed(self, constraints: Sequence[int] | Indices, weights: Array) -> Array:
        """Spread weights of constraints over the bounds and rows, negated for upper sides."""
        spread = np.zeros(2 * self.count)
        spread[constraints] = weights
        return spread[: self.count] - spread[self.count :]

    def combine(self, constraints: Sequence[int] | Indices, weights: Array) -> Array:
        """Return the weighted sum of the normals of these constraints."""
        signed = self.signed(constraints, weights)
        return signed[: self.n] + self.combine_rows(signed[self.n :])

    def combine_rows(self, weights: Array) -> Array:
        """Return `A.T @ weights`."""
        total: Array = self._transposed @ weights
        return total

    def max_step(self, slack: Array, direction: Array) -> tuple[float, int]:
        """Return the longest feasible step along a direction and the constraint that ends it, or (inf, -1).

        Args:
            slack: The slacks at the starting point, with inf for constraints that need no watching.
            direction: Any direction.
        """
        rates = self.rates(direction)
        closing = (rates < -PARALLEL * norm(direction)).nonzero()[0]
        steps = np.maximum(slack[closing], 0.0) / -rates[closing]
        if not steps.size or steps[first := steps.argmin()] == np.inf:
            return np.inf, -1
        return float(steps[first]), int(closing[first])

    def max_steps(self, slack: Array, directions: Array) -> tuple[Array, Array]:
        """Return the longest feasible steps along each column, and against it."""
        rows = self.matrix @ directions
        rates = np.concatenate((directions, rows, -directions, -rows))
        is_crossing = np.abs(rates) > PARALLEL * np.hypot.reduce(directions, axis=0)
        steps = np.maximum(slack, 0.0)[:, None] / np.where(is_crossing, np.abs(rates), 1.0)
        ahead = np.minimum.reduce(steps, where=is_crossing & (rates < 0.0), initial=np.inf)
        behind = np.minimum.reduce(steps, where=is_crossing & (rates > 0.0), initial=np.inf)
        return ahead, behind

    def rescaled(self, scale: Array) -> "Polytope":
        """Return the same set in the variables `x / scale`."""
        divisor = np.concatenate([scale, np.ones(self.m)])
        matrix = scaled_columns(self.matrix, scale)
        return Polytope(matrix, self.low / divisor, self.high / divisor, self.newton)

    def with_rows(self, rows: Matrix, low: Array, high: Array) -> "Polytope":
        """Return this set cut by `low <= rows @ x <= high`. Upper sides are renumbered; see `renumber`."""
        matrix: Matrix
        if isinstance(self.matrix, np.ndarray) and isinstance(rows, np.ndarray):
            matrix = np.concatenate((self.matrix, rows))
        else:
            matrix = stacked([self.matrix, rows])
        return Polytope(matrix, np.concatenate([self.low, low]), np.concatenate([self.high, high]))

    def renumber(self, constraints: Indices, count: int) -> tuple[Indices, Mask]:
        """Number the constraints of a polytope with `count` bounds and rows as here; say which exist here."""
        upper, index = np.divmod(constraints, count)
        kept = index < self.count
        return (upper * self.count + index)[kept], kept


@lru_cache(maxsize=1)
def whole_space(n: int) -> Polytope:
    """Return the polytope that has no limits."""
    return Polytope(np.zeros((0, n)), np.full(n, -np.inf), np.full(n, np.inf))


def _unit_rows(matrix: Matrix) -> tuple[Matrix, Array]:
    """Return the rows at unit length, and their lengths. No entry is squared as it is: it might overflow."""
    if isinstance(matrix, np.ndarray):
        peaks = np.maximum.reduce(np.abs(matrix), axis=1)
        peaks[peaks == 0.0] = 1.0
        unit = np.ascontiguousarray(matrix / peaks[:, None])
        rest = np.sqrt(np.maximum(np.add.reduce(unit * unit, axis=1), 1.0))
        unit /= rest[:, None]
        return unit, peaks * rest
    lengths = row_lengths(matrix)
    lengths[lengths == 0.0] = 1.0
    return with_entries(matrix, matrix.data / np.repeat(lengths, np.diff(matrix.indptr))), lengths
