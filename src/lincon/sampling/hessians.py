"""The user's second derivatives in the variables of a scaled problem."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array
from lincon.problem.hessians import Hessian, operator
from lincon.sampling.point import Point
from lincon.sampling.scaled import ScaledProblem


def objective_hessian(problem: ScaledProblem, point: Point) -> "Hessian | None":
    """Return the Hessian of f in the form that the user gave it; or None if there is none at this point."""
    problem.requests.note()
    given = problem.objective.hessian(problem.to_user(point.x)) if point.value < np.inf else None
    return None if given is None else _rescaled(problem, given)


def known_hessian(problem: ScaledProblem, point: Point, multipliers: Array) -> Array:
    """Return the sum of those terms of the Lagrangian's Hessian that the user has given. It is dense."""
    total, x = np.zeros((point.x.size,) * 2), problem.to_user(point.x)
    if (own := objective_hessian(problem, point)) is not None:
        total += _dense(own)
    for term in problem.constraints.known_hessians(x, multipliers):
        total -= _dense(_rescaled(problem, term))
    return total


def gradient_of_terms(problem: ScaledProblem, point: Point, multipliers: Array, known: bool) -> Array:
    """Return the gradient of the same terms, or of all the others."""
    gradient = problem.gradient(point) * (problem.objective.has_hessian == known)
    weights = multipliers * (problem.constraints.given_hessians == known)
    return gradient - weights @ problem.jacobian(point) if weights.any() else gradient


def _dense(hessian: Hessian) -> Array:
    """Return a Hessian as a symmetric array. An operator costs a product for each variable."""
    if isinstance(hessian, LinearOperator):
        columns = np.array([hessian.matvec(axis) for axis in np.eye(hessian.shape[0])])
        return np.asarray(0.5 * (columns + columns.T))
    return hessian if isinstance(hessian, np.ndarray) else hessian.toarray()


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
