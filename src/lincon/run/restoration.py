"""Lower the violation of the nonlinear constraints without calling the objective."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from lincon.linalg.arrays import Array, squared
from lincon.linalg.matrices import scaled_rows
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

    @np.errstate(all="ignore")
    def residuals(x: Array) -> Array:
        return math.sqrt(2.0) * weights * problem.unevaluated(x).violations

    @np.errstate(all="ignore")
    def jacobian(x: Array) -> Any:
        point = problem.unevaluated(x)
        counts = problem.constraints.equal | (point.violations != 0.0)
        return scaled_rows(point.jacobian, math.sqrt(2.0) * weights * counts)

    bounds = Bounds(polytope.lower, polytope.upper)
    rows = LinearConstraint(polytope.matrix, polytope.low[n:], polytope.high[n:])
    limits: dict[str, Any] = {"bounds": bounds, "constraints": rows}
    if problem.is_large:  # without dense secants it takes Gauss and Newton's steps
        aside = Problem.from_residuals(residuals, start.x, jac=jacobian, **limits)
    else:
        aside = Problem(
            violation, start.x, jac=gradient if problem.constraints.has_jacobians else None, **limits
        )
    rng = np.random.default_rng(0)
    ends = []
    for radius in SCATTER[:1] if problem.is_large else SCATTER:
        x0 = start.x + radius * start.size * rng.normal(size=n)
        run = run_default(attrs.evolve(aside, x0=x0))
        for iterate in run:
            if iterate.fun <= ENOUGH:
                return iterate.x, False
        ends.append(run.result())
    return ends[0].x, ends[0].success and ends[0].fun > ENOUGH
