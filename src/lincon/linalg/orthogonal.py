"""Orthogonal transformations of the columns of a matrix, in place."""

import inspect
import math

import numpy as np
from scipy.linalg import qr_delete, qr_update

from lincon.linalg.arrays import Array, add_outer, norm

# SciPy's wrappers for stacks of matrices cost more than a small update itself.
_qr_update = inspect.unwrap(qr_update)
_qr_delete = inspect.unwrap(qr_delete)


def reflect(columns: Array, weights: Array) -> float:
    """Apply the reflection that takes `weights` to a multiple of the first axis; return that multiple."""
    length = math.copysign(norm(weights), weights[0])
    if length == 0.0 or weights.size == 1:
        return length
    mirror = weights / length
    mirror[0] += 1.0
    add_outer(columns, columns.dot(mirror), mirror, -1.0 / mirror[0])
    return -length


def rotate(columns: Array, weights: Array) -> None:
    """Take `weights` to the first axis by plane rotations, from the last column to the first.

    New column j + 1 mixes only the old columns from j on.
    """
    carrier = columns[:, -1].copy()
    weight = float(weights[-1])
    for j in range(weights.size - 2, -1, -1):
        length = math.hypot(weights[j], weight)
        if length == 0.0:
            columns[:, j + 1] = columns[:, j]
            continue
        cosine = weight / length
        sine = weights[j] / length
        columns[:, j + 1] = cosine * columns[:, j] - sine * carrier
        carrier = sine * columns[:, j] + cosine * carrier
        weight = length
    columns[:, 0] = carrier


def retriangulate(columns: Array, triangle: Array, left: Array, right: Array) -> Array:
    """Find rotations G that make `G.T @ (triangle + outer(left, right))` upper triangular.

    That product overwrites `triangle`, and `columns @ G` overwrites `columns`. Returns `G.T @ left`.
    """
    n, count = columns.shape
    # qr_update rotates any matrix that it is given as Q, but takes `left` to be Q.T @ u.
    # So `left` becomes an extra row of Q, which u picks out.
    padded = np.zeros((n + 1, n + 1), order="F")
    padded[:n, :count] = columns
    padded[n, :count] = left
    tall = np.zeros((n + 1, right.size))
    tall[:count] = triangle
    picker = np.zeros(n + 1)
    picker[n] = 1.0
    padded, tall = _qr_update(padded, tall, picker, right.copy(), overwrite_qruv=True, check_finite=False)
    columns[:] = padded[:n, :count]
    triangle[:] = tall[:count]
    return np.array(padded[n, :count])


def delete_column(square: Array, triangle: Array, position: int) -> None:
    """Delete a column of `triangle`, restore its shape by rotations, and rotate `square` alike.

    Both are Fortran-ordered and change in place; the last column of `triangle` becomes zero.
    """
    if position < triangle.shape[1] - 1:
        rotated, shortened = _qr_delete(square, triangle, position, 1, "col", True, False)
        if not np.may_share_memory(rotated, square):
            square[:] = rotated
        if not np.may_share_memory(shortened, triangle):
            triangle[:, :-1] = shortened
    triangle[:, -1] = 0.0
