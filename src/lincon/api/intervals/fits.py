"""The profile of a fit."""

import math

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from lincon.api.intervals.profile import Profile, Pull, Run, run_of, times
from lincon.api.intervals.quantities import Quantity
from lincon.compose.solver import as_solver
from lincon.linalg.arrays import Array
from lincon.problem.squares import Squares, read_jacobian, read_residuals
from lincon.problem.statement import Problem


class FitProfile(Profile):
    """The pull is one more residual."""

    def __init__(self, result: OptimizeResult, level: float) -> None:
        self._squares: Squares = result.source.problem.fun
        least = self._squares.cost(result.residuals if "residuals" in result else result.fun)
        if result.source.absolute_sigma:
            self._variance = 1.0
            self._quantile = float(special.ndtri(0.5 + level / 2.0))
        elif result.dof >= 1:
            self._variance = 2.0 * least / result.dof
            self._quantile = float(special.stdtrit(result.dof, 0.5 + level / 2.0))
        else:
            raise ValueError(
                "The fit has no degrees of freedom, so its residuals show no scatter. Fit more data, or give "
                "curve_fit the errors in sigma with absolute_sigma=True."
            )
        super().__init__(result, least, self._variance)

    def threshold(self, quantity: Quantity) -> float:
        """Under a robust loss, the sandwich says what variance the cost has along this quantity."""
        variance = self._variance
        if self._squares.loss != "linear":
            gradient = quantity.gradient
            scaled = float(gradient @ times(self._result.covariance, gradient))
            unscaled = float(gradient @ times(self._result.hess_inv, gradient))
            variance = scaled / unscaled if scaled > 0.0 and unscaled > 0.0 else variance
        return 0.5 * self._quantile**2 * variance

    def _cost(self, x: Array) -> float:
        return self._squares(x.copy(), *self._args)

    def _run(self, pull: Pull, threshold: float, start: Array, is_near: bool) -> Run:
        squares = self._squares
        weight = math.sqrt(2.0 * threshold)

        def plain(x: Array) -> Array:
            return read_residuals(squares.residuals(x.copy(), *self._args))

        def residuals(x: Array) -> Array:
            return np.append(squares.softened(plain(x))[0], weight * pull.root(x))

        def jacobian(x: Array) -> Array:
            rates = 1.0 if squares.loss == "linear" else squares.softened(plain(x))[1]
            count = np.size(self._result.get("residuals", self._result.fun))
            given = read_jacobian(squares.jacobian(x, *self._args), (count, x.size))
            return np.vstack([(rates * given.T).T, weight / pull.width * pull.quantity.gradient])

        problem = self._problem
        has_jacobian = callable(problem.jac) and pull.quantity.is_linear
        pulled = Problem.from_residuals(
            residuals,
            start,
            jac=jacobian if has_jacobian else None,
            bounds=problem.bounds,
            constraints=problem.constraints,
        )
        return run_of(as_solver("auto").solve(pulled))
