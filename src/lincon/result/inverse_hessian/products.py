"""Products with the inverse Hessian of a large problem, by conjugate gradients. No n × n array is formed."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import EPS, Array, finite, norm, peak
from lincon.problem.sampling.limits import LEAP, SAFETY
from lincon.result.inverse_hessian.face import REDUNDANT
from lincon.result.inverse_hessian.site import Lagrangian, Site, Unmeasurable

Times: TypeAlias = Callable[[Array], Array]

DIFFERENCED = 1e-7
"""The relative error of a product that comes from differences of the gradient."""


@np.errstate(all="ignore")
def inverse_times(site: Site, lagrangian: Lagrangian, columns: Array) -> Array:
    """Return the product with these columns. It is inf in the variables that a flat direction moves."""
    hessian = lagrangian.hessian()
    units = site.lengths
    if hessian is not None and not isinstance(hessian, LinearOperator):
        diagonal = np.abs(hessian.diagonal())
        units = np.where(diagonal > 0.0, diagonal, diagonal.max() or 1.0) ** -0.5
    times = _by_differences(site, lagrangian) if hessian is None else hessian.dot
    accuracy = DIFFERENCED if hessian is None else REDUNDANT
    project = site.face.projector(units)

    def reduced(vector: Array) -> Array:
        return project(units * times(units * vector))

    solutions = [_solve(reduced, project, units * column, accuracy) for column in columns.T]
    return np.asarray(units[:, None] * np.column_stack(solutions))


def _by_differences(site: Site, lagrangian: Lagrangian) -> Times:
    """Return the product with the Hessian, from the gradient at two feasible points on a line."""
    face = site.face.as_polytope(site.x)
    slack = np.where(face.equality, np.inf, face.slack(site.x))

    def times(vector: Array) -> Array:
        step = math.cbrt(EPS) / peak(vector / site.lengths)
        ahead = min(step, face.max_step(slack, vector)[0] / 2.0)
        behind = min(step, face.max_step(slack, -vector)[0] / 2.0)
        change = lagrangian.gradient(site.x + ahead * vector) - lagrangian.gradient(site.x - behind * vector)
        return change / (ahead + behind)

    return times


def _solve(times: Times, project: Times, right: Array, accuracy: float) -> Array:
    solution = np.zeros(right.size)
    direction = rest = project(right)
    goal = accuracy * norm(right)
    stiffest = 0.0
    for _ in range(int(SAFETY) * right.size):
        if norm(rest) <= goal:
            return solution
        image = times(direction)
        if not finite(image):
            raise Unmeasurable("the gradient or the Hessian is not finite beside x")
        curvature = float(direction @ image)
        relative = abs(curvature) / float(direction @ direction)
        stiffest = max(stiffest, relative)
        if relative <= accuracy / LEAP * stiffest:
            return np.where(np.abs(direction) > math.sqrt(accuracy) * peak(direction), np.inf, solution)
        before = float(rest @ rest)
        solution = solution + before / curvature * direction
        rest = rest - before / curvature * image
        direction = project(rest + float(rest @ rest) / before * direction)
    raise Unmeasurable("conjugate gradients do not converge on it. Pass hess, if you have not")
