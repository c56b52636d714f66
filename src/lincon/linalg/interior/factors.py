"""Factorise a sparse symmetric matrix as L D Lᵀ, without pivoting."""

from collections.abc import Callable, MutableMapping
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from lincon.linalg.arrays import Array, Indices, Mask, finite

CROWDED = 10.0
"""A row with this many times √order entries is eliminated last, or ordering would take quadratic time."""

_NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class FactorTooLarge(MemoryError):
    """The machine has no memory for a sparse factor."""


class Factor(NamedTuple):
    """A factorised symmetric matrix.

    Attributes:
        solve: Returns the solution for a vector, or for a column of each right-hand side.
        negatives: Returns the number of negative eigenvalues, or -1 if the factors do not show it.
    """

    solve: Callable[[Array], Array]
    negatives: Callable[[], int]


class SparseSolver(NamedTuple):
    """How to factorise sparse matrices.

    Attributes:
        factorise: Takes the upper triangle, and a memory of its pattern. It returns None if that is singular.
        new_memory: Returns an empty such memory.
        takes_all: Whether it is also to get the matrices on which LAPACK is faster.
    """

    factorise: Callable[[sparse.csc_array, Any], Factor | None]
    new_memory: Callable[[], Any] = dict
    takes_all: bool = False

    def for_pattern(self) -> Callable[[sparse.csc_array], Factor | None]:
        """Return a function that factorises the matrices of one pattern."""
        memory = self.new_memory()
        return lambda upper: self.factorise(upper, memory)


def by_qdldl(upper: sparse.csc_array, memory: MutableMapping[str, Any]) -> Factor | None:
    """Factorise in an approximate minimum degree order, reusing the symbolic analysis of the pattern."""
    try:
        if "solver" in memory:
            memory["solver"].update(upper, upper=True)
        else:
            memory["solver"] = qdldl.Solver(upper, upper=True)
    except RuntimeError:  # a pivot is 0
        return None
    except MemoryError as error:
        raise FactorTooLarge(str(error)) from error
    solver = memory["solver"]
    entries = memory["entries"] = upper.data
    pivots = solver.factors()[1]
    if not (finite(pivots) and pivots.all()):
        return None

    def solve(right: Array) -> Array:
        if memory["entries"] is not entries:  # a later matrix has taken the place of this one
            solver.update(sparse.csc_array((entries, upper.indices, upper.indptr), upper.shape), upper=True)
            memory["entries"] = entries
        if right.ndim == 1:
            return np.asarray(solver.solve(right))
        return np.array([solver.solve(column) for column in right.T]).reshape(right.shape[::-1]).T

    return Factor(solve, lambda: int(np.count_nonzero(pivots < 0.0)))


DEFAULT_SOLVER = SparseSolver(by_qdldl)


def by_superlu(upper: sparse.csc_array, memory: MutableMapping[str, Any]) -> Factor | None:
    """Factorise by SuperLU's LU, which is held to the diagonal and to an order that is found once."""
    if "order" not in memory:
        # Each entry is numbered, to see where it goes in the whole, reordered matrix.
        numbered = sparse.csc_array((np.arange(1.0, upper.nnz + 1), upper.indices, upper.indptr), upper.shape)
        whole = sparse.csr_array(numbered + sparse.triu(numbered, 1).T)
        order = fill_reducing_order(whole)
        reordered = sparse.csc_array(whole[order][:, order])
        reordered.sort_indices()
        memory.update(order=order, back=inverse_order(order), matrix=reordered)
        memory["sources"] = reordered.data.astype(np.intp) - 1
    order = memory["order"]
    back = memory["back"]
    matrix = memory["matrix"]
    matrix.data = upper.data[memory["sources"]]
    try:
        factor = splu(matrix, permc_spec="NATURAL", **_NO_PIVOTING, relax=1, panel_size=1)
    except (RuntimeError, MemoryError) as error:  # SuperLU reports a failed allocation as either
        if "singular" in str(error):
            return None
        raise FactorTooLarge(str(error)) from error

    def negatives() -> int:
        # Where a zero has made it leave the diagonal, the signs of U say nothing of the eigenvalues.
        is_symmetric = np.array_equal(factor.perm_r, factor.perm_c)
        return int(np.count_nonzero(factor.U.diagonal() < 0.0)) if is_symmetric else -1

    return Factor(lambda right: factor.solve(right[order])[back], negatives)


def fill_reducing_order(pattern: sparse.csr_array) -> Indices:
    """Return the unknowns in a minimum degree order, with the crowded ones last."""
    is_crowded = crowded(pattern)
    rest = np.flatnonzero(~is_crowded)
    inner = pattern[rest][:, rest] if is_crowded.any() else pattern
    return np.concatenate([rest[_minimum_degree(inner)], np.flatnonzero(is_crowded)])


def crowded(pattern: sparse.csr_array) -> Mask:
    """Return the rows that have so many entries that they count as dense."""
    return np.asarray(np.diff(pattern.indptr) > CROWDED * np.sqrt(pattern.shape[1]))


def inverse_order(order: Indices) -> Indices:
    """Return the place of each unknown in an order."""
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
    return inverse_order(found.perm_c.astype(np.intp))
