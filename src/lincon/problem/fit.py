"""An objective that is a sum of squares, whose residuals and Jacobians are kept too."""

import contextlib
import math
from typing import Any

import numpy as np

from lincon.linalg.arrays import Array, dense, finite
from lincon.linalg.projection import project
from lincon.problem.constraints import Constraints
from lincon.problem.halts import NotLinear
from lincon.problem.memory import require_jacobian
from lincon.problem.objective import Call, Objective
from lincon.problem.options import Options
from lincon.problem.sampling.coloured import ColouredJacobian, read_pattern
from lincon.problem.squares import Squares, read_jacobian, read_residuals
from lincon.problem.statement import Problem
from lincon.problem.workers import Workers

REMEMBERED = 20
"""The residuals of so many points are kept for a search."""


class FitObjective(Objective):
    """Calls the residuals in place of the cost, with the same guard and the same counts.

    Attributes:
        count: The number of residuals, or 0 until they have been finite.
        is_sparse: Whether their Jacobian has come as a sparse matrix, or by its pattern.
    """

    def __init__(
        self, problem: Problem, squares: Squares, constraints: Constraints, workers: Workers, options: Options
    ) -> None:
        super().__init__(problem, constraints, workers)
        self.squares = squares
        self.count = 0
        self._options = options
        self._jacobian = Call(squares.jacobian, self._fun.args)
        self._fun = Call(squares.residuals, self._fun.args)
        self.is_sparse = squares.sparsity is not None
        self.has_gradient = self.has_gradient or self.is_sparse
        self._jac = self._gradient if self.has_gradient else None
        self._coloured: ColouredJacobian | None = None
        self._residuals: dict[bytes, Array] = {}
        self._last_jacobian: dict[bytes, Any] = {}

    def residuals(self, x: Array) -> Array:
        """Return the user's residuals at a point where the objective is finite."""
        key = x.tobytes()
        if key not in self._residuals:
            self._count(key)
            self._record(x, key, self._fun(x))
        return self._residuals[key]

    def jacobian(self, x: Array) -> Any:
        """Return the user's Jacobian there, or that of coloured differences."""
        key = x.tobytes()
        if key not in self._last_jacobian:
            self._call_gradient(x, key)
        return self._last_jacobian[key]

    def dense_jacobian(self, x: Array) -> Array:
        """Return the same as an array, if there is room for that."""
        require_jacobian(x.size, self._options, self.count)
        return dense(self.jacobian(x))

    @property
    def column_errors(self) -> Array | float:
        """The relative error of each column of the last Jacobian."""
        return 0.0 if self._coloured is None else self._coloured.relative_errors

    def look_at_jacobian(self, x0: Array) -> None:
        """Find out `count` and `is_sparse` near the start, so that a method can be chosen by them."""
        if not self.has_gradient:
            return
        x = project(self.constraints.polytope, x0).x
        with contextlib.suppress(NotLinear):
            value = self.value(x)
            if value is not None and value < math.inf and not self.is_sparse:
                self.jacobian(x)

    def _by_colours(self, x: Array) -> Any:
        if self._coloured is None:
            pattern = read_pattern(self.squares.sparsity, (self.count, x.size), "jac_sparsity")
            self._coloured = ColouredJacobian(pattern)
        here = self.residuals(x)
        with self.differencing():
            return self._coloured(self._fresh_residuals, here, x, self.constraints.polytope, self.precision)

    def _fresh_residuals(self, x: Array) -> Array:
        """Return the residuals, or NaN where they may not be called. Nothing is kept of the call."""
        if not self._permits(x):
            return np.full(self.count, np.nan)
        self._verify_and_count(x, x.tobytes())
        residuals = self._read_residuals(self._fun(x))
        return residuals if residuals.size == self.count else np.full(self.count, np.nan)

    def _gradient(self, x: Array) -> Array:
        if self.squares.sparsity is None:
            jacobian = read_jacobian(self._jacobian(x), (self.count, x.size))
            self.is_sparse = self.is_sparse or not isinstance(jacobian, np.ndarray)
        else:
            jacobian = self._by_colours(x)
        self._last_jacobian = {x.tobytes(): jacobian}
        return self.squares.slopes(self.residuals(x), jacobian)

    def _record(self, x: Array, key: bytes, returned: Any) -> float:
        residuals = self._read_residuals(returned)
        self._residuals[key] = residuals
        of_differences = 0 if self.is_sparse else 4 * x.size  # two central ones
        if len(self._residuals) > of_differences + REMEMBERED:
            best = self.best[1].tobytes() if self.best else None
            del self._residuals[next(oldest for oldest in self._residuals if oldest != best)]
        return super()._record(x, key, self.squares.cost(residuals))

    def _read_value(self, returned: Any) -> float:
        return self.squares.cost(self._read_residuals(returned))

    def _read_residuals(self, returned: Any) -> Array:
        residuals = read_residuals(returned, self.count)
        if not self.count and finite(residuals):
            if not self.has_gradient:
                require_jacobian(self.constraints.polytope.n, self._options, residuals.size)
            self.count = residuals.size
        self._note_precision(returned)
        return residuals


def objective_of(problem: Problem, constraints: Constraints, workers: Workers, options: Options) -> Objective:
    """Return the objective of a problem; with its residuals, unless a gradient from elsewhere was given."""
    fun = problem.fun
    if isinstance(fun, Squares) and (not callable(problem.jac) or problem.jac == fun.gradient):
        return FitObjective(problem, fun, constraints, workers, options)
    return Objective(problem, constraints, workers)
