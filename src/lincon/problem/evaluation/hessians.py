"""Second derivatives in the variables of a scaled problem: the user's, and measured sparse ones."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import EPS, Array, Mask
from lincon.linalg.interior.factors import crowded
from lincon.linalg.matrices import (
    GrowingPattern,
    combined_rows,
    magnitudes,
    scaled_columns,
    scaled_rows,
)
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.hessians import Hessian, operator
from lincon.problem.sampling.coloured_hessian import ColouredHessian


def objective_hessian(point: Point, for_method: bool = True) -> "Hessian | None":
    """Return the Hessian of f in the form that the user gave it; or None if there is none at this point."""
    problem = point.problem
    problem.requests.note()
    if point.value == np.inf:
        return None
    given = problem.objective.hessian(problem.space.to_user(point.x), for_method)
    return None if given is None else _rescaled(problem, given)


def constraint_terms(point: Point, weights: Array) -> list[Hessian]:
    """Return the given terms of the Hessian of `weights @ residuals`, each in its own form."""
    problem = point.problem
    terms = problem.constraints.known_hessians(problem.space.to_user(point.x), weights)
    return [_rescaled(problem, term) for term in terms]


def constraint_hessian(point: Point, weights: Array) -> Array:
    """Return their sum, as a dense matrix."""
    n = point.x.size
    total = np.zeros((n, n))
    for term in constraint_terms(point, weights):
        total += np.asarray(term @ np.eye(n))
    return total


def summed(terms: list[Hessian], n: int, pattern: GrowingPattern | None = None) -> Any:
    """Return a sum: an operator if a term is one, or else an array if a term is one, or else sparse."""
    if any(isinstance(term, LinearOperator) for term in terms):
        return operator(lambda vector: sum(term @ vector for term in terms), n, "the Hessian")
    if any(isinstance(term, np.ndarray) for term in terms):
        return np.asarray(sum(terms[1:], terms[0]))
    return (pattern or GrowingPattern((n, n))).sum(terms)  # type: ignore[arg-type]


def gauss_newton(jacobian: Any) -> Any:
    """Return `JᵀJ`; as an operator, if a sparse Jacobian has long rows that would fill it."""
    if isinstance(jacobian, np.ndarray):
        return jacobian.T @ jacobian
    if crowded(jacobian).any():
        return operator(lambda vector: combined_rows(jacobian @ vector, jacobian), jacobian.shape[1], "JᵀJ")
    return sparse.csr_array(jacobian.T @ jacobian)


class LagrangianHessians:
    """The Hessian of `f − multipliers @ residuals` for a sparse method.

    It sums the terms that the user gave, `JᵀJ` for a fit, and coloured differences of all the other terms.
    """

    def __init__(self, problem: ScaledProblem) -> None:
        self._problem = problem
        self._pattern = GrowingPattern((problem.scale.size,) * 2)
        self._coloured: ColouredHessian | None = None

    def at(self, point: Point, multipliers: Array) -> Any:
        """Return it, or None if a term cannot be had."""
        problem = self._problem
        of_objective: Any = objective_hessian(point)
        if of_objective is None and problem.fit:
            of_objective = gauss_newton(point.fit_jacobian)
        if not problem.is_nonlinear:
            is_sparse = isinstance(of_objective, sparse.csr_array)
            return self._pattern.sum([of_objective]) if is_sparse and problem.fit else of_objective

        terms = constraint_terms(point, -multipliers)
        is_missing = ~problem.constraints.given_hessians
        if of_objective is None or is_missing.any():
            terms.append(self._measured(point, multipliers, is_missing, with_objective=of_objective is None))
            if terms[-1] is None:
                return None
        return summed(terms if of_objective is None else [of_objective, *terms], point.x.size, self._pattern)

    def of_constraints(self, point: Point, weights: Array) -> list[Hessian]:
        """Return those terms of the Hessian of `weights @ residuals` that can be had, without a call of f."""
        terms = constraint_terms(point, weights)
        is_missing = ~self._problem.constraints.given_hessians
        measured = (
            self._measured(point, -weights, is_missing, with_objective=False) if is_missing.any() else None
        )
        return terms if measured is None else [*terms, measured]

    def _measured(self, point: Point, multipliers: Array, is_missing: Mask, with_objective: bool) -> Any:
        problem = self._problem
        has_slopes = problem.constraints.has_jacobians and (problem.has_gradient or not with_objective)
        if not has_slopes or problem.constraints.has_kept:
            return None
        if self._coloured is None:
            self._coloured = ColouredHessian(sparse.csr_array(point.jacobian), _accuracy(problem))
        if not self._coloured.is_usable:
            return None
        weights = np.where(is_missing, -multipliers, 0.0)

        def gradient_at(at: Point) -> Array:
            gradient = combined_rows(weights, at.jacobian)
            return gradient + at.gradient if with_objective else gradient

        def gradient(x: Array) -> Array:
            at = problem.at(x) if with_objective else problem.unevaluated(x)
            return gradient_at(at) if at.value < math.inf or not with_objective else np.full(x.size, np.nan)

        terms = combined_rows(np.abs(weights), magnitudes(point.jacobian))
        if with_objective:
            terms += np.abs(point.gradient)
        with problem.objective.differencing():
            return self._coloured(gradient, gradient_at(point), terms, point.x, point.size, problem.polytope)


def _accuracy(problem: ScaledProblem) -> float:
    """Return the relative error of the gradients, which may be differences themselves."""
    return (
        EPS ** (2.0 / 3.0) if any(function.is_coloured for function in problem.constraints.functions) else EPS
    )


def _rescaled(problem: ScaledProblem, hessian: Hessian) -> Hessian:
    scale = problem.scale
    if isinstance(hessian, LinearOperator):

        def multiply(vector: Array) -> Array:
            problem.requests.note()
            return np.asarray(scale * hessian.matvec(scale * vector))

        return operator(multiply, scale.size, "the Hessian")
    return scaled_columns(scaled_rows(hessian, scale), scale)  # type: ignore[no-any-return]
