"""Lower the violation of the nonlinear constraints without calling the objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from lincon.linalg.arrays import Array, squared
from lincon.linalg.matrices import scaled_rows
from lincon.problem.evaluation.hessians import LagrangianHessians, gauss_newton, summed
from lincon.problem.evaluation.point import Point
from lincon.problem.statement import Problem

ENOUGH = 1e-2
"""The share of the squared violation at which a restoration ends."""

SCATTER = (0, 1, 1, 1, 3, 3)
"""The relative distances from which it begins, in turn, since a violation often has local minima.

A large problem gets only the first: among so many variables a random point is no help."""


def restore(start: Point, run_default: Callable[[Problem], Any]) -> tuple[Array, bool]:
    """Minimise the sum of the squared violations, each over its rate of change at the start.

    Returns:
        A point with a clearly lower violation, or the end of the first run; and whether the check has shown
        that point to be a local minimum of a violation that is not 0.
    """
    problem = start.problem
    polytope = problem.polytope
    n = start.x.size
    rates = np.maximum(start.linearised.rates[: problem.nonlinear.count], np.abs(start.violations))
    weights = np.divide(1.0, rates, out=np.zeros(rates.size), where=rates > 0.0)
    weights /= math.sqrt(squared(weights * start.violations))  # so the sum is 1 at the start

    @np.errstate(all="ignore")
    def violation(x: Array) -> float:
        return squared(weights * problem.unevaluated(x).violations)

    @np.errstate(all="ignore")
    def gradient(x: Array) -> Array:
        point = problem.unevaluated(x)
        return np.asarray(2.0 * weights * (weights * point.violations) @ point.jacobian)

    hessians = LagrangianHessians(problem)

    @np.errstate(all="ignore")
    def hessian(x: Array) -> Any:
        point = problem.unevaluated(x)
        counts = problem.constraints.equal | (point.violations != 0.0)
        of_tangents = gauss_newton(scaled_rows(point.jacobian, math.sqrt(2.0) * weights * counts))
        return summed([of_tangents, *hessians.of_constraints(point, 2.0 * weights**2 * point.violations)], n)

    bounds = Bounds(polytope.lower, polytope.upper)
    rows = LinearConstraint(polytope.matrix, polytope.low[n:], polytope.high[n:])
    jac = gradient if problem.constraints.has_jacobians else None
    hess = hessian if problem.is_large else None  # a few secants would not do
    rng = np.random.default_rng(0)
    ends = []
    for radius in SCATTER[:1] if problem.is_large else SCATTER:
        x0 = start.x + radius * start.size * rng.normal(size=n)
        run = run_default(Problem(violation, x0, jac=jac, hess=hess, bounds=bounds, constraints=rows))
        for iterate in run:
            if iterate.fun <= ENOUGH:
                return iterate.x, False
        ends.append(run.result())
    return ends[0].x, ends[0].success and ends[0].fun > ENOUGH
