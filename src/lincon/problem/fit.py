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
        self._jac = self._jac and self._slopes
        self._residuals: dict[bytes, Array] = {}
        self._last_jacobian: dict[bytes, Array] = {}

    def residuals(self, x: Array) -> Array:
        """Return the user's residuals at a point where the objective is finite."""
        if x.tobytes() not in self._residuals:
            self._count(x)
            self._record(x, self._fun(x))
        return self._residuals[x.tobytes()]

    def jacobian(self, x: Array) -> Array:
        """Return the user's Jacobian there."""
        if x.tobytes() not in self._last_jacobian:
            self._call_gradient(x)
        return self._last_jacobian[x.tobytes()]

    def _slopes(self, x: Array) -> Array:
        self._last_jacobian = {x.tobytes(): read_jacobian(self._jacobian(x), (self.count, x.size))}
        return self.squares.slopes(self.residuals(x), self.jacobian(x))

    def _record(self, x: Array, returned: Any) -> float:
        self._residuals[x.tobytes()] = read_residuals(returned, self.count)
        if len(self._residuals) > 4 * x.size + 20:  # two central differences, and the points of a search
            del self._residuals[
                next(key for key in self._residuals if not self.best or key != self.best[1].tobytes())
            ]
        return super()._record(x, self._read_value(returned))

    def _read_value(self, returned: Any) -> float:
        residuals = read_residuals(returned, self.count)
        if not self.count and finite(residuals):
            require_jacobian(self.constraints.polytope.n, self._options, residuals.size)
            self.count = residuals.size
        self._note_precision(returned)
        return self.squares.cost(residuals)


def objective_of(problem: Problem, constraints: Constraints, workers: Workers, options: Options) -> Objective:
    """Return the objective of a problem; with its residuals, unless a gradient from elsewhere was given."""
    fun = problem.fun
    if isinstance(fun, Squares) and (not callable(problem.jac) or problem.jac == fun.gradient):
        return FitObjective(problem, fun, constraints, workers, options)
    return Objective(problem, constraints, workers)
