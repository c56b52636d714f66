"""An objective that is a sum of squares, whose residuals and Jacobians are kept too."""

from typing import Any

from lincon.linalg.arrays import Array, finite
from lincon.problem.constraints import Constraints
from lincon.problem.memory import require_jacobian
from lincon.problem.objective import Call, Objective
from lincon.problem.options import Options
from lincon.problem.squares import Squares, read_jacobian, read_residuals
from lincon.problem.statement import Problem
from lincon.problem.workers import Workers


class FitObjective(Objective):
    """Calls the residuals in place of the cost, with the same guard and the same counts.

    Attributes:
        count: The number of residuals, or 0 until they have been finite.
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
        self._jac = self._jac and self._gradient
        self._residuals: dict[bytes, Array] = {}
        self._last_jacobian: dict[bytes, Array] = {}

    def residuals(self, x: Array) -> Array:
        """Return the user's residuals at a point where the objective is finite."""
        key = x.tobytes()
        if key not in self._residuals:
            self._count(key)
            self._record(x, key, self._fun(x))
        return self._residuals[key]

    def jacobian(self, x: Array) -> Array:
        """Return the user's Jacobian there."""
        key = x.tobytes()
        if key not in self._last_jacobian:
            self._call_gradient(x, key)
        return self._last_jacobian[key]

    def _gradient(self, x: Array) -> Array:
        jacobian = read_jacobian(self._jacobian(x), (self.count, x.size))
        self._last_jacobian = {x.tobytes(): jacobian}
        return self.squares.slopes(self.residuals(x), jacobian)

    def _record(self, x: Array, key: bytes, returned: Any) -> float:
        residuals = self._read_residuals(returned)
        self._residuals[key] = residuals
        if len(self._residuals) > 4 * x.size + 20:  # two central differences, and the points of a search
            best = self.best[1].tobytes() if self.best else None
            del self._residuals[next(oldest for oldest in self._residuals if oldest != best)]
        return super()._record(x, key, self.squares.cost(residuals))

    def _read_value(self, returned: Any) -> float:
        return self.squares.cost(self._read_residuals(returned))

    def _read_residuals(self, returned: Any) -> Array:
        residuals = read_residuals(returned, self.count)
        if not self.count and finite(residuals):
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
