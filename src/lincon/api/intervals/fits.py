"""The profile of a fit."""

import math
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.optimize import OptimizeResult

from lincon.api.intervals.profile import Profile, Pull, Run, run_of, times
from lincon.api.intervals.quantities import Quantity, is_large_fit
from lincon.compose.solver import as_solver
from lincon.linalg.arrays import Array, dense
from lincon.linalg.matrices import scaled_rows
from lincon.problem.sampling.coloured import read_pattern
from lincon.problem.squares import Squares, read_jacobian, read_residuals
from lincon.problem.statement import Problem

MOST_INVOLVED = 500
"""Differences by a pattern need two calls of the residuals for each parameter that the quantity involves."""


class FitProfile(Profile):
    """The pull is one more residual."""

    def __init__(self, result: OptimizeResult, level: float) -> None:
        self._squares: Squares = result.source.problem.fun
        residuals = result.residuals if "residuals" in result else result.fun
        self._shape = (residuals.size, result.x.size)
        least = self._squares.cost(residuals)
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
        quantity = pull.quantity
        weight = math.sqrt(2.0 * threshold)

        def plain(x: Array) -> Array:
            return read_residuals(squares.residuals(x.copy(), *self._args))

        def residuals(x: Array) -> Array:
            return np.append(squares.softened(plain(x))[0], weight * pull.root(x))

        def jacobian(x: Array) -> Any:
            given = read_jacobian(squares.jacobian(x, *self._args), self._shape)
            if squares.loss != "linear":
                given = scaled_rows(given, squares.softened(plain(x))[1])
            gradient = quantity.gradient[None] if quantity.slopes is None else quantity.slopes(x)
            row = weight / pull.width * gradient
            if isinstance(given, np.ndarray):
                return np.vstack([given, dense(row)])
            return sparse.vstack([given, sparse.csr_array(row)], format="csr")

        problem = self._problem
        has_jacobian = callable(problem.jac) and (quantity.is_linear or quantity.slopes is not None)
        pulled = Problem.from_residuals(
            residuals,
            start,
            jac=jacobian if has_jacobian else None,
            jac_sparsity=None if has_jacobian else self._pattern(quantity),
            bounds=problem.bounds,
            constraints=problem.constraints,
        )
        return run_of(as_solver("auto").solve(pulled))

    def _pattern(self, quantity: Quantity) -> Any:
        """Return that of a large fit with a row for the pull; or None."""
        if self._squares.sparsity is None or not is_large_fit(self._result):
            return None
        row = (
            sparse.csr_array(quantity.gradient[None]) if quantity.slopes is None else quantity.slopes.pattern
        )
        if row.nnz > MOST_INVOLVED:
            raise ValueError(
                f"A value of `of` involves {row.nnz} parameters, so differences by jac_sparsity would have "
                "to move each by itself. Fit with a sparse jac instead; or take the error of that value "
                "from its gradient g, as the root of g @ (result.covariance @ g)."
            )
        own = read_pattern(self._squares.sparsity, self._shape, "jac_sparsity")
        return sparse.vstack([own, row], format="csr")
