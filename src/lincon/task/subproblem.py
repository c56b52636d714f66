"""The quadratic program that gives each step of a method that has a model."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from lincon.linalg.arrays import EPS, UNDERFLOW, Array, Indices, finite, inner, norm, squared
from lincon.linalg.convexification import convex_factor
from lincon.linalg.metric import Concentrate
from lincon.linalg.polytope import DEPENDENT, Polytope
from lincon.linalg.quadratic import QuadraticSolution, solve_quadratic
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.tangents import Tangents, tangents_at
from lincon.problem.sampling.limits import SAFETY
from lincon.strategies import Metric, Proposal
from lincon.task.facets import FacetSearch
from lincon.task.ray import Ray
from lincon.task.report import Report

ON_CONSTRAINT = 1e-12
"""The relative slack that is rounding. A step must still cover a larger one."""

LEAST_SHARE = 1e-3
"""A tangent that cannot be approached by this share of its distance is only kept from receding."""

LEAST_RESIDUAL = 3.0
"""A KKT residual within this many errors of a differenced gradient is not followed."""

_NONE = np.zeros(0)


class Subproblems:
    """Solves those of one task, each from the working set of the last."""

    def __init__(
        self, start: Point, working: Indices, concentrate: Concentrate, counts: Counter[str]
    ) -> None:
        self._problem = start.problem
        self._concentrate = concentrate
        self._counts = counts
        self._facets = FacetSearch(start)
        self._working = working
        self._count = start.problem.polytope.count  # of the polytope that the working set is numbered in
        self._tangents: Tangents | None = None

    def solve(
        self, point: Point, gradient: Array, hessian: Metric | Array, radius: float, residuals: Array | None
    ) -> Proposal:
        """Minimise the model; and again for as long as the step crosses a facet that was not known."""
        if not self._problem.is_nonlinear:
            return self._minimise(point, gradient, hessian, radius, residuals)
        self._facets.visit(point, is_confined=radius < math.inf and residuals is None)
        proposal = self._minimise(point, gradient, hessian, radius, residuals)
        while self._facets.finds_facet(point.x + proposal.step):
            proposal = self._minimise(point, gradient, proposal.hessian, radius, residuals)
        return proposal

    def finds_facets(self) -> bool:
        """Test whether the last step has failed at a kink of a constraint, and if so note its facets."""
        return self._problem.is_nonlinear and self._facets.test_for_kinks()

    def _minimise(
        self, point: Point, gradient: Array, hessian: Metric | Array, radius: float, residuals: Array | None
    ) -> Proposal:
        problem = self._problem
        tangents = None
        polytope = problem.polytope
        values = _NONE
        if problem.is_nonlinear:
            tangents = self._tangents_at(point)
            polytope = tangents.polytope
            values = tangents.shifted(residuals)
        box = None  # the slacks that the trust region allows
        if radius < math.inf:
            box = np.tile(np.append(radius * point.size, np.full(polytope.m, np.inf)), 2)

        def slack_at(values: Array) -> Array:
            slack = tangents.slack(values) if tangents else point.slack
            return slack if box is None else np.minimum(slack, box)

        def solve(values: Array) -> QuadraticSolution:
            return solve_quadratic(metric.factor, gradient, slack_at(values), point.feasibility_scale)

        slack = slack_at(values)
        metric = self._factorised(hessian, point, polytope, slack)
        turns = metric.factor.turns
        q = metric.factor.q
        solution = solve_quadratic(metric.factor, gradient, slack, point.feasibility_scale)
        if tangents and not solution.solved:
            solution, values = _relaxed(solve, solution, tangents, values)
            slack = slack_at(values)
        changes = metric.factor.turns - turns  # each adds or removes one constraint
        if changes:
            additions = (changes + metric.factor.q - q) // 2
            self._counts["additions"] += additions
            self._counts["removals"] += changes - additions
        self._working = metric.factor.working.copy()
        self._count = polytope.count
        metric.remember(solution)
        return self._proposal(point, metric, solution, tangents, slack[self._working])

    def _tangents_at(self, point: Point) -> Tangents:
        """Keep them for as long as they hold, so that a metric keeps its working set too."""
        if self._tangents is None or self._tangents.linearised is not point.linearised:
            self._tangents = tangents_at(point)
        return self._tangents

    def _factorised(self, hessian: Metric | Array, point: Point, polytope: Polytope, slack: Array) -> Metric:
        """Return the Hessian as a metric that holds the last working set, as far as that is still present."""
        if (
            isinstance(hessian, Metric)
            and hessian.factor.polytope is polytope
            and finite(slack[hessian.factor.working])
        ):
            return hessian
        working = polytope.renumber(self._working, self._count)[0]
        working = working[(slack[working] < np.inf) & ~polytope.equality[working]]
        if not isinstance(hessian, Metric):
            columns, repaired = convex_factor(hessian, point.gradient, polytope, point.size, working)
            if repaired:
                self._counts["repaired_hessians"] += 1
            hessian = Metric(columns)
        hessian.factor.reset(polytope, self._concentrate)
        hessian.factor.add_independent(polytope.equalities)
        hessian.factor.add_independent(working, [DEPENDENT])
        return hessian

    @np.errstate(all="ignore")  # what overflows counts as unsolved
    def _proposal(
        self,
        point: Point,
        metric: Metric,
        solution: QuadraticSolution,
        tangents: Tangents | None,
        slack: Array,
    ) -> Proposal:
        """Describe a solution, given the slacks that its working constraints have at the point."""
        problem = self._problem
        working = self._working
        polytope = metric.factor.polytope
        is_solved = solution.solved and finite(solution.multipliers) and finite(solution.step)
        multipliers = solution.multipliers if is_solved else np.zeros(working.size)
        residual = point.gradient - polytope.combine(working, multipliers)

        is_linear = working % polytope.count < problem.polytope.count
        rounding = ON_CONSTRAINT * point.extent
        is_ahead = np.abs(slack) > rounding  # the step has yet to reach these
        if tangents is None:
            linear_working, linear_multipliers = working, multipliers
            of_linearised = nonlinear_multipliers = _NONE
            noise = 0.0
        else:
            linear_working, linear_multipliers, of_linearised = tangents.split(working, multipliers)
            nonlinear_multipliers = tangents.linearised.summed(of_linearised)
            noise = 2.0 * float(
                np.abs(nonlinear_multipliers) @ problem.nonlinear.noise
            )  # theirs, in f's units

        curvature = squared(solution.whitened)
        is_level = SAFETY * curvature < noise or _is_within_error(point, residual)
        is_stationary = is_solved and is_level and not is_ahead.any()
        moves = is_solved and not is_stationary
        step = np.zeros(point.x.size)
        slope = 0.0
        if moves:
            step = solution.step
            # This is g·step, free of the rounding of large multipliers.
            slope = inner(residual, step) - float(multipliers.dot(slack * (is_ahead | ~is_linear)))
        if not math.isfinite(slope):
            step = 0.0 * step
            slope = 0.0
            moves = False

        # The sides of a trust region are no constraints to land on.
        is_constraint = point.slack[linear_working] <= slack[is_linear] + rounding
        ray = Ray(point, step, linear_working[~is_ahead[is_linear]], landing=linear_working[is_constraint])

        def report(settled: bool = False) -> Report:
            known = None if point.is_guessed else linear_multipliers
            return Report(point, linear_working, known, of_linearised, metric.columns, settled=settled)

        return Proposal(
            origin=point,
            hessian=metric,
            step=step,
            length=ray.length,
            slope=slope,
            curvature=curvature if moves else 0.0,
            stationary=is_stationary,
            multipliers=nonlinear_multipliers,
            weights=of_linearised[: problem.nonlinear.count],
            residuals=tangents.predict(step) if tangents else _NONE,
            line=partial(ray.line, 1.0, slope, noise=noise),
            at=ray.at,
            report=report,
        )


def _is_within_error(point: Point, residual: Array) -> bool:
    """Tell whether a KKT residual may be nothing but the error of the gradient."""
    rounding = EPS * norm(point.gradient * point.size) + UNDERFLOW
    return norm(residual * point.size) <= LEAST_RESIDUAL * point.error + SAFETY * rounding


def _relaxed(
    solve: Callable[[Array], QuadraticSolution],
    solution: QuadraticSolution,
    tangents: Tangents,
    values: Array,
) -> tuple[QuadraticSolution, Array]:
    """Halve the way to the tangents that conflict until there is a solution, and return their values too."""
    violations = tangents.violations(values)
    shares = np.ones(values.size)
    count = tangents.polytope.count
    while not solution.solved:
        blamed = np.arange(count) if solution.conflict is None else solution.conflict % count
        far = (shares * violations != 0.0) & np.isin(np.arange(count - values.size, count), blamed)
        if not far.any():
            break
        shares[far] = np.where(shares[far] > LEAST_SHARE, shares[far] / 2.0, 0.0)
        solution = solve(values - (1.0 - shares) * violations)
    return solution, values - (1.0 - shares) * violations
