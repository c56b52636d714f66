"""SciPy's `least_squares`, called as a study calls its solvers."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from lincon.linalg.arrays import Array, dense
from lincon.problem.constraints import read_constraints
from lincon.problem.squares import Squares, read_jacobian
from lincon.problem.statement import Problem

METHODS = ("trf", "dogbox", "lm")


def scipy_least_squares(
    fun: Any, x0: Array, jac: Any = None, bounds: Any = None, constraints: Any = (), **options: Any
) -> Any:
    """Solve a fit. SciPy refuses a fixed variable and a start beyond a bound, so it is shown neither."""
    if not isinstance(fun, Squares):
        raise TypeError("SciPy's least_squares takes only fits. Pose one with Problem.from_residuals.")
    if constraints:
        raise ValueError('SciPy\'s least_squares takes bounds, but no constraints. Compare with "slsqp".')
    box = read_constraints(Problem(fun, x0, bounds=bounds)).polytope
    start = box.clip(x0)
    free = box.lower < box.upper
    limits = box.lower[free], box.upper[free]

    def whole(part: Array) -> Array:
        x = start.copy()
        x[free] = part
        return x

    def residuals(part: Array) -> Any:
        return fun.residuals(whole(part))

    def jacobian(part: Array) -> Array:
        given = fun.jacobian(whole(part))
        rows = np.prod(np.shape(given)) // x0.size
        return dense(read_jacobian(given, (int(rows), x0.size)))[:, free]

    stated: dict[str, Any] = {"loss": fun.loss, "f_scale": fun.f_scale, "bounds": limits}
    slopes: Any = jacobian if callable(jac) else jac or "2-point"
    found = least_squares(residuals, start[free], slopes, **stated, **options)
    found.x = whole(found.x)
    return found
