"""A Hessian in the form that the subproblem works in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lincon.linalg.arrays import Array
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import whole_space
from lincon.linalg.quadratic import QuadraticSolution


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

    def remember(self, solution: QuadraticSolution | None) -> None:
        """Keep the last solution, whose step is known in the present columns; or forget it."""
        self.solution = solution

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        root = np.linalg.inv(self.columns)
        return np.asarray(root.T @ root, dtype=dtype)
