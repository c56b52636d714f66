"""The user's second derivatives in the variables of a scaled problem."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.hessians import Hessian, operator


def objective_hessian(point: Point, for_method: bool = True) -> "Hessian | None":
    """Return the Hessian of f in the form that the user gave it; or None if there is none at this point."""
    problem = point.problem
    problem.requests.note()
    if point.value == np.inf:
        return None
    given = problem.objective.hessian(problem.space.to_user(point.x), for_method)
    return None if given is None else _rescaled(problem, given)


def constraint_hessian(point: Point, weights: Array) -> Array:
    """Return the sum of the given terms of the Hessian of `weights @ residuals`. It is dense."""
    problem = point.problem
    n = point.x.size
    total = np.zeros((n, n))
    for term in problem.constraints.known_hessians(problem.space.to_user(point.x), weights):
        total += np.asarray(_rescaled(problem, term) @ np.eye(n))
    return total


def _rescaled(problem: ScaledProblem, hessian: Hessian) -> Hessian:
    scale = problem.scale
    if isinstance(hessian, LinearOperator):

        def multiply(vector: Array) -> Array:
            problem.requests.note()
            return np.asarray(scale * hessian.matvec(scale * vector))

        return operator(multiply, scale.size, "the Hessian")
    if isinstance(hessian, np.ndarray):
        return np.asarray(scale[:, None] * hessian * scale)
    scaled = hessian.copy()
    scaled.data *= np.repeat(scale, np.diff(scaled.indptr)) * scale[scaled.indices]
    return scaled
