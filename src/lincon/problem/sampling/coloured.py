"""Sparse derivatives from differences that move many variables at once.

Columns that share no row can be measured together (Curtis, Powell and Reid, IMA Journal of Applied
Mathematics 13, 1974). Such a group is a *colour*.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, Indices, Mask
from lincon.linalg.matrices import as_csr, magnitudes, nonzero_places, places_of, with_entries
from lincon.linalg.polytope import Polytope
from lincon.problem.guard import GUARD
from lincon.problem.sampling.limits import SAFETY

Difference: TypeAlias = Callable[[Array, Mask], tuple[Array, Array]]

RUNG = 100.0
"""The factor between the steps that are tried for a column, from the shortest up."""

MAX_RUNGS = 20
"""The most that are tried."""

AGREED = 1e-8
"""Slopes that differ by this share are as good as the same."""

ROUGH = 1e-2
"""While they differ by more than this share, a longer step may still be better."""

MOST_CURVED = 1e-2
"""A step no longer suits its column if the second difference is this share of the first."""

MOST_ROUNDING = 1e-6
"""Nor if the rounding of the values is this share of it, and ten times the error that it had."""

LEAST_STEP = 1e3 * EPS
"""A step that the constraints confine to less than this share of its variable shows nothing."""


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

    No variable's magnitude says how long its step may be: it may be a date, or a rounded 0. So each column
    tries ever longer steps, and keeps the one about which its slopes agree best, for as long as that suits
    it.

    Attributes:
        relative_errors: Those of the columns of the last Jacobian.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        self._pattern = pattern
        self._rows, self._columns = places_of(pattern)
        self._colours = colours_of(pattern)
        self._steps = np.zeros(pattern.shape[1])  # 0 until one has been found
        self._magnitudes = np.zeros(pattern.shape[1])  # those of the variables then
        self._room = np.zeros(pattern.shape[1])  # and the longest step that was feasible
        self.relative_errors = np.zeros(pattern.shape[1])

    @np.errstate(all="ignore")  # what overflows counts as undefined
    def __call__(
        self, function: Callable[[Array], Array], here: Array, x: Array, polytope: Polytope, precision: float
    ) -> sparse.csr_array:
        """Return the Jacobian at x, where the function has the values `here`. It is NaN where undefined."""
        up, down = free_moves(polytope, x)
        room = np.maximum(up, down)
        is_fixed = polytope.lower == polytope.upper
        magnitudes = np.abs(x)
        can_move = ~is_fixed & (room > LEAST_STEP * magnitudes)
        difference = partial(self._difference, function, here, x, up, down)

        has_outgrown = (magnitudes > RUNG * self._magnitudes) & (
            self._steps < math.sqrt(precision) * magnitudes
        )
        was_confined = (RUNG * self._steps > self._room) & (room > RUNG * self._room)
        is_kept = can_move & (self._steps > 0.0) & ~has_outgrown & ~was_confined
        slopes, second = difference(np.minimum(self._steps, room), is_kept)
        change = self._column_lengths(slopes) * np.minimum(self._steps, room)
        lost = precision * self._column_lengths(here[self._rows]) / change
        is_kept &= self._column_lengths(second) <= MOST_CURVED * change
        is_kept &= lost <= np.maximum(MOST_ROUNDING, SAFETY * self.relative_errors)

        is_new = can_move & ~is_kept
        if is_new.any():
            steps, errors = self._best_steps(difference, magnitudes, room, precision, is_new)
            slopes = np.where(is_new[self._columns], difference(steps, is_new)[0], slopes)
            self._steps = np.where(is_new, steps, self._steps)
            self._magnitudes = np.where(is_new, magnitudes, self._magnitudes)
            self._room = np.where(is_new, room, self._room)
            self.relative_errors = np.where(is_new, errors, self.relative_errors)
        entries = np.where(can_move[self._columns], slopes, np.where(is_fixed, 0.0, np.nan)[self._columns])
        return with_entries(self._pattern, entries)  # type: ignore[no-any-return]

    def _best_steps(
        self, difference: Difference, magnitudes: Array, room: Array, precision: float, is_wanted: Mask
    ) -> tuple[Array, Array]:
        """Return the step for each wanted column, and its relative error.

        Rounding makes the slopes of two short steps differ, and curvature those of two long ones. The best
        step lies between the two that differ least. But a step may be lost in some values and exact in
        others, as a shift of 1e-15 is, so two that show more entries take precedence.
        """
        lengths = np.where(magnitudes > 0.0, magnitudes, 1.0)
        longest = np.minimum(room, np.maximum(magnitudes, 1.0))
        steps = np.minimum(precision**0.75 * lengths, longest / SAFETY)
        best = steps
        least = np.full(steps.size, np.inf)
        most_seen = np.zeros(steps.size)
        entries = self._column_lengths(np.ones(self._columns.size))
        usual = math.cbrt(precision) * np.maximum(magnitudes, 1.0)
        is_climbing = is_wanted.copy()
        slopes = difference(steps, is_climbing)[0]
        for _ in range(MAX_RUNGS):
            shorter = steps
            before = slopes
            steps = np.minimum(RUNG * steps, longest)
            slopes = difference(steps, is_climbing)[0]
            gaps = self._column_lengths(slopes - before) / self._column_lengths(slopes)
            seen = self._column_lengths(before != 0.0)
            shows_more = (seen > most_seen) & (gaps <= MOST_ROUNDING * SAFETY)
            is_better = is_climbing & ((gaps <= np.maximum(least, AGREED)) | shows_more)
            is_at_limit = (steps == longest) & (gaps < ROUGH) & (steps < math.cbrt(precision) * lengths)
            best = np.where(is_better, np.where(is_at_limit, steps, np.sqrt(shorter * steps)), best)
            least = np.where(is_better, gaps, least)
            most_seen = np.where(is_better, seen, most_seen)
            may_show_more = (most_seen < entries) & (steps < usual)
            is_long_enough = (gaps <= AGREED) & (SAFETY * steps >= math.cbrt(precision) * lengths)
            may_improve = (is_better | (least > ROUGH)) & ~is_long_enough
            is_climbing &= (may_improve | may_show_more) & (steps < longest)
            if not is_climbing.any():
                break
        is_seen = least < np.inf
        return np.where(is_seen, best, np.minimum(math.cbrt(precision) * lengths, room)), np.where(
            is_seen, least / SAFETY, 0.0
        )

    def _difference(
        self,
        function: Callable[[Array], Array],
        here: Array,
        x: Array,
        up: Array,
        down: Array,
        steps: Array,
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

    def _column_lengths(self, entries: Array | Mask) -> Array:
        return np.sqrt(np.bincount(self._columns, entries * entries, self._pattern.shape[1]))
