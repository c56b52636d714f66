"""What is asked of a matrix alike, whether it is an array or a `csr_array`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import Array, Indices, finite

SAFE_TO_SQUARE = 1e140
"""Entries within this factor of 1 can be squared and summed."""


def scaled_columns(matrix: Any, factors: Array) -> Any:
    """Return `matrix @ diag(factors)`, in the same form."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    return with_entries(matrix, matrix.data * factors[matrix.indices])


def row_lengths(matrix: Any) -> Array:
    """Return the Euclidean length of each row, without overflow."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.hypot.reduce(matrix, axis=1, initial=0.0))
    lengths = np.zeros(matrix.shape[0])
    has_entries = matrix.indptr[1:] > matrix.indptr[:-1]
    starts = matrix.indptr[:-1][has_entries]
    entries = np.abs(matrix.data)
    if (
        entries.max(initial=0.0) < SAFE_TO_SQUARE
        and entries.min(initial=1.0, where=entries > 0.0) > 1.0 / SAFE_TO_SQUARE
    ):
        lengths[has_entries] = np.sqrt(np.add.reduceat(entries * entries, starts))  # ten times as fast
    else:
        lengths[has_entries] = np.hypot.reduceat(entries, starts)
    return lengths


def column_lengths(matrix: Any) -> Array:
    """Return the same of each column."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.hypot.reduce(matrix, axis=0))
    return row_lengths(matrix.T.tocsr())


def scaled_rows(matrix: Any, factors: Array) -> Any:
    """Return `diag(factors) @ matrix`, in the same form."""
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    return with_entries(matrix, matrix.data * factors.repeat(matrix.indptr[1:] - matrix.indptr[:-1]))


def with_entries(matrix: Any, entries: Array | Indices) -> Any:
    """Return a sparse matrix that shares this one's pattern. SciPy's checks would cost more than the rest."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=entries)
    return other


def entries_of(matrix: Any) -> Array:
    """Return the numbers that a matrix stores."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def is_finite(matrix: Any) -> bool:
    """Tell whether no entry is NaN or infinite."""
    return finite(entries_of(matrix))


def places_of(matrix: sparse.csr_array) -> tuple[Indices, Indices]:
    """Return the row and the column of each entry of a sparse matrix."""
    rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return rows, matrix.indices.astype(np.intp)


def nonzero_places(matrix: Any) -> sparse.csr_array:
    """Return a sparse matrix with 1 wherever this one is not 0."""
    return sparse.csr_array((matrix != 0).astype(float))


def magnitudes(matrix: Any) -> Any:
    """Return `|matrix|`, in the same form."""
    return np.abs(matrix) if isinstance(matrix, np.ndarray) else with_entries(matrix, np.abs(matrix.data))


def combined_rows(weights: Array, matrix: Any) -> Array:
    """Return `weights @ matrix`, for which SciPy would build the transpose."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(weights @ matrix)
    terms = matrix.data * weights.repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float, copy=False)


def as_csr(matrix: Any) -> sparse.csr_array:
    """Return a matrix as a `csr_array`. One that is so already is spared SciPy's checks."""
    return matrix if type(matrix) is sparse.csr_array else sparse.csr_array(matrix)


def stacked(blocks: Sequence[Any]) -> sparse.csr_array:
    """Return the rows of these matrices, one below the other, as a sparse matrix."""
    parts = [as_csr(block) for block in blocks]
    parts = [part for part in parts if part.shape[0]] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
    entries = np.concatenate([part.data for part in parts])
    columns = np.concatenate([part.indices for part in parts])
    return sparse.csr_array((entries, columns, lengths.cumsum()), shape=(lengths.size - 1, parts[0].shape[1]))


def has_same_pattern(matrix: Any, other: Any) -> bool:
    """Tell whether two sparse matrices store the same places."""
    if matrix.indices is other.indices:
        return True
    if matrix.shape != other.shape or matrix.indices.size != other.indices.size:
        return False
    return bool((matrix.indices == other.indices).all() and (matrix.indptr == other.indptr).all())


class SymmetricParts:
    """Takes the symmetric part of sparse matrices. It works out the mirror image of a pattern once."""

    def __init__(self) -> None:
        self._pattern: Any = None  # the last that was symmetric
        self._mirrors: Indices = np.zeros(0, dtype=np.intp)

    def __call__(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return `(matrix + matrix.T) / 2`, which shares no array with it."""
        if self._pattern is None or not has_same_pattern(matrix, self._pattern):
            places = sparse.csr_array(with_entries(matrix, np.arange(matrix.size)).T)
            if not (has_same_pattern(matrix, places) and places.has_canonical_format):
                halves = with_entries(matrix, 0.5 * matrix.data)
                return sparse.csr_array(halves + halves.T)
            self._pattern = places
            self._mirrors = places.data
        entries = 0.5 * matrix.data + 0.5 * matrix.data[self._mirrors]
        return with_entries(self._pattern, entries)  # type: ignore[no-any-return]


class GrowingPattern:
    """Sums sparse matrices on one pattern, which only ever grows.

    A user's derivatives may drop their zeros, and so change their pattern from call to call. Without this,
    each change would need a new symbolic factorisation.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._keys = np.zeros(0, dtype=np.int64)  # row * columns + column, in order
        self._matrix = sparse.csr_array(shape)
        self._slots: dict[int, tuple[Any, Indices]] = {}  # of the last terms' entries

    def sum(self, terms: Sequence[sparse.csr_array]) -> sparse.csr_array:
        """Return the sum of some matrices."""
        is_new = [
            k not in self._slots or not has_same_pattern(term, self._slots[k][0])
            for k, term in enumerate(terms)
        ]
        if any(is_new):
            self._take_in(terms)
        entries = np.zeros(self._keys.size)
        for k, term in enumerate(terms):
            entries += np.bincount(self._slots[k][1], term.data, self._keys.size)
        return with_entries(self._matrix, entries)  # type: ignore[no-any-return]

    def _take_in(self, terms: Sequence[sparse.csr_array]) -> None:
        rows, columns = self._shape
        keys = [np.arange(rows).repeat(np.diff(term.indptr)) * columns + term.indices for term in terms]
        union = np.sort(np.concatenate([self._keys, *keys]))
        union = union[np.diff(union, prepend=-1) > 0]
        if union.size > self._keys.size:
            self._keys = union
            starts = union.searchsorted(np.arange(rows + 1) * columns)
            self._matrix = sparse.csr_array(
                (np.zeros(union.size), union % columns, starts), shape=self._shape
            )
        self._slots = {k: (term, union.searchsorted(keys[k])) for k, term in enumerate(terms)}
