"""What intervals are asked for: each variable, or each value of a function."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from lincon.api.intervals.slopes import SparseSlopes, pattern_of
from lincon.compose.solver import Solver
from lincon.linalg.arrays import Array, finite, finite_part
from lincon.problem.constraints import read_constraints
from lincon.problem.inputs import read_bounds, real_array
from lincon.problem.statement import Problem
from lincon.run.automatic import DENSE


class Quantity(NamedTuple):
    """One real function of x.

    Attributes:
        best: Its value at the minimum.
        gradient: Its gradient there, along the equalities.
        is_linear: Whether that is its gradient everywhere.
        limits: The least and the greatest value that its own bounds allow.
        slopes: In a large sparse fit, what measures the gradient of one that is not linear.
    """

    value: Callable[[Array], float]
    best: float
    gradient: Array
    is_linear: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    slopes: SparseSlopes | None = None


def is_large_fit(result: OptimizeResult) -> bool:
    """Tell whether a result is that of a fit which has formed no dense matrix."""
    return "covariance" in result and not isinstance(result.covariance, np.ndarray)


def quantities_of(result: OptimizeResult, of: Callable[[Array], Any] | None) -> Iterator[Quantity]:
    """Yield the quantities, whose gradients together may not fit in memory.

    `of` is called only where the objective may be.
    """
    problem = result.source.problem
    x = result.x
    if of is None:
        low, high = read_bounds(problem.bounds, x.size)
        for index in range(x.size):
            gradient = np.eye(1, x.size, index)[0]
            yield Quantity(_entry(np.asarray, index), x[index], gradient, True, (low[index], high[index]))
        return

    def values(x: Array) -> Array:
        return real_array(of(x.copy()), "The value of `of`").ravel()

    best = values(x)
    if not (best.size and finite(best)):
        raise ValueError(f"`of` returns {best.tolist()} at the minimum. It must return finite numbers.")
    if is_large_fit(result):
        polytope = read_constraints(problem, fits_dense=False).polytope
        pattern = pattern_of(values, x, polytope)
        for index in range(best.size):
            value = _entry(values, index)
            slopes = SparseSlopes(value, pattern[[index]], polytope)
            yield Quantity(value, best[index], finite_part(slopes(x).toarray()[0]), slopes=slopes)
        return

    # A fit that takes no step measures a Jacobian by feasible differences.
    as_fit = Problem.from_residuals(values, x, bounds=problem.bounds, constraints=problem.constraints)
    jacobian = finite_part(Solver((DENSE,)).solve(as_fit, maxiter=0).jacobian)
    for index in range(best.size):
        yield Quantity(_entry(values, index), best[index], jacobian[index])


def _entry(values: Callable[[Array], Array], index: int) -> Callable[[Array], float]:
    return lambda x: float(values(x)[index])
