"""Array types, and BLAS and LAPACK calls that cost less than NumPy's on the short vectors of inner loops."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)

NO_INDICES = np.zeros(0, dtype=np.intp)

UNDERFLOW = 1e-200
"""A gradient below this counts as zero: an inverse Hessian in proportion to it would overflow."""

LEAST_EIGENVALUE = 1e-14
"""Beside the largest eigenvalue, a smaller one is rounding."""


def norm(vector: Array) -> float:
    """Return the Euclidean length, without overflow."""
    return float(blas.dnrm2(vector)) if vector.size else 0.0


def squared(vector: Array) -> float:
    """Return the square of the Euclidean length, or inf where that overflows."""
    length = norm(vector)
    return length * length


def inner(left: Array, right: Array) -> float:
    """Return the inner product, which may overflow without a warning."""
    return float(blas.ddot(left, right))


def peak(vector: Array) -> float:
    """Return the largest magnitude in a vector that holds no NaN."""
    return abs(float(vector[blas.idamax(vector)])) if vector.size else 0.0


def finite(vector: Array) -> bool:
    """Tell whether no entry is NaN or infinite."""
    if not vector.size or blas.dasum(vector if vector.ndim == 1 else vector.ravel("K")) < math.inf:
        return True
    return bool(np.isfinite(vector).all())  # the sum may merely have overflowed


def finite_part(array: Array) -> Array:
    """Return a copy with 0 for each entry that is NaN or infinite."""
    return np.where(np.isfinite(array), array, 0.0)


def sizes(x: Array) -> Array:
    """Return the lengths that changes of scaled variables are relative to, where no bounds are narrower."""
    return np.maximum(np.abs(x), 1.0)


def dense(matrix: Any) -> Array:
    """Return a matrix as an array, whether it is sparse or not."""
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def frozen(array: Array) -> Array:
    """Make the array read-only, and return it."""
    array.flags.writeable = False
    return array


def add_outer(matrix: Array, left: Array, right: Array, factor: float = 1.0) -> None:
    """Add `factor * outer(left, right)` to the matrix, in place."""
    if not matrix.size:
        return
    if matrix.flags.f_contiguous:
        blas.dger(factor, left, right, a=matrix, overwrite_a=1)
    else:
        matrix += factor * np.outer(left, right)


def solve_upper(columns: Array, right: Array, *, transposed: bool = False) -> Array:
    """Solve with the upper triangle at the top of a tall Fortran-ordered matrix, without copying it."""
    if not right.size:
        return np.zeros(0)
    solution: Array = lapack.dtrtrs(columns, right, 0, int(transposed))[0]
    return solution


def orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of the span of one or more independent columns."""
    basis: Array = lapack.dorgqr(*lapack.dgeqrf(columns, 32 * columns.shape[1])[:2], 32 * columns.shape[1])[0]
    return basis


def triangle(matrix: Array) -> Array:
    """Return the square R with `R.T @ R == matrix.T @ matrix`, without forming that product."""
    n = matrix.shape[1]
    packed = lapack.dgeqrf(matrix, 32 * n)[0][:n]
    root = np.zeros((n, n))
    root[: len(packed)] = packed
    index = np.arange(n)
    root[index[:, None] > index] = 0.0  # LAPACK keeps its reflections there
    return root


def singular_axes(matrix: Array) -> tuple[Array, Array]:
    """Return the singular values of a matrix, and all its right singular vectors as rows."""
    if not matrix.size:
        return np.zeros(0), np.eye(matrix.shape[1])
    _, values, axes, failed = lapack.dgesdd(matrix)
    if failed:  # the slower method converges where this one does not
        _, values, axes, _ = lapack.dgesvd(matrix)
    return values, axes


def complete_basis(columns: Array) -> Array:
    """Extend independent columns to a square matrix, by orthogonal columns of their typical length."""
    n, count = columns.shape
    if count == n:
        return np.array(columns, order="F")
    length = float(np.median(np.linalg.norm(columns, axis=0))) if count else 1.0
    complement = np.linalg.qr(columns, mode="complete")[0][:, count:]
    return np.asfortranarray(np.hstack([length * complement, columns]))
