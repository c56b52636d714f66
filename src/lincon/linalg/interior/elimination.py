"""Factorise symmetric matrices that share a pattern: dense, as a band, or sparse."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from lincon.linalg.arrays import Array, Indices, Mask

Places: TypeAlias = tuple[Indices, Indices]

SMALL = 100
"""LAPACK's dense routines are the fastest up to this order."""

FULL = 0.2
"""They are so too from this share of nonzeros."""

BAND = 16.0
"""A band is faster than SuperLU while it has at most this many times the entries of the matrix."""

CROWDED = 10.0
"""A row with this many times √order entries is eliminated last, or ordering would take quadratic time."""

_NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class FactorTooLarge(MemoryError):
    """The machine has no memory for a sparse factor."""


class Factor(NamedTuple):
    """A factorised matrix.

    Attributes:
        solve: Takes a vector, or a column for each right-hand side.
        negatives: Counts the negative eigenvalues, or returns -1 if the factors do not show them.
    """

    solve: Callable[[Array], Array]
    negatives: Callable[[], int]


class Elimination:
    """The order in which to eliminate the unknowns, chosen once.

    Args:
        places: The rows and the columns of the entries, in both triangles. Repeated ones add up.
        size: The order of the matrices.
        definite: Whether they are meant to be positive definite. If not, they should be quasi-definite, for
            which any order will do (Vanderbei, SIAM Journal on Optimization 5, 1995).
    """

    def __init__(self, places: Places, size: int, definite: bool) -> None:
        self.places = places
        self._definite = definite
        self._size = size
        self._pattern = sparse.csr_array((np.ones(places[0].size), places), shape=(size, size))
        self._full = size <= SMALL or self._pattern.nnz >= FULL * size * size
        self._band = _narrow_band(self._pattern) if definite and not self._full else None

    def factorise(self, values: Array, diagonal: Array) -> Factor | None:
        """Factorise the matrix with these entries, plus a diagonal. Return None if that fails."""
        slots, layout = self._layout
        entries: Any = np.bincount(slots, np.concatenate([values, diagonal]), layout.size + 1)[: layout.size]
        if self._full:
            return dense_factor(entries.reshape(self._size, -1).T, self._definite)
        if self._band:
            factor = _banded(entries.reshape(self._size, -1))
        else:
            layout.data = entries
            factor = _superlu(layout)
        order, back = self._order
        return factor and Factor(lambda right: factor.solve(right[order])[back], factor.negatives)

    @cached_property
    def _layout(self) -> tuple[Indices, Any]:
        """Where each entry goes in the array that is factorised, the diagonal last; and such an array."""
        size = self._size
        back = self._order[1]
        rows, columns = (back[np.append(index, np.arange(size))] for index in self.places)
        if self._full:
            return rows * size + columns, np.broadcast_to(0.0, size * size)
        if self._band:  # the upper triangle goes to a slot past the end
            width = self._band[1]
            slots = np.where(rows >= columns, columns * width + rows, size * (width + 1))
            return slots, np.broadcast_to(0.0, size * (width + 1))
        keys, slots = np.unique(columns * size + rows, return_inverse=True)
        return slots, sparse.csc_array((np.ones(keys.size), np.divmod(keys, size)[::-1]), shape=(size, size))

    @cached_property
    def _order(self) -> tuple[Indices, Indices]:
        """The unknowns in the order of their elimination, and the inverse of that."""
        order = self._band[0] if self._band else np.arange(self._size)
        if not (self._band or self._full):
            crowded = _crowded(self._pattern)
            rest = np.flatnonzero(~crowded)
            inner = self._pattern[rest][:, rest] if crowded.any() else self._pattern
            order = np.concatenate([rest[_minimum_degree(inner)], np.flatnonzero(crowded)])
        return order, _inverse(order)

    def exceeds(self, entries: float) -> float | None:
        """Return about how many entries a triangular factor has, if that is more than these."""
        if self._full or self._band:
            needed = float(self._size * (self._band[1] + 1 if self._band else self._size))
        elif 0.5 * self._size**2 <= entries or _envelope(self._pattern) <= entries:
            return None
        else:
            needed = _sampled_fill(self._pattern[self._order[0]][:, self._order[0]])
        return needed if needed > entries else None


def places_of(matrix: sparse.csr_array) -> Places:
    """Return the row and the column of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices.astype(np.intp)


def _narrow_band(pattern: sparse.csr_array) -> tuple[Indices, int] | None:
    """Return an order that keeps the entries near the diagonal, and their greatest distance from it."""
    if _crowded(pattern).any():
        return None
    (rows, columns) = places_of(pattern)
    size = pattern.shape[0]
    orders = np.arange(size), reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)
    widths = [int((back[rows] - back[columns]).max(initial=0)) for back in map(_inverse, orders)]
    narrow = min(widths) * size <= BAND * max(pattern.nnz, size)
    return (orders[int(np.argmin(widths))], min(widths)) if narrow else None


def _crowded(pattern: sparse.csr_array) -> Mask:
    return np.asarray(np.diff(pattern.indptr) > CROWDED * np.sqrt(pattern.shape[0]))


def _inverse(order: Indices) -> Indices:
    places = np.empty(order.size, dtype=np.intp)
    places[order] = np.arange(order.size)
    return places


def _minimum_degree(pattern: sparse.csr_array) -> Indices:
    """Return SuperLU's ordering. SciPy has it only as part of a factorisation, so that drops every entry."""
    size = pattern.shape[0]
    if not size:
        return np.zeros(0, dtype=np.intp)
    ones = sparse.csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    dominant = sparse.csc_array(ones + 10.0 * size * sparse.eye_array(size))
    found = spilu(dominant, drop_tol=1.0, fill_factor=1.0, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING)
    return _inverse(found.perm_c.astype(np.intp))


def _envelope(pattern: sparse.csr_array) -> float:
    """Return a quick bound on the fill of a good order: that of Cuthill and McKee's."""
    size = pattern.shape[0]
    rest = np.flatnonzero(~_crowded(pattern))
    inner = sparse.csr_array(pattern[rest][:, rest] + sparse.eye_array(rest.size))
    places = _inverse(reverse_cuthill_mckee(inner, symmetric_mode=True).astype(np.intp))
    first = np.minimum.reduceat(places[inner.indices], inner.indptr[:-1])
    return float(np.sum(places - first + 1) + (size - rest.size) * size)


def _sampled_fill(pattern: sparse.csr_array, samples: int = 100) -> float:
    """Count the entries of a sample of the factor's rows, each a subtree of the elimination tree."""
    size = pattern.shape[0]
    lower = sparse.csr_array(sparse.tril(pattern, -1))
    starts = lower.indptr.tolist()
    columns = lower.indices.tolist()
    parent = [size] * size
    ancestor = [size] * size
    for row in range(size):  # Liu, SIAM Journal on Matrix Analysis and Applications 11 (1990), 134-172
        for node in columns[starts[row] : starts[row + 1]]:
            while node < row:
                ancestor[node], parent[node], node = row, min(parent[node], row), ancestor[node]  # noqa: PLW2901
    # The last rows are the long ones, so they are sampled most closely.
    rows = np.unique(size - np.geomspace(1, size, samples).round().astype(int))
    counts = []
    for row in rows.tolist():
        seen = {row}
        for node in columns[starts[row] : starts[row + 1]]:
            while node not in seen:
                seen.add(node)
                node = parent[node]  # noqa: PLW2901
        counts.append(len(seen))
    return float(np.interp(np.arange(size), rows, counts).sum())


def dense_factor(matrix: Array, definite: bool) -> Factor | None:
    """Factorise a matrix in place, by Cholesky's method or by Bunch and Kaufman's."""
    if definite:
        root, info = lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)
        return None if info else Factor(lambda right: lapack.dpotrs(root, right, lower=1)[0], lambda: 0)
    factor, pivots, info = lapack.dsytrf(matrix, lower=1, lwork=64 * len(matrix), overwrite_a=1)
    # Each block of two has one negative eigenvalue.
    count = int(np.count_nonzero(factor.diagonal()[pivots > 0] < 0.0) + np.count_nonzero(pivots < 0) // 2)
    return (
        None
        if info
        else Factor(lambda right: lapack.dsytrs(factor, pivots, right, lower=1)[0], lambda: count)
    )


def _banded(band: Array) -> Factor | None:
    if band.shape[1] == 2:  # far faster than the general routines
        pivots, multipliers, info = lapack.dpttrf(band[:, 0], band[:-1, 1])
        return None if info else Factor(lambda right: lapack.dpttrs(pivots, multipliers, right)[0], lambda: 0)
    factor, info = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
    return None if info else Factor(lambda right: lapack.dpbtrs(factor, right, lower=1)[0], lambda: 0)


def _superlu(matrix: sparse.csc_array) -> Factor | None:
    try:
        factor = splu(matrix, permc_spec="NATURAL", **_NO_PIVOTING, relax=1, panel_size=1)
    except (RuntimeError, MemoryError) as error:  # SuperLU reports a failed allocation as either
        if "singular" in str(error):
            return None
        raise FactorTooLarge(str(error)) from error
    # Where a zero has made it leave the diagonal, the signs of U say nothing of the eigenvalues.
    symmetric = np.array_equal(factor.perm_r, factor.perm_c)
    return Factor(factor.solve, lambda: int(np.count_nonzero(factor.U.diagonal() < 0.0)) if symmetric else -1)
