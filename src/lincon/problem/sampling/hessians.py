"""The user's second derivatives in the variables of a scaled problem."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array
from lincon.problem.hessians import Hessian, operator
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem


def objective_hessian(problem: ScaledProblem, point: Point, for_method: bool = True) -> "Hessian | None":
    """Return the Hessian of f in the form that the user gave it; or None if there is none at this point."""
    problem.requests.note()
    given = problem.objective.hessian(problem.to_user(point.x)) if point.value < np.inf else None
    if given is not None and for_method:
        problem.objective.hessian_is_used = True
    return None if given is None else _rescaled(problem, given)


def constraint_hessian(problem: ScaledProblem, point: Point, weights: Array) -> Array:
    """Return the sum of the given terms of the Hessian of `weights @ residuals`. It is dense."""
    terms = problem.constraints.known_hessians(problem.to_user(point.x), weights)
    axes = np.eye(point.x.size)
    return np.asarray(sum((np.asarray(_rescaled(problem, term) @ axes) for term in terms), 0.0 * axes))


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
