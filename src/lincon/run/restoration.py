"""Lower the violation of the nonlinear constraints without calling the objective."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from lincon.linalg.arrays import Array, squared
from lincon.problem.sampling.planes import Planes
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.problem.statement import Problem

Minimise: TypeAlias = Callable[[Problem], Any]
"""Begins a run of the default method."""

ENOUGH = 1e-2
"""The share of the squared violation at which a restoration ends."""

SCATTER = (0, 1, 1, 1, 3, 3)
"""The relative distances from which it begins, in turn. A violation often has minima that are only local."""


def restore(problem: ScaledProblem, start: Point, minimise: Minimise) -> tuple[Array, bool]:
    """Minimise the sum of the squared misses, each over its rate of change at the start.

    Returns:
        A point with a clearly lower violation, or the end of the first run; and whether the check has shown
        that point to be a local minimum of a violation that is not 0.
    """
    misses = problem.misses(start)
    polytope = problem.polytope
    n = start.x.size
    rates = np.maximum(Planes(problem, start).rates[: problem.nonlinear], np.abs(misses))
    weights = np.divide(1.0, rates, out=np.zeros(rates.size), where=rates > 0.0)
    weights /= math.sqrt(squared(weights * misses))

    @np.errstate(all="ignore")
    def violation(x: Array) -> float:
        return squared(weights * problem.misses(Point(x, math.inf)))

    @np.errstate(all="ignore")
    def slopes(x: Array) -> Array:
        point = Point(x, math.inf)
        return np.asarray(2.0 * weights * (weights * problem.misses(point)) @ problem.jacobian(point))

    limits = (
        Bounds(polytope.lower, polytope.upper),
        LinearConstraint(polytope.matrix, polytope.low[n:], polytope.high[n:]),
    )
    rng = np.random.default_rng(0)
    jac = slopes if problem.constraints.has_jacobians else None
    ends = []
    for radius in SCATTER:
        x0 = start.x + radius * problem.size(start.x) * rng.normal(size=n)
        run = minimise(Problem(violation, x0, jac=jac, bounds=limits[0], constraints=limits[1]))
        if nearer := next((state for state in run if state.fun <= ENOUGH), None):
            return nearer.x, False
        ends.append(run.result())
    return ends[0].x, ends[0].success and ends[0].fun > ENOUGH
