"""The quadratic program that gives one step of a method that has a model."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from lincon.linalg.arrays import EPS, UNDERFLOW, Array, Indices, finite, inner, norm, peak, squared
from lincon.linalg.convexification import convex_factor
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import equality_factor, project_on_cone
from lincon.linalg.quadratic import TOLERATED, QuadraticSolution, solve_quadratic
from lincon.problem.evaluation import point as evaluation
from lincon.problem.evaluation.tangents import Tangents
from lincon.problem.sampling.limits import SAFETY
from lincon.strategies import Metric, Proposal
from lincon.strategies.proposal import Point
from lincon.task.ray import Ray
from lincon.task.report import Report

if TYPE_CHECKING:
    from lincon.task.task import Task

ON_CONSTRAINT = 1e-12
"""The relative slack that is rounding. A step must still cover a larger one."""

NEAR_CONSTRAINT = 1e-8
"""A user's step that ends within this share of its length from a constraint is taken to end on it."""

LEAST_SHARE = 1e-3
"""A tangent that cannot be approached by this share of its distance is only kept from receding."""

LEAST_RESIDUAL = 3.0
"""A KKT residual within this many errors of an estimated gradient is not followed."""

_NONE = np.zeros(0)


class QuadraticProgram:
    """Minimise `gradient @ d + d @ hessian @ d / 2` over the steps d within `bounds` and `rows`.

    `Task.subproblem` makes one, and hands it to the `Subproblem`. It is in the task's units.

    Attributes:
        task: The problem.
        origin: The point that the model is built at.
        gradient: The model's gradient.
        hessian: Its Hessian as the model gave it: a symmetric array, which may be indefinite, or a `Metric`.
            `numpy.asarray` gives the array of either.
        radius: The most that a variable may change, relative to its size. It may be inf, and is part of
            `bounds`.
    """

    def __init__(
        self,
        task: "Task",
        origin: evaluation.Point,
        gradient: Array,
        hessian: Metric | Array,
        radius: float,
        tangents: Tangents | None,
        residuals: Array | None,
        last_working_set: tuple[Indices, int],
    ) -> None:
        self.task = task
        self.origin: Point = origin
        self.gradient = gradient
        self.hessian = hessian
        self.radius = radius
        self.polytope: Polytope = tangents.polytope if tangents else origin.problem.polytope
        self.length_scale = origin.feasibility_scale
        self._point = origin
        # That of f; or if nobody has paid for that, the model's.
        self._true_gradient = gradient if origin.known_gradient is None else origin.gradient
        self._tangents = tangents
        self._last_working_set = last_working_set  # with the count of the polytope that it is numbered in
        self._values = tangents.shifted(residuals) if tangents else _NONE
        self._shares: Array | None = None  # of the way to each tangent that is asked for
        self._is_modified = False  # whether the Hessian has had to be made convex
        self.slack = self._slack_at(self._values)
        self.solved_working_set: Indices | None = None

    # The constraints, as SciPy writes them.

    @property
    def bounds(self) -> Bounds:
        """The limits of each entry of the step: the bounds, and the radius."""
        below, above = self.slack.reshape(2, -1)[:, : self.polytope.n]
        return Bounds(-below, above.copy())

    @property
    def rows(self) -> LinearConstraint:
        """The linear constraints on the step, and the tangents of the nonlinear ones. Some step meets them.

        Rows may repeat, or have no limits. Where tangents conflict, they ask for only a part of the way.
        """
        self.feasible_step()
        below, above = self.slack.reshape(2, -1)[:, self.polytope.n :]
        return LinearConstraint(self.polytope.matrix.copy(), -below, np.maximum(above, -below))

    def feasible_step(self) -> Array | None:
        """Return the shortest feasible step, which is 0 under linear constraints; or None if none is."""
        no_step = np.zeros(self.gradient.size)
        nearest = self._nearest(no_step, self._plain_factor())
        while not nearest.solved and self.relax(nearest.conflict):
            nearest = self._nearest(no_step, self._plain_factor())
        return nearest.step if nearest.solved else None

    # For the built-in methods. A step d is feasible if `slack + polytope.rates(d) >= 0`, to within a share
    # of `length_scale`.

    @property
    def working_set(self) -> Indices:
        """The inequalities that the last subproblem ended on, as far as they are still there."""
        working = self.polytope.renumber(*self._last_working_set)[0]
        return np.asarray(working[(self.slack[working] < np.inf) & ~self.polytope.equality[working]])

    def convex_hessian(self) -> Metric:
        """Return the Hessian, made convex with the least harm to Newton's step on the last face."""
        if isinstance(self.hessian, Metric):
            return self.hessian
        point = self._point
        # A bound or row that is still ahead is no part of the face: the way to it would become very stiff.
        working = self.working_set
        linear, is_linear = point.problem.polytope.renumber(working, self.polytope.count)
        is_on_face = ~is_linear
        is_on_face[is_linear] = point.tight[linear]
        columns, self._is_modified = convex_factor(
            self.hessian, self._true_gradient, self.polytope, point.size, working[is_on_face]
        )
        if self._is_modified:
            self.task.counts["repaired_hessians"] += 1
        return Metric(columns)

    def relax(self, conflict: Indices | None = None) -> bool:
        """Halve the way to the tangents among these constraints, or to all; tell whether `slack` changed."""
        if self._tangents is None:
            return False
        count = self.polytope.count
        violations = self._tangents.violations(self._values)
        if self._shares is None:
            self._shares = np.ones(violations.size)
        is_blamed = self._shares * violations != 0.0
        if conflict is not None:
            is_blamed &= np.isin(np.arange(count - violations.size, count), conflict % count)
        if not is_blamed.any():
            return False
        shares = self._shares[is_blamed]
        self._shares[is_blamed] = np.where(shares > LEAST_SHARE, shares / 2.0, 0.0)
        self.slack = self._slack_at(self._values - (1.0 - self._shares) * violations)
        return True

    # The answer.

    def propose(self, step: ArrayLike, hessian: Any = None) -> Proposal:
        """Return the proposal of a step. An infeasible one gives way to the nearest feasible step.

        That is nearest in the Euclidean norm, as in `Task.project`. Its multipliers are the best for the
        constraints that it ends on.

        Args:
            step: The step.
            hessian: The matrix or `Metric` that it minimises, if that is not the program's own.
        """
        n = self.gradient.size
        step = np.array(step, dtype=float)
        if step.shape != (n,):
            raise ValueError(f"A Subproblem proposed a step of shape {step.shape}. Propose {n} numbers.")
        if hessian is None:
            hessian = self.hessian
        elif hessian is not self.hessian and not isinstance(hessian, Metric):
            hessian = np.array(hessian, dtype=float)
            self._is_modified = True
        if not finite(step) or self.feasible_step() is None:
            return self.propose_solution(
                hessian, self.working_set, QuadraticSolution(step, np.zeros(0), _NONE, False)
            )

        step = step + self._nearest(step, equality_factor(self.polytope)).step
        slack = self.slack + self.polytope.rates(step)
        is_reached = slack <= NEAR_CONSTRAINT * peak(step) + TOLERATED * self.length_scale
        factor = self._plain_factor()
        model_gradient = self.gradient + np.asarray(hessian) @ step
        multipliers = project_on_cone(factor, is_reached, -model_gradient)[1]
        # The step is to end on those constraints exactly, as the slope and the line assume.
        to_face = factor.solve(-slack[factor.working], transposed=True)
        step = step + factor.basis[:, : factor.q] @ to_face
        solution = QuadraticSolution(step, np.zeros(0), multipliers, True)
        return self.propose_solution(hessian, factor.working.copy(), solution)

    @np.errstate(all="ignore")  # what overflows counts as unsolved
    def propose_solution(
        self, hessian: Metric | Array, working: Indices, solution: QuadraticSolution
    ) -> Proposal:
        """Do the same for a built-in method, which knows the constraints that it ends on."""
        point = self._point
        problem = point.problem
        self.solved_working_set = working
        is_solved = solution.solved and finite(solution.multipliers) and finite(solution.step)
        multipliers = solution.multipliers if is_solved else np.zeros(working.size)
        residual = self._true_gradient - self.polytope.combine(working, multipliers)

        slack = self.slack[working]
        rounding = ON_CONSTRAINT * point.extent
        is_ahead = np.abs(slack) > rounding  # the step has yet to reach these
        is_linear = working % self.polytope.count < problem.polytope.count
        linear_working = working
        linear_multipliers = multipliers
        of_linearised = of_residuals = _NONE
        noise = 0.0  # that of the nonlinear constraints, in the units of f
        if self._tangents is not None:
            linear_working, linear_multipliers, of_linearised = self._tangents.split(working, multipliers)
            of_residuals = self._tangents.linearised.summed(of_linearised)
            noise = 2.0 * float(np.abs(of_residuals) @ problem.nonlinear.noise)

        curvature = _curvature(hessian, solution)
        is_level = SAFETY * abs(curvature) < noise or self._is_within_error(residual)
        is_stationary = is_solved and is_level and not is_ahead.any()
        # With g = residual + N λ and Nᵀstep = −slack, g·step = residual·step − λ·slack. A linear slack that
        # is only rounding counts as 0, since a large λ would magnify it.
        slope = inner(residual, solution.step) - float(multipliers @ (slack * (is_ahead | ~is_linear)))
        step = solution.step
        if is_stationary or not (is_solved and math.isfinite(slope)):
            step = np.zeros(step.size)
            slope = 0.0
            curvature = 0.0

        # The sides of a trust region are no constraints to land on.
        is_constraint = point.slack[linear_working] <= slack[is_linear] + rounding
        ray = Ray(point, step, linear_working[~is_ahead[is_linear]], landing=linear_working[is_constraint])
        has_gradient = point.known_gradient is not None

        def report(settled: bool = False) -> Report:
            # A fit's updated Jacobian has no known error, so its multipliers would prove nothing.
            is_known = has_gradient and not (point.is_guessed and problem.fit)
            columns = hessian.columns if isinstance(hessian, Metric) else None
            known = linear_multipliers if is_known else None
            return Report(point, linear_working, known, of_linearised, columns, settled=settled)

        return Proposal(
            origin=point,
            hessian=hessian,
            model=self.hessian if self._is_modified else hessian,
            step=step,
            length=ray.length,
            slope=slope,
            curvature=curvature,
            stationary=is_stationary,
            multipliers=of_residuals,
            weights=of_linearised[: problem.nonlinear.count],
            residuals=self._tangents.predict(step) if self._tangents else _NONE,
            line=partial(ray.line, 1.0, slope if has_gradient else None, noise=noise),
            at=ray.at,
            report=report,
        )

    def _slack_at(self, values: Array) -> Array:
        slack = self._tangents.slack(values) if self._tangents else self._point.slack
        if self.radius == math.inf:
            return slack
        box = np.concatenate((self.radius * self._point.size, np.full(self.polytope.m, np.inf)))
        return np.asarray(np.minimum(slack, np.concatenate((box, box))))

    def _plain_factor(self) -> MetricFactor:
        """Return a factor that holds the equalities, and measures steps relative to the sizes."""
        point = self._point
        factor = MetricFactor(self.polytope, np.eye(point.x.size) * (point.size / point.extent))
        factor.add_independent(self.polytope.equalities)
        return factor

    def _nearest(self, step: Array, factor: MetricFactor) -> QuadraticSolution:
        """Return the least move, in a factor's norm, that makes a step feasible."""
        slack = self.slack + self.polytope.rates(step)
        return solve_quadratic(factor, np.zeros(step.size), slack, self.length_scale)

    def _is_within_error(self, residual: Array) -> bool:
        """Tell whether a KKT residual may be nothing but the error of the gradient."""
        point = self._point
        rounding = EPS * norm(self._true_gradient * point.size) + UNDERFLOW
        return norm(residual * point.size) <= LEAST_RESIDUAL * point.error + SAFETY * rounding


def _curvature(hessian: Metric | Array, solution: QuadraticSolution) -> float:
    """Return `step @ hessian @ step`."""
    if solution.whitened.size:
        return squared(solution.whitened)
    if isinstance(hessian, Metric):
        return squared(hessian.whiten(solution.step))
    return float(solution.step @ hessian @ solution.step)
