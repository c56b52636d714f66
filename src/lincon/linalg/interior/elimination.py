"""Factorise symmetric matrices that share a pattern: dense, as a band, or sparse."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.interior.factors import (
    DEFAULT_SOLVER,
    Factor,
    SparseSolver,
    crowded,
    fill_reducing_order,
    inverse_order,
)
from lincon.linalg.matrices import places_of, with_entries

Places: TypeAlias = tuple[Indices, Indices]

SMALL = 100
"""LAPACK's dense routines are the fastest up to this order."""

FULL = 0.2
"""They are so too from this share of nonzeros."""

BAND = 16.0
"""A band is faster than a sparse factor while it has at most this many times the entries of the matrix."""


class Elimination:
    """The form in which matrices are factorised, chosen once for their pattern.

    Args:
        places: The rows and the columns of the entries, in both triangles. Repeated ones add up.
        size: The order of the matrices.
        definite: Whether they are meant to be positive definite. If not, they should be quasi-definite, for
            which any order will do (Vanderbei, SIAM Journal on Optimization 5, 1995).
        solver: That for the sparse form.
    """

    def __init__(
        self, places: Places, size: int, definite: bool, solver: SparseSolver = DEFAULT_SOLVER
    ) -> None:
        self.places = places
        self._definite = definite
        self._size = size
        self._factorise = solver.for_pattern()
        self._pattern = sparse.csr_array((np.ones(places[0].size), places), shape=(size, size))
        self._full = not solver.takes_all and (size <= SMALL or self._pattern.nnz >= FULL * size * size)
        may_be_banded = definite and not (self._full or solver.takes_all)
        self._band = _narrow_band(self._pattern) if may_be_banded else None

    def factorise(self, values: Array, diagonal: Array) -> Factor | None:
        """Factorise the matrix with these entries, plus a diagonal. Return None if that fails."""
        slots, layout = self._layout
        entries: Any = np.bincount(slots, np.concatenate([values, diagonal]), layout.size + 1)[: layout.size]
        if self._full:
            return dense_factor(entries.reshape(self._size, -1).T, self._definite)
        if self._band is None:
            return self._factorise(with_entries(layout, entries))
        factor = _banded(entries.reshape(self._size, -1))
        order, back, _ = self._band
        return factor and Factor(lambda right: factor.solve(right[order])[back], factor.negatives)

    @cached_property
    def _layout(self) -> tuple[Indices, Any]:
        """Where each entry goes in the array that is factorised, the diagonal last; and such an array.

        The entries of the triangle that is not stored go to a slot past the end.
        """
        size = self._size
        rows, columns = (np.append(index, np.arange(size)) for index in self.places)
        if self._full:
            return rows * size + columns, np.broadcast_to(0.0, size * size)
        if self._band:
            _, back, width = self._band
            slots = np.where(
                back[rows] >= back[columns], back[columns] * width + back[rows], size * (width + 1)
            )
            return slots, np.broadcast_to(0.0, size * (width + 1))
        is_upper = rows <= columns
        keys, upper_slots = np.unique((columns * size + rows)[is_upper], return_inverse=True)
        slots = np.full(rows.size, keys.size)
        slots[is_upper] = upper_slots
        starts = keys.searchsorted(np.arange(size + 1) * size)
        return slots, sparse.csc_array((np.ones(keys.size), keys % size, starts), shape=(size, size))

    def exceeds(self, entries: float) -> float | None:
        """Return about how many entries a triangular factor has, if that is more than these."""
        if self._full or self._band:
            needed = float(self._size * (self._band[2] + 1 if self._band else self._size))
        elif 0.5 * self._size**2 <= entries or _envelope(self._pattern) <= entries:
            return None
        else:
            order = fill_reducing_order(self._pattern)
            needed = _sampled_fill(self._pattern[order][:, order])
        return needed if needed > entries else None


def _narrow_band(pattern: sparse.csr_array) -> tuple[Indices, Indices, int] | None:
    """Return an order that keeps the entries near the diagonal, its inverse, and their greatest distance."""
    if crowded(pattern).any():
        return None
    rows, columns = places_of(pattern)
    size = pattern.shape[0]
    bands = []
    for order in (np.arange(size), reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)):
        back = inverse_order(order)
        bands.append((order, back, int((back[rows] - back[columns]).max(initial=0))))
    narrowest = min(bands, key=lambda band: band[2])
    return narrowest if narrowest[2] * size <= BAND * max(pattern.nnz, size) else None


def _envelope(pattern: sparse.csr_array) -> float:
    """Return a quick bound on the fill of a good order: that of Cuthill and McKee's."""
    size = pattern.shape[0]
    rest = np.flatnonzero(~crowded(pattern))
    inner = sparse.csr_array(pattern[rest][:, rest] + sparse.eye_array(rest.size))
    places = inverse_order(reverse_cuthill_mckee(inner, symmetric_mode=True).astype(np.intp))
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
