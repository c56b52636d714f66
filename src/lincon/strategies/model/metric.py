"""A Hessian in the form that the subproblem works in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from lincon.linalg.arrays import Array, inner, norm, squared
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import whole_space
from lincon.linalg.quadratic import QuadraticSolution

PARALLEL = 1e-6
"""A step within this angle of the subproblem's is a multiple of it."""


class Metric:
    """A positive definite Hessian, as a square factor of its inverse. `numpy.asarray` gives the Hessian.

    A subproblem need not factorise it, and starts from the working set that it was last used with.

    Args:
        columns: A regular n × n matrix J. The Hessian is the inverse of `J @ J.T`.
    """

    def __init__(self, columns: ArrayLike) -> None:
        square = np.asarray(columns, dtype=float)
        self.factor = MetricFactor(whole_space(len(square)), square)
        self.solution: QuadraticSolution | None = None  # the last, while it is in the present columns

    @property
    def columns(self) -> Array:
        """The factor J. Each subproblem rotates its columns, which leaves the Hessian as it is."""
        return self.factor.basis

    def copy(self) -> "Metric":
        """Return an equal metric with the same working set, which can be changed without changing this."""
        twin = object.__new__(Metric)
        vars(twin).update(factor=self.factor.copy(), solution=self.solution)
        return twin

    def whiten(self, step: Array) -> Array:
        """Return the w with `columns @ w = step`, so that `w @ w` is the curvature along the step."""
        last = self.solution
        if last is not None and squared(last.step):
            # A multiple of the last subproblem's step needs no solve, which saves O(n³).
            t = inner(step, last.step) / squared(last.step)
            if norm(step - t * last.step) <= PARALLEL * norm(step):
                return t * last.whitened
        *_, whitened, is_singular = lapack.dgesv(self.columns, step)
        return np.zeros(step.size) if is_singular else np.asarray(whitened)

    def remember(self, solution: QuadraticSolution | None) -> None:
        """Keep the last solution, whose step is known in the present columns; or forget it."""
        self.solution = solution

    def __matmul__(self, other: Any) -> Array:
        return np.asarray(np.asarray(self) @ other)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        root = np.linalg.inv(self.columns)
        return np.asarray(root.T @ root, dtype=dtype)
