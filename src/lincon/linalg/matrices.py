"""What is asked of a matrix alike, whether it is an array or a `csr_array`."""

from typing import Any

import numpy as np

from lincon.linalg.arrays import Array


def scaled_columns(matrix: Any, factors: Array) -> Any:
    """Return `matrix @ diag(factors)`, in the same form."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    scaled = matrix.copy()
    scaled.data *= factors[scaled.indices]
    return scaled


def row_lengths(matrix: Any) -> Array:
    """Return the Euclidean length of each row. No entry is squared, since that might overflow."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.hypot.reduce(matrix, axis=1, initial=0.0))
    lengths = np.zeros(matrix.shape[0])
    has_entries = np.diff(matrix.indptr) > 0
    lengths[has_entries] = np.hypot.reduceat(np.abs(matrix.data), matrix.indptr[:-1][has_entries])
    return lengths


def column_lengths(matrix: Any) -> Array:
    """Return the same of each column."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.hypot.reduce(matrix, axis=0))
    return row_lengths(matrix.T.tocsr())
