"""Evaluate the problem in scaled variables, with derivatives whether or not the user gave them."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from lincon.linalg.arrays import Array, Mask, frozen, peak
from lincon.linalg.interior.size import FEW_VARIABLES, is_large
from lincon.linalg.polytope import whole_space
from lincon.problem.evaluation.fit import ScaledFit
from lincon.problem.evaluation.nonlinear import NonlinearConstraints
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.requests import Requests
from lincon.problem.evaluation.space import LEAST_RELATIVE_SIZE, Space
from lincon.problem.fit import FitObjective
from lincon.problem.guard import is_near
from lincon.problem.halts import Unbounded
from lincon.problem.objective import Objective
from lincon.problem.sampling.estimator import GradientDifferences
from lincon.problem.sampling.gradient import Gradient
from lincon.problem.sampling.jacobians import JacobianDifferences
from lincon.problem.sampling.limits import WILDEST
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps

Combination: TypeAlias = list[tuple[float, Point]]
"""Weights and points, whose weighted values stand for the value at another point."""

Estimator: TypeAlias = Callable[[Point], Gradient]

HORIZON = 1e15
"""A run that gets this many times further out than its start, still falling, has an unbounded problem."""

LOWEST_VALUE = -1e150
"""So has one that finds a value below this."""


def is_large_problem(objective: Objective, for_sparse_scheme: bool) -> bool:
    """Tell whether a problem is measured and checked without n × n factors.

    Under nonlinear constraints, and in a fit, that depends on the scheme: a dense one needs dense Jacobians.
    """
    constraints = objective.constraints
    if not objective.has_gradient:
        return False
    if isinstance(objective, FitObjective):
        for_sparse_scheme = for_sparse_scheme and objective.is_sparse
    elif not constraints.equal.size:
        return is_large(constraints.polytope)
    return for_sparse_scheme and constraints.may_be_sparse and constraints.polytope.n > FEW_VARIABLES


class ScaledProblem:
    """Makes the points of one choice of units.

    Attributes:
        space: The units.
        polytope: The bounds and linear constraints, in those units.
        domain: Where the functions may be called: the polytope, or for the papers' KKT methods anywhere.
        has_gradient: Whether the user gave the gradient.
        nonlinear: The nonlinear constraints, of which there may be none.
        fit: The residuals, if f is a sum of squares.
        is_large: Whether it is of a size and kind that are measured and checked without n × n factors. Its
            Jacobians are then sparse.
        differences: Estimates the gradient where none was given.
        noise: The noise of the functions.
        steps: How long the steps of differences are.
        requests: The count of what a method has asked for since its last iterate.
    """

    def __init__(
        self,
        objective: Objective,
        scale: Array,
        noise: Noise,
        steps: Steps,
        origin: Array,
        known_units: Mask | bool = False,
        for_sparse_scheme: bool = False,
    ) -> None:
        self.objective = objective
        self.constraints = objective.constraints
        self.scale = scale
        self.noise = noise
        self.steps = steps
        self.space = Space(self.constraints.polytope, scale, origin, known_units)
        self.polytope = self.space.polytope
        self.guarded = objective.guarded
        self.domain = self.polytope if self.guarded else whole_space(scale.size)
        self.requests = Requests(objective, scale.size)
        self.has_gradient = objective.has_gradient
        self.nonlinear = NonlinearConstraints(self)
        self.is_nonlinear = self.nonlinear.count > 0
        self.fit = ScaledFit(self, objective) if isinstance(objective, FitObjective) else None
        self.differences = JacobianDifferences(self) if self.fit else GradientDifferences(self)
        self.is_large = is_large_problem(objective, for_sparse_scheme)
        self._estimator: Estimator | None = None
        self._origin = origin / scale
        self._first_extent = max(1.0, peak(origin), peak(scale))

    def at(self, x: Array) -> Point:
        """Evaluate the objective. If x is outside by rounding, it is moved back; if by more, f is inf."""
        self.requests.note()
        objective = self.objective
        best = objective.best
        x = self.domain.clip(x)
        value = objective.value(self.space.to_user(x))
        if value is None and is_near(self.polytope, x):
            x = objective.constraints.guard.mended(self.space.to_user(x), self.scale) / self.scale
            value = objective.value(self.space.to_user(x))
        point = Point(frozen(x), math.inf if value is None else value, self)
        is_lowest_feasible = objective.best is not best and objective.guarded and not self.is_nonlinear
        if is_lowest_feasible and self.has_run_off(point):
            raise Unbounded
        return point

    def unevaluated(self, x: Array) -> Point:
        """Return the point with the value inf, without a call. Its constraints can still be evaluated."""
        return Point(frozen(x.view()), math.inf, self)

    def mean(self, point: Point, repeats: int) -> float:
        """Return the mean of this many fresh calls at a point; inf unless all are finite."""
        total = sum(self.objective.repeat(self.space.to_user(point.x)) for _ in range(repeats))
        return total / repeats if math.isfinite(total) else math.inf

    def prefetch(self, points: Iterable[Array]) -> None:
        """Evaluate points in parallel, if there are workers, so that `at` finds them known."""
        self.objective.prefetch(self.space.to_user(self.domain.clip(x)) for x in points)

    def has_run_off(self, point: Point) -> bool:
        """Tell whether this point, if it is feasible and the best so far, shows that there is no minimum.

        Raises:
            NotLinear: It would, but for a function that was wrongly taken for linear.
        """
        if self.fit:  # no sum of squares is below 0
            return False
        x = self.space.to_user(point.x)
        distance = peak(x) / self._first_extent
        # A coefficient in raw units can be huge, but then f is not hugely negative too.
        is_plunging = point.value < -10.0 * abs(self.objective.first_value)
        is_far = distance > (HORIZON if is_plunging else WILDEST) or point.value < LOWEST_VALUE
        # So far out, the guard's margin can exceed all the terms of a row.
        if not (is_far and self.polytope.holds(point.x, LEAST_RELATIVE_SIZE, point.size)):
            return False
        room, _ = self.polytope.max_step(point.slack, point.x - self._origin)
        if room < math.inf:  # a limit lies ahead, however far off
            return False
        self.constraints.verify(x, self.space.to_user(point.size))
        return True

    def use_estimator(self, estimator: Estimator | None) -> None:
        """Let a function give the gradients that are not known yet; or with None, differences."""
        self._estimator = estimator

    @contextmanager
    def own_differences(self) -> Iterator[None]:
        """Do without that function meanwhile."""
        estimator = self._estimator
        self._estimator = None
        try:
            yield
        finally:
            self._estimator = estimator

    def differentiate(self, point: Point) -> Gradient:
        """Work out a gradient. Read `point.gradient` instead, which does so once."""
        if point.value == math.inf:
            return Gradient(np.full(point.x.size, np.nan))
        if self.fit and (self.has_gradient or self.steps.accurate):
            return self.fit.accurate_gradient(point)
        if not self.has_gradient:
            estimator = self._estimator
            if estimator is None or point.needs_differences:
                return self.differences.estimate(point)
            with self.own_differences():  # for any gradient that the estimator asks for
                return estimator(point)
        return Gradient(self.space.scaled_slopes(self.objective.gradient(self.space.to_user(point.x))))

    def extended(self, x: Array, centre: Point) -> tuple[Point, float]:
        """Return the point at x and its value; or beyond a kept inequality, a point within and f's extension.

        The extension is a polynomial through values inside, so differences and probes may ignore the limit.
        """
        combination = self._stand_ins(x, centre)
        value = sum(weight * point.value for weight, point in combination)
        return combination[0][1], value if math.isfinite(value) else math.inf

    def extended_residuals(self, x: Array, centre: Point) -> Array:
        """Return the plain residuals of a fit, extended in the same way; NaN where they are undefined."""
        combination = self._stand_ins(x, centre)
        if any(point.value == math.inf for _, point in combination):
            return np.full(centre.plain_residuals.size, np.nan)
        return np.asarray(sum(weight * point.plain_residuals for weight, point in combination))

    def sample(self, places: Array, centre: Point) -> Array:
        """Return a row for each place of a difference: f, and after it any residuals of which it is made."""
        rows = np.zeros((len(places), 1 + (self.fit.objective.count if self.fit else 0)))
        with self.objective.differencing():
            self.prefetch(places)
            for row, x in zip(rows, places, strict=True):
                if self.is_nonlinear:
                    combination = self._stand_ins(x, centre)
                    self.nonlinear.raw(x, to_difference=True)  # now, while a simulation remembers this point
                else:
                    combination = [(1.0, self.at(x))]
                for weight, point in combination:
                    if point.value == math.inf:
                        row[0] = math.inf
                        row[1:] = math.nan
                        break
                    row[0] += weight * point.value
                    if self.fit:
                        row[1:] += weight * point.fit_residuals
        return rows

    def _stand_ins(self, x: Array, centre: Point) -> Combination:
        """Return x itself; or points within the kept inequalities, with weights that extrapolate to x."""
        if not self.is_nonlinear or self.constraints.keeps(self.space.to_user(self.domain.clip(x))):
            return [(1.0, self.at(x))]
        weights = (3.0, -3.0, 1.0) if self.steps.central else (2.0, -1.0)
        move = self.nonlinear.inward(x, centre.size, centre.jacobian, len(weights))
        if move is None:
            return [(1.0, self.unevaluated(x))]
        return [(weight, self.at(x + k * move)) for k, weight in enumerate(weights, start=1)]
