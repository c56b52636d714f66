"""Sparse derivatives from differences that move many variables at once.

Columns that share no row can be measured together (Curtis, Powell and Reid, IMA Journal of Applied
Mathematics 13, 1974). Such a group is a *colour*.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, Indices, Mask
from lincon.linalg.matrices import as_csr, magnitudes, nonzero_places, places_of, with_entries
from lincon.linalg.polytope import Polytope
from lincon.problem.guard import GUARD
from lincon.problem.sampling.limits import LEAP, SAFETY

MAX_PASSES = 8
"""How often the columns whose steps did not suit them are measured."""

MOST_CURVED = 1e-4
"""A central difference is too long if its second difference is this share of its first."""

MOST_ROUNDING = 1e-9
"""It is too short if rounding is this share of it."""

LEAST_STEP = 1e3 * EPS
"""A step that the constraints confine to less than this share of the one that is wanted shows nothing."""


def read_pattern(given: Any, shape: tuple[int, int], name: str) -> sparse.csr_array:
    """Return the places at which a user's array, dense or sparse, is not 0."""
    try:
        pattern = nonzero_places(as_csr(given if sparse.issparse(given) else np.atleast_2d(given)))
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} is {given!r}. Pass an array that is not 0 where the Jacobian may be."
        ) from None
    if pattern.shape != shape:
        raise ValueError(
            f"{name} has the shape {pattern.shape}, not {shape}. It needs a row for each value of the "
            "function, and a column for each variable."
        )
    return pattern


def colours_of(pattern: sparse.csr_array) -> Indices:
    """Give each column the lowest colour that no column in any of its rows has yet."""
    # Rows with the same columns, as the points of one curve have, need to be looked at only once.
    marks = np.random.default_rng(0).integers(2**62, size=pattern.shape[1])
    sums = with_entries(pattern, np.ones(pattern.nnz, dtype=np.int64)) @ marks
    by_column = sparse.csc_array(pattern[np.unique(sums, return_index=True)[1]])
    starts = by_column.indptr.tolist()
    rows = by_column.indices.tolist()
    used = [0] * pattern.shape[0]  # for each row, a bit for each colour
    colours = []
    for column in range(pattern.shape[1]):
        own_rows = rows[starts[column] : starts[column + 1]]
        taken = 0
        for row in own_rows:
            taken |= used[row]
        lowest_free = ~taken & (taken + 1)
        for row in own_rows:
            used[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours, dtype=np.intp)


def free_moves(polytope: Polytope, x: Array) -> tuple[Array, Array]:
    """Return how far all the variables may move up, and down, in any combination.

    A row that holds with equality leaves them only a part of the margin by which it may be violated.
    """
    n = polytope.n
    below, above = np.maximum(polytope.slack(x), 0.0).reshape(2, -1)
    up = above[:n]
    down = below[:n]
    if not polytope.m:
        return up, down
    matrix = sparse.csr_array(magnitudes(polytope.matrix))
    rows, columns = places_of(matrix)
    rows = rows[matrix.data > 0.0]
    columns = columns[matrix.data > 0.0]
    # Each variable gets a share of a row's room in proportion to its magnitude, or to the row's mean if less.
    terms = matrix @ np.abs(x)
    room = np.minimum(below, above)[n:] / 2.0 + GUARD / 2.0 * terms
    sums = np.maximum(matrix @ np.ones(n), EPS)
    shares = np.full(n, np.inf)
    own = np.abs(x[columns]) / np.where(terms > 0.0, terms, np.inf)[rows]
    with np.errstate(invalid="ignore"):  # a row without limits has infinite room
        np.fmin.at(shares, columns, room[rows] * (own + 1.0 / sums[rows]) / 2.0)
    return np.minimum(up, shares), np.minimum(down, shares)


class ColouredJacobian:
    """The Jacobian of a function with a known pattern, by central differences within a polytope.

    Each column keeps a step of its own. That is shortened while the function curves, and lengthened while its
    change is lost in rounding.

    Attributes:
        relative_errors: Those of the columns of the last Jacobian.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        self._pattern = pattern
        self._rows, self._columns = places_of(pattern)
        self._colours = colours_of(pattern)
        self._steps: Array | None = None
        self.relative_errors = np.zeros(pattern.shape[1])

    @np.errstate(all="ignore")  # what overflows counts as undefined
    def __call__(
        self, function: Callable[[Array], Array], here: Array, x: Array, polytope: Polytope, precision: float
    ) -> sparse.csr_array:
        """Return the Jacobian at x, where the function has the values `here`. It is NaN where undefined."""
        first = math.cbrt(precision) * np.where(x != 0.0, np.abs(x), 1.0)
        steps = first if self._steps is None else np.maximum(self._steps, SAFETY * EPS * np.abs(x))
        up, down = free_moves(polytope, x)
        longest = np.maximum(up, down)
        is_fixed = polytope.lower == polytope.upper
        entries = np.where(is_fixed[self._columns], 0.0, np.nan)
        errors = np.full(x.size, np.inf)
        is_waiting = ~is_fixed & (longest > LEAST_STEP * steps)
        kept_steps = steps.copy()
        for _ in range(MAX_PASSES):
            steps = np.minimum(steps, longest)
            slopes, second = self._difference(function, here, x, steps, up, down, is_waiting)
            change = self._column_lengths(slopes) * steps
            terms = np.bincount(
                self._rows, np.abs(np.fmax(np.abs(entries), np.abs(slopes)) * x[self._columns]), here.size
            )
            rounding = precision * self._column_lengths((np.abs(here) + np.nan_to_num(terms))[self._rows])
            curved = np.maximum(self._column_lengths(second) - 4.0 * rounding, 0.0) / change
            lost = rounding / change
            error = np.where(change > 0.0, curved**2 + lost, np.where(change == 0.0, 1.0, np.inf))

            is_better = is_waiting & (error < errors)
            entries = np.where(is_better[self._columns], slopes, entries)
            errors[is_better] = error[is_better]
            kept_steps[is_better] = steps[is_better]
            is_too_long = ~(curved <= MOST_CURVED) & (change != 0.0) & ~(curved**2 < lost)
            is_too_short = ~is_too_long & ~(lost <= MOST_ROUNDING) & (steps < longest) & ~(curved**2 > lost)
            # A column that stays 0 is followed to the variable's own magnitude, and no further.
            is_too_short &= (change > 0.0) | (steps < np.maximum(np.abs(x), 1.0) / LEAP)
            is_waiting &= is_too_long | (is_too_short & (is_better | (change == 0.0)))
            if not is_waiting.any():
                break
            shorter = np.fmax(MOST_CURVED / SAFETY / curved, 1.0 / LEAP)
            longer = np.fmin(SAFETY * lost / MOST_ROUNDING, LEAP)
            steps = steps * np.where(is_waiting, np.where(is_too_long, shorter, longer), 1.0)
        self._steps = kept_steps
        self.relative_errors = np.where(errors < 1.0, errors, 0.0)
        return with_entries(self._pattern, entries)  # type: ignore[no-any-return]

    def _difference(
        self,
        function: Callable[[Array], Array],
        here: Array,
        x: Array,
        steps: Array,
        up: Array,
        down: Array,
        is_wanted: Mask,
    ) -> tuple[Array, Array]:
        """Return the slope and the second difference of each entry, from a parabola through three values."""
        far = np.where(up >= steps, steps, -steps)
        near = np.where(np.minimum(up, down) >= steps, -steps, far / 2.0)
        far = (x + far) - x  # what is left of them after rounding
        near = (x + near) - x
        far_changes = np.zeros(self._rows.size)
        near_changes = np.zeros(self._rows.size)
        for colour in np.unique(self._colours[is_wanted]):
            moves = is_wanted & (self._colours == colour)
            entries = moves[self._columns].nonzero()[0]
            rows = self._rows[entries]
            far_changes[entries] = (function(x + np.where(moves, far, 0.0)) - here)[rows]
            near_changes[entries] = (function(x + np.where(moves, near, 0.0)) - here)[rows]
        a = far[self._columns]
        b = near[self._columns]
        half_curvatures = (far_changes / a - near_changes / b) / (a - b)
        return far_changes / a - a * half_curvatures, 2.0 * half_curvatures * a * a

    def _column_lengths(self, entries: Array) -> Array:
        return np.sqrt(np.bincount(self._columns, entries * entries, self._pattern.shape[1]))
