"""Interchangeable ways to keep the pseudo-inverse of the working normals N, each updated in O(n²)."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import qr_insert

from lincon.linalg.arrays import Array, norm, solve_upper
from lincon.linalg.orthogonal import delete_column


class NormalStore(ABC):
    """Independent normals, with least-squares multipliers and release directions."""

    def __init__(self, n: int) -> None:
        self.normals = np.zeros((n, 0))

    def add(self, normal: Array) -> None:
        """Append a normal that is independent of the others."""
        self._append(normal)
        self.normals = np.column_stack([self.normals, normal])

    def delete(self, position: int) -> None:
        """Delete the normal at this position."""
        self._strike(position)
        self.normals = np.delete(self.normals, position, axis=1)

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Return `(w, z)` with `vector = N @ w + z` and z orthogonal to the normals."""
        weights = self._apply(vector)
        weights += self._apply(vector - self.normals.dot(weights))  # one refinement recovers lost digits
        return weights, vector - self.normals.dot(weights)

    def lift(self, rates: Array) -> Array:
        """Return the shortest d with `N.T @ d = rates`."""
        move = self._apply_transposed(rates)
        return move + self._apply_transposed(rates - move.dot(self.normals))

    def release(self, position: int) -> Array:
        """Return the shortest direction that leaves one constraint at unit rate and stays on the others."""
        rates = np.zeros(self.normals.shape[1])
        rates[position] = 1.0
        return self.lift(rates)

    @abstractmethod
    def _apply(self, vector: Array) -> Array: ...

    @abstractmethod
    def _apply_transposed(self, rates: Array) -> Array: ...

    @abstractmethod
    def _append(self, normal: Array) -> None: ...

    @abstractmethod
    def _strike(self, position: int) -> None: ...


class InverseGramStore(NormalStore):
    """Keeps the inverse of `N.T @ N`, which squares the condition number."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.inverse = np.zeros((0, 0))

    def _apply(self, vector: Array) -> Array:
        return self.inverse @ (vector @ self.normals)

    def _apply_transposed(self, rates: Array) -> Array:
        return self.normals @ (self.inverse @ rates)

    def _append(self, normal: Array) -> None:
        weights, rest = self.split(normal)
        border = np.append(weights, -1.0)
        self.inverse = np.pad(self.inverse, (0, 1)) + np.outer(border, border / rest.dot(rest))

    def _strike(self, position: int) -> None:
        column = self.inverse[position]
        reduced = self.inverse - np.outer(column, column / column[position])
        self.inverse = np.delete(np.delete(reduced, position, axis=0), position, axis=1)


class PseudoInverseStore(NormalStore):
    """Keeps the pseudo-inverse itself, whose rows are the release directions."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.rows = np.zeros((0, n))

    def _apply(self, vector: Array) -> Array:
        return self.rows @ vector

    def _apply_transposed(self, rates: Array) -> Array:
        return rates @ self.rows

    def _append(self, normal: Array) -> None:
        weights, rest = self.split(normal)
        row = rest / rest.dot(rest)
        self.rows = np.vstack([self.rows - np.outer(weights, row), row])

    def _strike(self, position: int) -> None:
        row = self.rows[position]
        self.rows = np.delete(self.rows - np.outer(self.rows @ row, row / row.dot(row)), position, axis=0)


class _FactorStore(NormalStore):
    """Keeps an upper triangular R with `R.T @ R = N.T @ N`, at the top left of a square array."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self._square = np.zeros((n, n), order="F")

    @property
    def triangle(self) -> Array:
        return self._square[:, : self.normals.shape[1]]


class TriangularStore(_FactorStore):
    """Keeps R alone, as Lukšan does."""

    def _solve_gram(self, right: Array) -> Array:
        return solve_upper(self.triangle, solve_upper(self.triangle, right, transposed=True))

    def _apply(self, vector: Array) -> Array:
        return self._solve_gram(vector @ self.normals)

    def _apply_transposed(self, rates: Array) -> Array:
        return self.normals @ self._solve_gram(rates)

    def _append(self, normal: Array) -> None:
        weights, rest = self.split(normal)
        q = weights.size
        self._square[:, q] = self.triangle @ weights
        self._square[q, q] = norm(rest)  # the difference of squares would cancel

    def _strike(self, position: int) -> None:
        delete_column(np.zeros_like(self._square), self.triangle, position)


class OrthogonalStore(_FactorStore):
    """Keeps `N = Q @ R` with a square orthogonal Q: the stable choice."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.orthogonal = np.eye(n, order="F")

    def _apply(self, vector: Array) -> Array:
        return solve_upper(self.triangle, vector @ self.orthogonal[:, : self.normals.shape[1]])

    def _apply_transposed(self, rates: Array) -> Array:
        return self.orthogonal[:, : rates.size] @ solve_upper(self.triangle, rates, transposed=True)

    def _append(self, normal: Array) -> None:
        q = self.normals.shape[1]
        orthogonal, triangle = qr_insert(self.orthogonal, self.triangle, normal, q, "col", check_finite=False)
        self.orthogonal = np.asfortranarray(orthogonal)
        self._square[:, : q + 1] = triangle

    def _strike(self, position: int) -> None:
        delete_column(self.orthogonal, self.triangle, position)


STORES: dict[str, type[NormalStore]] = {
    "qr": OrthogonalStore,
    "triangular": TriangularStore,
    "pseudo-inverse": PseudoInverseStore,
    "inverse-gram": InverseGramStore,
}
