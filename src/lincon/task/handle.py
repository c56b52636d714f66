"""The task that a scheme is handed."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from lincon.linalg.arrays import Array, Indices, dense, finite, frozen, norm, peak, sizes
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import DEPENDENT, PARALLEL
from lincon.linalg.projection import project
from lincon.linalg.quadratic import TOLERATED, solve_quadratic
from lincon.problem.sampling import point as sampling
from lincon.problem.sampling.hessians import constraint_hessian, objective_hessian
from lincon.problem.sampling.jacobians import fit_gradient
from lincon.problem.sampling.scaled import TIGHT
from lincon.strategies import Line, Metric, Proposal
from lincon.strategies.task import Point, Task
from lincon.strategies.update.dense import inverse_root
from lincon.strategies.update.updater import Updater, secant_between
from lincon.task.ray import Ray, run_search
from lincon.task.setup import Parts, Setup, Step
from lincon.task.subproblem import Subproblems


class Handle:
    """Keeps the promises of `Task`, which describes its members.

    Attributes:
        setup: What lies behind it, for the schemes of the papers.
        handed_on: The factor of the inverse Hessian that the scheme has last used, if any.
    """

    def __init__(self, setup: Setup, uses_gradient: bool) -> None:
        self.setup = setup
        self._uses_gradient = uses_gradient
        self._subproblems = Subproblems(setup)
        self._problem = setup.problem
        self._polytope = setup.problem.polytope
        constraints = setup.problem.constraints
        self.start = setup.start
        self.scale = frozen(setup.problem.scale.view())
        self.parts = Parts(setup.parts)
        self.has_gradient = setup.problem.exact
        self.is_fit = bool(setup.problem.fit)
        self.tolerance = setup.tolerance
        self.counts = setup.counts
        self.memory = setup.fresh_memory("scheme")
        self.equalities = constraints.equal.copy()
        self.has_hessians = np.concatenate(
            ([setup.problem.objective.has_hessian], constraints.given_hessians)
        )
        self.has_hessians &= setup.uses_hessians
        self.scale_is_stated = setup.scale_is_stated
        self.curvature = None if setup.metric is None else Metric(setup.metric)
        self.handed_on: Array | None = None

    @property
    def bounds(self) -> Bounds:
        return Bounds(self._polytope.lower.copy(), self._polytope.upper.copy())

    @cached_property
    def rows(self) -> LinearConstraint:
        polytope, n = self._polytope, self._polytope.n
        return LinearConstraint(polytope.matrix.copy(), polytope.low[n:].copy(), polytope.high[n:].copy())

    @property
    def points(self) -> list[Point]:
        remembered = self._problem.objective.remembered
        return [sampling.Point(frozen(x / self.scale), value) for x, value in remembered]

    def evaluate(self, x: ArrayLike) -> Point:
        x = self._vector(x, "x")
        # The problem would clip x to the bounds, however far off it is, and so hide the scheme's mistake.
        if not finite(x) or (
            self._problem.guarded
            and not self._polytope.encloses(x)
            and peak((self._polytope.clip(x) - x) / sizes(x)) > TIGHT
        ):
            return sampling.Point(frozen(x), math.inf)
        return self._problem.inside(x)

    def gradient(self, point: Point) -> Array:
        return frozen(self._problem.gradient(evaluated(point)).view())

    def gradient_error(self, point: Point) -> Array:
        error = self._problem.error(evaluated(point))
        return error / self._problem.size(point.x) if error else np.zeros(point.x.size)

    def refine(self, point: Point) -> bool:
        return self._subproblems.cutter.adopt() or self._problem.refine(evaluated(point))

    def fit_residuals(self, point: Point) -> Array:
        return frozen(self._problem.fit_residuals(evaluated(point)).view())

    def fit_jacobian(self, point: Point, guess: Array | None = None) -> Array:
        problem = self._problem
        at = evaluated(point)
        may_guess = not (problem.exact or problem.steps.accurate) and problem.known(at).gradient is None
        if guess is not None and may_guess:
            problem.adopt(at, fit_gradient(at.x, self.fit_residuals(at), guess)._replace(guessed=True))
        return frozen(problem.fit_jacobian(at))

    def residuals(self, point: Point) -> Array:
        return self._problem.residuals(evaluated(point)).copy() if self._problem.nonlinear else np.zeros(0)

    def jacobian(self, point: Point) -> Array:
        rows = (
            self._problem.jacobian(evaluated(point))
            if self._problem.nonlinear
            else np.zeros((0, point.x.size))
        )
        return frozen(rows.view())

    def constraint_hessian(self, point: Point, weights: ArrayLike) -> Array:
        weights = self._vector(weights, "weights", self._problem.nonlinear)
        return constraint_hessian(self._problem, evaluated(point), weights)

    def hessian(self, point: Point) -> Any:
        return objective_hessian(self._problem, evaluated(point)) if self.setup.uses_hessians else None

    def noise(self, point: Point) -> float:
        return self._problem.noise(evaluated(point))

    def project(self, x: ArrayLike) -> Array:
        x = self._vector(x, "x")
        floor = min(1.0, self._problem.feasibility_scale(self.start.x))
        return project(self._polytope, x, floor).x if finite(x) else x

    def max_step(self, point: Point, direction: ArrayLike) -> float:
        direction = self._vector(direction, "direction")
        ray = self._ray(evaluated(point), direction)
        if ray is not None:
            return ray.upper
        return 0.0 if direction.any() else math.inf

    def active(self, point: Point) -> tuple[Indices, Indices]:
        at_lower, at_upper = self._problem.tight(evaluated(point).x).reshape(2, -1)
        mask = np.where(at_lower, -1, at_upper).astype(np.intp)
        return mask[: self._polytope.n], mask[self._polytope.n :]

    def search(self, point: Point, direction: ArrayLike, initial: float = 1.0) -> Point:
        if not initial > 0.0:
            raise ValueError(f"The first step of a search is {initial!r}. Use a number above 0.")
        origin = evaluated(point)
        direction = self._vector(direction, "direction")
        ray = self._ray(origin, direction, both_ways=not self._uses_gradient)
        if ray is None or ray.upper == ray.lower or origin.value == math.inf:
            return point
        slope = ray.slope(0.0) if self._uses_gradient else None
        if slope is not None and not slope < 0.0:
            return point
        reached = ray.at(ray.search(self.setup, initial, slope))
        return point if np.array_equal(reached.x, origin.x) else reached

    def search_line(self, line: Line) -> float:
        return run_search(self.setup, line)

    def quadratic_step(self, point: Point, hessian: Any, gradient: ArrayLike | None = None) -> Array:
        x, polytope = evaluated(point).x, self._polytope
        gradient = self.gradient(point) if gradient is None else self._vector(gradient, "gradient")
        hessian = self._matrix(hessian)
        if not (finite(gradient) and finite(hessian) and hessian.any()):
            return np.zeros(x.size)
        factor = MetricFactor(polytope, inverse_root(hessian, self.counts), self.setup.concentration())
        self.handed_on = factor.basis
        factor.add_independent(polytope.equalities)
        factor.add_independent((self._problem.tight(x) & ~polytope.equality).nonzero()[0], [DEPENDENT])
        size = self._problem.feasibility_scale(x)
        solution = solve_quadratic(factor, gradient, self._problem.slack(x), size)
        if not solution.solved:
            return np.zeros(x.size)
        end = polytope.clip(x + solution.step)
        polytope.snap(end, factor.working)
        return end - x

    def subproblem(
        self,
        point: Point,
        hessian: Any,
        radius: float = math.inf,
        residuals: ArrayLike | None = None,
        *,
        gradient: ArrayLike | None = None,
    ) -> Proposal:
        if not radius > 0.0:
            raise ValueError(f"The radius of a subproblem is {radius!r}. Use a number above 0.")
        if not isinstance(hessian, Metric) or len(hessian.columns) != self._polytope.n:
            matrix = self._matrix(hessian)
            hessian = 0.5 * (matrix + matrix.T)
        given = None if residuals is None else self._vector(residuals, "residuals", self._problem.nonlinear)
        slopes = (
            self._problem.gradient(evaluated(point))
            if gradient is None
            else self._vector(gradient, "gradient")
        )
        proposal = self._subproblems.solve(evaluated(point), slopes, hessian, radius, given)
        self.hand_on(proposal.hessian)
        return proposal

    def hand_on(self, hessian: Any) -> None:
        if isinstance(hessian, Metric):
            self.handed_on = hessian.columns
        elif finite(matrix := self._matrix(hessian)):
            self.handed_on = inverse_root(matrix, self.counts)

    def update(self, hessian: Array, before: Point, after: Point) -> Array:
        secant = secant_between(self._problem, evaluated(before), evaluated(after))
        hessian = self._matrix(hessian)
        s = after.x - before.x
        y = secant.g1 - secant.g0
        if s.any() and finite(y):
            return self._updater.update(hessian, s, y, secant)
        self.counts["skipped_updates"] += 1
        return hessian

    def report(
        self, point: Point, multipliers: ArrayLike, bound_multipliers: ArrayLike, *, settled: bool = False
    ) -> Point:
        polytope = self._polytope
        rows = self._vector(multipliers, "multipliers", polytope.m)
        signed = np.concatenate([self._vector(bound_multipliers, "bound_multipliers"), rows])
        held = ((signed != 0.0) | polytope.equality[: polytope.count]).nonzero()[0]
        upper = (signed[held] < 0.0) & ~polytope.equality[held]
        at = evaluated(point)
        working = held + polytope.count * upper
        inside = not self._problem.tight(at.x)[working].all()
        return Step(at, working, (1.0 - 2.0 * upper) * signed[held], inside=inside, settled=settled)

    @cached_property
    def _updater(self) -> Updater:
        return self.setup.updater()

    def _ray(self, origin: sampling.Point, direction: Array, both_ways: bool = False) -> Ray | None:
        """Return the feasible part of a line; or None if it leaves an equality, or has no direction."""
        problem, polytope = self._problem, self._polytope
        if not (finite(direction) and direction.any()):
            return None
        rates = polytope.rates(direction)
        length = norm(direction)
        extent = problem.extent(origin.x)
        if problem.guarded and (np.abs(rates[polytope.equalities]) > TIGHT * (length + extent)).any():
            return None
        # The difference of two points on a face leaves it by their rounding, however short it is.
        along = problem.tight(origin.x) & (np.abs(rates) <= PARALLEL * length + TOLERATED * extent)
        along[: polytope.n] = along[polytope.count : polytope.count + polytope.n] = False
        return Ray(problem, origin, direction, along.nonzero()[0], both_ways=both_ways, rates=rates)

    def _vector(self, given: ArrayLike, name: str, size: int | None = None) -> Array:
        size = self._polytope.n if size is None else size
        if isinstance(given, sampling.Point | Step):
            raise TypeError(f"A scheme passed a point as {name}. Pass an array, such as point.x.")
        vector = np.array(given, dtype=float)
        if vector.shape != (size,):
            raise ValueError(f"A scheme passed {name} of shape {vector.shape}. Pass {size} numbers.")
        return vector

    def _matrix(self, given: Any) -> Array:
        matrix = np.asarray(dense(given), dtype=float)
        n = self._polytope.n
        if matrix.shape != (n, n):
            raise ValueError(f"A scheme passed a Hessian of shape {matrix.shape}. Pass one of shape {n, n}.")
        return matrix


def evaluated(point: object) -> sampling.Point:
    """Return all that is known about a point that a scheme has passed or yielded."""
    found = point.point if isinstance(point, Step) else point
    if not isinstance(found, sampling.Point):
        raise TypeError(
            f"A scheme gave a value of type {type(point).__name__} where a point is needed. Use task.start, "
            "or what task.evaluate(x) or task.search returns."
        )
    return found


def setup_of(task: Task) -> Setup:
    """Return what lies behind a task, for a built-in scheme."""
    if not isinstance(task, Handle):
        raise TypeError(f"A built-in scheme was run on {task!r}. Pass on the task that `run` was given.")
    return task.setup
