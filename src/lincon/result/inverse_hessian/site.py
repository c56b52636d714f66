"""The end of a run, as far as it is needed to measure the curvature there later."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, finite
from lincon.linalg.matrices import combined_rows, is_finite
from lincon.problem.constraints import Constraints
from lincon.problem.evaluation.hessians import constraint_hessian, constraint_terms, objective_hessian, summed
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.objective import Objective
from lincon.problem.sampling.limits import LEAP, SAFETY
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps
from lincon.problem.statement import Problem
from lincon.result.inverse_hessian.face import Face


class Unmeasurable(Exception):
    """The curvature cannot be measured. The text says why."""


@attrs.frozen(eq=False, kw_only=True)
class Site:
    """A point in the user's variables, and the functions that it belongs to.

    Attributes:
        problem: The functions, without any derivative that the run has found wrong.
        noise: The amplitude of that in f, as far as the run has measured it.
        multipliers: Those of the nonlinear constraints.
        lengths: A guess at the length over which each variable matters.
        is_large: Whether no n × n array may be formed.
    """

    problem: Problem
    constraints: Constraints
    face: Face
    x: Array
    value: float
    noise: float
    multipliers: Array
    lengths: Array
    is_large: bool

    @contextmanager
    def visited(self) -> Iterator["Lagrangian"]:
        """Yield the Lagrangian, once the function has shown that it is still the same."""
        if not (math.isfinite(self.value) and finite(self.multipliers) and is_finite(self.face.tangents)):
            raise Unmeasurable("the run has left no finite value, or no multipliers, to measure it at")
        objective = Objective(self.problem, self.constraints)
        objective.restrict(guarded=objective.admits(self.x))
        for function in self.constraints.functions:
            function.limit = math.inf  # maxcev was the run's budget
        problem = ScaledProblem(
            objective, np.ones(self.x.size), Noise(), Steps(), self.x, for_sparse_scheme=self.is_large
        )
        point = problem.at(self.x)
        # Sums that run in parallel may differ in their last digits from call to call.
        if not abs(point.value - self.value) <= SAFETY * self.noise + LEAP * EPS * abs(self.value):
            raise Unmeasurable(
                f"fun now returns {point.value!r} at x, and not {self.value!r}. Read hess_inv before you "
                "change its data"
            )
        yield Lagrangian(problem, point, self.multipliers)
        objective.leave_model_at(self.x)


class Lagrangian:
    """f, less the multipliers times the nonlinear constraints, near one point.

    Attributes:
        has_gradient: Whether the user gave the gradients of all its terms.
    """

    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Array) -> None:
        self.problem = problem
        self.point = point
        self._multipliers = multipliers
        self._has_multiplier = multipliers != 0.0
        constraints = problem.constraints
        self.has_gradient = problem.has_gradient and bool(
            constraints.given_jacobians[self._has_multiplier].all()
        )
        self.has_gradient &= not constraints.kept.any()  # only values can be extended beyond those

    def value(self, x: Array) -> float:
        """Return the value, or inf where it is undefined."""
        value = self.problem.extended(x, self.point)[1]
        if self._has_multiplier.any():
            value -= float(
                self._multipliers[self._has_multiplier] @ self.problem.nonlinear.raw(x)[self._has_multiplier]
            )
        return value if math.isfinite(value) else math.inf

    def gradient(self, x: Array) -> Array:
        """Return the gradient, which is not finite where it is undefined."""
        point = self.problem.at(x)
        gradient = point.gradient
        if not (self._has_multiplier.any() and finite(gradient)):
            return gradient
        jacobian = self.problem.nonlinear.given_jacobian(point.x)[self._has_multiplier]
        return gradient - combined_rows(self._multipliers[self._has_multiplier], jacobian)

    def hessian(self) -> Any:
        """Return the Hessian if the user gave those of all its terms, and else None."""
        if not self.problem.constraints.given_hessians[self._has_multiplier].all():
            return None
        given = objective_hessian(self.point)
        if given is None or not self._has_multiplier.any():
            return given
        if self.problem.is_large:
            return summed([given, *constraint_terms(self.point, -self._multipliers)], self.point.x.size)
        matrix = given @ np.eye(self.point.x.size)
        return matrix - constraint_hessian(self.point, self._multipliers)
