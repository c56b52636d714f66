"""The feasible set, with the nonlinear constraints replaced by their tangents at a point."""

import math

import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, Mask, finite, peak
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.program import Program
from lincon.linalg.matrices import is_finite
from lincon.linalg.metric import MetricFactor
from lincon.linalg.quadratic import solve_quadratic
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem

OUT_OF_REACH = 1e100
"""An inequality that is further off than this, relatively, is left out. Its distance might overflow."""

WIDEST_DEPENDENT_ANGLE = 1e-2
"""Far from the equalities, a tangent at up to this angle to the others may count as dependent on them."""

LEAST_INDEPENDENT_ANGLE = 1e-5
"""Tangents at a greater angle than this can be met together."""

MAX_NEWTON_STEPS = 6
"""The most steps back to the constraints."""

RESTORED = 1e-6
"""They must shrink to this share of the step that left them."""


class Tangents:
    """The polytope, cut by the linearised constraints of a point.

    Args:
        point: A point with a finite Jacobian.
        widest: The largest angle at which a tangent may count as dependent.

    Attributes:
        kept: The equalities whose tangents are independent, of each other and of the linear equalities.
        polytope: It has a row for each linearised constraint, after the problem's own, and holds the point.
            The rows of the other equalities have no limits.
        values: Those of the linearised constraints, without their violations if all these are rounding.
    """

    def __init__(self, point: Point, widest: float = WIDEST_DEPENDENT_ANGLE) -> None:
        self.point = point
        self.linearised = point.linearised
        self._problem = point.problem
        self._widest = widest
        self._first_row = point.problem.polytope.count
        self.values = self.linearised.values
        violations = self.violations(self.values)
        if not (np.abs(violations) > 20.0 * EPS * self.linearised.terms(point.x)).any():
            self.values = self.values - violations

        equalities = self.linearised.equal.nonzero()[0]
        self._cut(equalities)
        if self._problem.is_large:  # sparse factors take dependent rows as they are
            return
        self._factorise()
        working = self._factor.working
        independent = working[working >= self._first_row] - self._first_row
        if independent.size < equalities.size:
            self._cut(np.sort(independent))
            self._factorise()

    def _cut(self, kept: Indices) -> None:
        """Make the polytope with these equalities."""
        problem = self._problem
        linearised = self.linearised
        point = self.point
        self.kept = kept
        self._has_limit = ~linearised.equal & linearised.within(OUT_OF_REACH)
        self._has_limit[kept] = True
        here = linearised.jacobian @ point.x
        low = np.where(linearised.equal, here, here - np.maximum(self.values, 0.0))
        self.polytope = problem.polytope.with_rows(
            linearised.jacobian,
            np.where(self._has_limit, low, -np.inf),
            np.where(self._has_limit & linearised.equal, here, np.inf),
        )
        self._lengths = self.polytope.lengths[problem.polytope.m :]

    def _factorise(self) -> None:
        """Factorise the equalities that are independent."""
        problem = self._problem
        point = self.point
        kept = self.kept
        self._factor = MetricFactor(self.polytope, np.eye(point.x.size) * (point.size / point.extent))
        self._factor.add_independent(problem.polytope.equalities)
        # Differences can part the tangents of a repeated equality by as much as their error.
        finest = 1e-9 if problem.constraints.has_jacobians else 1e-6
        # Those of a redundant one part by an angle that grows with the distance from the equalities.
        distance = peak(self.values[kept] / self._lengths[kept]) / point.extent
        angle = max(min(10.0 * distance, self._widest), finest)
        self._factor.add_independent(self._first_row + kept, (0.1, max(angle, 1e-3), angle), in_metric=True)

    def violations(self, values: Array) -> Array:
        """Return the part of each value of a linearised constraint that violates it."""
        return np.where(self.linearised.equal, values, np.minimum(values, 0.0))

    def shifted(self, residuals: Array | None) -> Array:
        """Return the values if the tangents had these residuals, or their own. Facets stay as they are."""
        if residuals is None:
            return self.values
        values = np.concatenate((residuals, self.values[residuals.size :]))
        values[~(self.values < np.inf)] = np.inf
        return values

    def predict(self, move: Array) -> Array:
        """Return the residuals after a move, if they follow their tangents and facets."""
        values: Array = self.values + self.linearised.jacobian @ move
        count = self._problem.nonlinear.count
        residuals = values[:count]
        if values.size > count:
            np.minimum.at(residuals, self.linearised.owners[count:], values[count:])
        return residuals

    @property
    def tight(self) -> Mask:
        """The constraints of `polytope` that are active at the point."""
        linear = self.point.tight
        count = self._first_row
        active = self._has_limit & self.linearised.within()
        return np.concatenate((linear[:count], active, linear[count:], active & self.linearised.equal))

    def slack(self, values: Array, held: Mask | bool = False) -> Array:
        """Return the slacks of `polytope` at the point, if the linearised constraints had these values."""
        linear = self.point.slack
        count = self._first_row
        lower = np.where(self._has_limit, values, np.inf) / self._lengths
        upper = np.where(self._has_limit & (self.linearised.equal | held), -lower, np.inf)
        return np.concatenate((linear[:count], lower, linear[count:], upper))

    def nearest(self, held: Mask | bool = False) -> Array | None:
        """Return the shortest move that meets the tangents and ends on the `held` ones, if there is one."""
        no_slope = np.zeros(self.point.x.size)
        slack = self.slack(self.values, held)
        if self._problem.is_large:
            hessian = Hessian((self.point.extent / self.point.size) ** 2)
            program = Program(self.polytope, slack, hessian, no_slope, self.point.extent)
            found = program.solve(np.flatnonzero(self.tight | (slack < 0.0)))
            return found.step if found.solved else None
        solution = solve_quadratic(self._factor, no_slope, slack, self.point.extent)
        return solution.step if solution.solved else None

    def joined(self, working: Indices, multipliers: Array, nonlinear: Array | None) -> tuple[Indices, Array]:
        """Return the working set of `polytope`, and its multipliers, that `split` would part into these."""
        nonlinear = self.linearised.padded(nonlinear)
        rows = np.flatnonzero(self._has_limit & (self.linearised.equal | (nonlinear > 0.0)))
        linear = self.polytope.renumber(working, self._first_row)[0]
        return np.append(linear, self._first_row + rows), np.append(
            multipliers, (nonlinear * self._lengths)[rows]
        )

    def split(self, working: Indices, multipliers: Array) -> tuple[Indices, Array, Array]:
        """Return the bounds and rows in a working set, their multipliers, and the nonlinear multipliers."""
        constraints, is_linear = self._problem.polytope.renumber(working, self.polytope.count)
        nonlinear = self.polytope.signed(working, multipliers)[self._first_row :] / self._lengths
        return constraints, multipliers[is_linear], nonlinear


def tangents_at(point: Point) -> Tangents:
    """Return the tangents. A nearly dependent equality is left out only if the others go far to meet it."""
    tangents = Tangents(point)
    is_dropped = point.problem.constraints.equal.copy()
    is_dropped[tangents.kept] = False
    dropped = is_dropped.nonzero()[0]
    move = tangents.nearest() if dropped.size else None
    if move is None:
        return tangents
    before = np.abs(tangents.values[dropped])
    after = np.abs(tangents.predict(move)[dropped])
    if (after > 0.5 * before + RESTORED * point.linearised.rates[dropped]).any():
        return Tangents(point, LEAST_INDEPENDENT_ANGLE)
    return tangents


def restored(
    problem: ScaledProblem, x: Array, length: float, multipliers: Array | None = None
) -> Point | None:
    """Return the feasible point that Newton's steps reach from x, or None if they do not converge.

    Args:
        problem: The problem.
        x: The end of a step that has left the nonlinear constraints.
        length: The relative length of that step.
        multipliers: The point is to lie on the constraints for which these are not 0.
    """
    for _ in range(MAX_NEWTON_STEPS):
        point = problem.at(x)
        if not (point.value < math.inf and finite(point.residuals) and is_finite(point.jacobian)):
            return None
        move = Tangents(point).nearest(point.linearised.padded(multipliers) != 0.0)
        if move is None:
            return None
        if peak(move / point.size) <= RESTORED * length:
            return point
        x = point.x + move
    return None
