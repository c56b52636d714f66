"""A matrix with its inverse, kept in step through changes of low rank."""

import numpy as np

from lincon.linalg.arrays import EPS, Array, add_outer, finite, peak

MAX_RANK = 4
"""A change of higher rank than this is met by inverting anew."""


class InvertedMatrix:
    """A square matrix B and its inverse H.

    A change of rank r costs O(r n²), by Woodbury's identity
    `(B + U Vᵀ)⁻¹ = H − H U (I + Vᵀ H U)⁻¹ Vᵀ H`. The factors are read off the change itself, so it need not
    be known which formula made it.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.inverse = _invert(matrix)

    @np.errstate(over="ignore", invalid="ignore")
    def replace(self, matrix: Array) -> bool:
        """Take this matrix in place of B, unless it is singular; say whether it was taken."""
        factors = _low_rank(matrix - self.matrix, np.abs(matrix) + np.abs(self.matrix))
        if factors is None:
            self.matrix = matrix
            self.inverse = _invert(matrix)
            return True
        left, right = factors
        image = self.inverse @ left
        capacitance = np.eye(len(right)) + right @ image
        if not finite(capacitance) or abs(np.linalg.det(capacitance)) <= 1e-12:  # that is det B⁺ / det B
            return False
        self.matrix = matrix
        self.inverse = self.inverse - image @ np.linalg.solve(capacitance, right @ self.inverse)
        return True

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, right: Array) -> Array:
        """Return `H @ right`, refined once. If rounding has led H astray, invert anew first."""
        solution = self.inverse @ right
        correction = self.inverse @ (right - self.matrix @ solution)
        if not peak(correction) <= 1e-6 * peak(solution):
            self.inverse = _invert(self.matrix)
            solution = self.inverse @ right
            correction = self.inverse @ (right - self.matrix @ solution)
        return solution + correction


def _invert(matrix: Array) -> Array:
    try:
        return np.asarray(np.linalg.inv(matrix), dtype=float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(matrix), dtype=float)


def _low_rank(change: Array, terms: Array) -> tuple[Array, Array] | None:
    """Return U and Vᵀ by elimination with full pivoting, or None if the rank is above `MAX_RANK`."""
    rest = np.array(change, order="F")
    rounding = 100.0 * EPS * terms.max()
    left = np.zeros((len(rest), MAX_RANK + 1))
    right = np.zeros((MAX_RANK + 1, len(rest)))
    for rank in range(MAX_RANK + 1):
        row, column = divmod(int(np.abs(rest).argmax()), len(rest))
        if abs(rest[row, column]) <= rounding:
            return left[:, :rank], right[:rank]
        left[:, rank] = rest[:, column]
        right[rank] = rest[row] / rest[row, column]
        add_outer(rest, left[:, rank], right[rank], -1.0)
    return None
