"""A working set factorised in the metric of a quadratic model."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from scipy.linalg import qr

from lincon.linalg.arrays import Array, Indices, add_outer, norm, solve_upper
from lincon.linalg.orthogonal import delete_column, reflect, retriangulate
from lincon.linalg.polytope import Polytope

Concentrate: TypeAlias = Callable[[Array, Array], object]
"""An orthogonal transformation of columns, in place, that takes given weights to the first axis."""

FEW = 4
"""Up to this many constraints are added more quickly one by one than together."""


class MetricFactor:
    """A square factor J of an inverse Hessian `J @ J.T`, rotated so that `J.T @ N = [R; 0]`.

    N holds the normals of the q working constraints and R is upper triangular, so the last n - q columns
    of J span the face. Adding or deleting a constraint, or changing the Hessian by low rank, costs O(n²).
    This is the factorisation of Goldfarb and Idnani, Mathematical Programming 27 (1983), 1-33.

    Attributes:
        basis: J.
        working: The working constraints, in the order of the columns of R.
        releasable: For each of them, 1 for an inequality and 0 for an equality.
        face: The columns of J that span their null space.
    """

    def __init__(
        self, polytope: Polytope, basis: Array | None = None, concentrate: Concentrate = reflect
    ) -> None:
        n = polytope.n
        self.basis = np.eye(n, order="F") if basis is None else np.array(basis, order="F")
        self._triangle = np.zeros((n, n), order="F")
        self._working = np.zeros(n, dtype=np.intp)
        self._releasable = np.zeros(n)
        self.turns = 0  # how often the columns of J have been rotated
        self.reset(polytope, concentrate)

    def reset(self, polytope: Polytope, concentrate: Concentrate) -> None:
        """Empty the working set, and take its constraints from this polytope from now on."""
        self.polytope = polytope
        self._concentrate = concentrate
        self._resize(0)
        self._held: set[int] = set()
        self._triangle[:] = 0.0

    def copy(self) -> "MetricFactor":
        """Return a factor that shares no array with this one."""
        twin = object.__new__(MetricFactor)
        vars(twin).update(
            vars(self),
            basis=self.basis.copy("F"),
            _triangle=self._triangle.copy("F"),
            _working=self._working.copy(),
            _releasable=self._releasable.copy(),
            _held=set(self._held),
        )
        twin._resize(self.q)
        return twin

    def _resize(self, q: int) -> None:
        self.q = q
        self.working: Indices = self._working[:q]
        self.releasable: Array = self._releasable[:q]
        self.face: Array = self.basis[:, q:]

    def holds(self, constraint: int) -> bool:
        """Tell whether either side of this bound or row is in the working set."""
        return constraint % self.polytope.count in self._held

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """Solve with R or its transpose."""
        return solve_upper(self._triangle[:, : self.q], right, transposed=transposed)

    def approach(self, weights: Array) -> tuple[Array, float, float]:
        """Return the cheapest move on the face towards a constraint, its rate, and the cosine of its angle.

        Args:
            weights: The constraint's normal times J.
        """
        tail = weights[self.q :]
        move = self.face.dot(tail)
        rate = float(tail.dot(tail))
        return move, rate, rate / norm(move) if rate else 0.0

    def add(self, constraint: int, weights: Array) -> None:
        """Append an independent constraint, given its normal times J."""
        q = self.q
        tail = weights[self.q :]
        self._concentrate(self.face, tail)
        self._triangle[:q, q] = weights[:q]
        self._triangle[q, q] = math.copysign(norm(tail), self.polytope.along(constraint, self.basis[:, q]))
        self._working[q] = constraint
        self._releasable[q] = not self.polytope.equality[constraint]
        self._held.add(constraint % self.polytope.count)
        self._resize(q + 1)
        self.turns += 1

    def add_independent(
        self, constraints: Indices, thresholds: Iterable[float] = (1e-3, 1e-6, 1e-10), in_metric: bool = False
    ) -> None:
        """Append as many of these constraints as are independent, the clearly independent ones first.

        Args:
            constraints: The candidates.
            thresholds: The least angle to the working constraints, for each pass over the candidates.
            in_metric: Whether angles are measured in the metric, as they should be if it holds the units.
        """
        waiting = np.asarray(constraints).tolist()
        for threshold in thresholds:
            if not waiting:
                break
            waiting = [each for each in waiting if not self._add_if_clear(each, threshold, in_metric)]

    def add_together(self, constraints: Indices) -> None:
        """Do what `add_independent` does, but take the clearly independent ones in one QR factorisation."""
        q, n = self.q, self.polytope.n
        if FEW < constraints.size <= 2 * n and q < n:
            weights = self.polytope.normals(constraints) @ self.basis
            lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-300)
            turn, triangle, order = qr(weights[:, q:].T / lengths, pivoting=True, check_finite=False)
            count = int(np.count_nonzero(np.abs(triangle.diagonal()) > 1e-6))
            chosen = order[:count]
            added = slice(q, q + count)
            self.basis[:, q:] = self.face @ turn
            self._triangle[:q, added] = weights[chosen, :q].T
            self._triangle[added, added] = triangle[:count, :count] * lengths[chosen]
            self._working[added] = constraints[chosen]
            self._releasable[added] = ~self.polytope.equality[constraints[chosen]]
            self._held.update((constraints[chosen] % self.polytope.count).tolist())
            self._resize(q + count)
            self.turns = self.turns + count
            constraints = constraints[order[count:]]
        self.add_independent(constraints)

    def _add_if_clear(self, constraint: int, threshold: float, in_metric: bool) -> bool:
        if self.q == self.polytope.n:
            return True
        weights = self.polytope.along(constraint, self.basis)
        if in_metric:
            clear = norm(weights[self.q :]) > threshold * norm(weights)
        else:
            clear = self.approach(weights)[2] > threshold
        if clear:
            self.add(constraint, weights)
        return clear

    def delete(self, position: int) -> None:
        """Delete the working constraint at this position."""
        delete_column(self.basis, self._triangle[:, : self.q], position)
        self._held.discard(self._working[position] % self.polytope.count)
        for entries in (self._working, self._releasable):
            entries[position : self.q - 1] = entries[position + 1 : self.q]
        self._resize(self.q - 1)
        self.turns += 1

    def rescale(self, factor: float) -> None:
        """Multiply J by a number."""
        self.basis *= factor
        self._triangle[:, : self.q] *= factor

    def transform(self, left: Array, right: Array) -> None:
        """Multiply J from the right by `I + outer(left, right)`, and restore the triangle."""
        q = self.q
        if norm(left[:q]) <= 1e-13 * norm(left):  # a change along the face leaves R alone
            add_outer(self.basis, self.face.dot(left[q:]), right)
            return
        self.turns += 1
        image = self.basis.dot(left)
        triangle = self._triangle[:, :q]
        add_outer(self.basis, image, retriangulate(self.basis, triangle, right, left.dot(triangle)))
