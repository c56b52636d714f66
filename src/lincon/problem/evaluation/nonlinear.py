"""The nonlinear constraints in scaled variables, with a Jacobian whether or not the user gave one."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, finite_part, peak
from lincon.linalg.metric import MetricFactor
from lincon.linalg.quadratic import solve_quadratic
from lincon.problem.evaluation.point import Point
from lincon.problem.guard import is_near
from lincon.problem.sampling.differences import Differences, assemble, difference
from lincon.problem.sampling.stencil import Stencil, general_direction

if TYPE_CHECKING:
    from lincon.problem.evaluation.scaled import ScaledProblem

NOISE_SPACING = 1e-6
"""The relative spacing that measures noise: single precision shows on it, and curvature not."""

MOST_TURN = 1e-3
"""A central difference over which a gradient changes by more than this share is taken again, shorter.

The steps are shares of |x|, which is too long for a small circle in the coordinates of a map.
"""

MAX_INWARD_MOVES = 8
"""How many ever longer moves may try to bring a point within the kept inequalities."""


class NonlinearConstraints:
    """Calls the nonlinear constraints, only within the bounds and linear ones.

    Attributes:
        count: The number of their residuals.
    """

    def __init__(self, problem: "ScaledProblem") -> None:
        self._problem = problem
        self._constraints = problem.constraints
        self.count = problem.constraints.equal.size
        self._last_point: Point | None = None  # where the Jacobian was last taken for the first time
        self._last_jacobian: Array | None = None

    def raw(self, x: Array, *, to_difference: bool = False) -> Array:
        """Return the residuals as the functions give them, or NaN outside."""
        problem = self._problem
        objective = problem.objective
        x = problem.domain.clip(x)
        user_x = x * problem.scale
        if not objective.admits(user_x):
            if is_near(problem.domain, x):
                user_x = objective.constraints.guard.mended(user_x, problem.scale)
            if not objective.admits(user_x):
                return np.full(self.count, np.nan)
        return self._constraints.residuals(user_x, to_difference=to_difference)

    def requested(self, x: Array) -> Array:
        """Return the same for a point of the run, which counts as a request."""
        if not self.count:
            return np.zeros(0)
        self._problem.requests.note()
        return self.raw(x)

    def without_noise(self, residuals: Array) -> Array:
        """Return residuals that are 0 within their noise."""
        return np.where(np.abs(residuals) <= 2.0 * self.noise, 0.0, residuals)

    @property
    def noise(self) -> Array:
        """The amplitude of the noise in each residual, as far as it has been measured."""
        measured = self._problem.noise.constraints
        if measured is None:
            return np.zeros(self.count)
        return np.where(self._constraints.facets.used, 0.0, measured)  # kinks are no noise

    def measure_noise(self, x: Array, size: Array) -> bool:
        """Measure that noise near x, and tell whether it is clearly more than was thought."""
        direction, max_step = general_direction(self._problem.domain, x, size)
        before = self.noise
        self._problem.noise.measure_constraints(
            lambda t: self.raw(x + t * direction), NOISE_SPACING, min(max_step, 1.0)
        )
        return bool((self.noise > 3.0 * before).any())

    def hints_at_noise(self, point: Point) -> bool:
        """Tell whether differences fail to explain the change since the last Jacobian, with noise unknown."""
        if self._constraints.has_jacobians:
            return False
        before = self._last_point
        self._last_point = point
        if before is None or self._problem.noise.constraints is not None:
            return False
        with np.errstate(all="ignore"):
            change = point.residuals - before.residuals
            first = before.jacobian @ (point.x - before.x)
            last = point.jacobian @ (point.x - before.x)
            # Unless a function wavers, its mean slope lies between those at the ends.
            return bool((np.abs(change - 0.5 * (first + last)) > (np.abs(first) + np.abs(last)) / 4.0).any())

    def jacobian_at(self, point: Point) -> Any:
        """Work out the Jacobian at a point. Read `point.jacobian` instead, which does so once."""
        if not self.count:
            return np.zeros((0, point.x.size))
        if self._constraints.has_jacobians:
            if self._problem.has_gradient and point.value < math.inf:
                _ = point.gradient  # first, since a model that keeps its state may work out both there
            self._last_jacobian = self.given_jacobian(point.x)
            return self._last_jacobian
        step = self._difference_step(point.size)
        self._last_jacobian = self.jacobian(point.x, point.size, step, self._shared_stencil(point, step))
        return self._last_jacobian

    def given_jacobian(self, x: Array) -> Any:
        """Return the rows that the user gave, and zeros for the others. In a large problem it is sparse."""
        problem = self._problem
        given = self._constraints.sparse_jacobian if problem.is_large else self._constraints.known_jacobian
        return problem.space.scaled_slopes(given(problem.space.to_user(x)))

    def jacobian(self, x: Array, size: Array, step: float, stencil: Stencil | None = None) -> Array:
        """Return the Jacobian. The rows that were not given come from differences with this step."""
        problem = self._problem
        estimate = None
        if not self._constraints.has_jacobians:
            stencil = stencil or problem.steps.stencil(problem.domain, x, size, problem.scale, step)
            here = self.raw(x, to_difference=True)
            found = difference(self._sample, x, here, stencil, problem.steps.central)
            turn = self._turn(found, stencil) if problem.steps.central else 0.0
            if turn > MOST_TURN:
                stencil = stencil._replace(steps=stencil.steps * (0.1 * MOST_TURN / turn))
                found = difference(self._sample, x, here, stencil, central=True)
            estimate = assemble(stencil.directions, found.slopes, size).T / problem.scale
        return self._constraints.known_jacobian(x * problem.scale, estimate) * problem.scale

    @np.errstate(all="ignore")
    def _turn(self, found: Differences, stencil: Stencil) -> float:
        """Return the largest share, up to 1, by which the steps change a smooth constraint's gradient."""
        changes = np.abs(found.curvatures * stencil.steps[:, None]).max(axis=0, initial=0.0)
        shares = changes / np.abs(found.slopes).max(axis=0, initial=0.0)
        is_smooth_estimate = (self.noise == 0.0) & ~self._constraints.given_jacobians
        return min(peak(finite_part(shares[is_smooth_estimate])), 1.0)

    def _sample(self, places: Array) -> Array:
        rows = [self.raw(x, to_difference=True) for x in places]
        return np.array(rows).reshape(len(places), self.count)

    def _difference_step(self, size: Array) -> float:
        """Return the relative step that suits the noise of the constraints, by the last Jacobian."""
        problem = self._problem
        if self._last_jacobian is not None and problem.noise.constraints is not None:
            is_noisy = (self.noise > 0.0) & ~self._constraints.given_jacobians
            if is_noisy.any():
                rates = np.fmax(np.abs(self._last_jacobian * size).max(axis=1), self.noise)
                return problem.steps.balanced(peak(self.noise[is_noisy] / rates[is_noisy]), 1.0)
        return problem.steps.balanced(0.0, 1.0)

    def _shared_stencil(self, point: Point, step: float) -> Stencil | None:
        """Take the gradient first, and return the places of its differences if they suit the constraints.

        One simulation often gives all the functions, so those places cost nothing more.
        """
        problem = self._problem
        is_accurate = problem.steps.accurate or point.known_accurate_jacobian is not None
        can_share = not (self._constraints.has_kept or is_accurate)
        if not (point.value < math.inf and (problem.has_gradient or can_share) and finite(point.gradient)):
            return None
        is_long_enough = step <= 4.0 * problem.differences.step or problem.steps.stated
        return point.estimate.stencil if is_long_enough else None

    def pulled_inside(self, x: Array) -> Array:
        """Return x, or a point near it at which the kept inequalities hold."""
        if not self._constraints.has_kept or self._last_jacobian is None:
            return x
        move = self.inward(x, self._problem.space.size(x), self._last_jacobian)
        return x if move is None else x + move

    def inward(self, x: Array, size: Array, jacobian: Array, multiple: float = 1.0) -> Array | None:
        """Return a short move after which the kept inequalities hold, or None if none is found.

        It is the shortest move that meets their tangents with a margin, which grows while the move fails.

        Args:
            x: A point within the bounds and linear constraints.
            size: The sizes of the variables.
            jacobian: That at a point nearby.
            multiple: How many such moves must keep the bounds and linear constraints.
        """
        kept = self._constraints.kept
        domain = self._problem.domain
        rows = jacobian[kept]
        unlimited = np.full(len(rows), np.inf)
        with_tangents = domain.with_rows(rows, -unlimited, unlimited)
        lengths = with_tangents.lengths[domain.m :]
        factor = MetricFactor(with_tangents, np.diag(size / size.max()))
        factor.add_independent(domain.equalities)
        lower, upper = (np.maximum(domain.slack(x), 0.0) * ~domain.equality / multiple).reshape(2, -1)
        least_margin = 4.0 * EPS * np.abs(rows) @ np.maximum(np.abs(x), EPS * size) + 2.0 * self.noise[kept]

        move = np.zeros(x.size)
        needed = -unlimited  # the rise of each tangent
        for attempt in range(MAX_INWARD_MOVES):
            residuals = self.raw(x + move)[kept]
            if not finite(residuals):
                return None
            if (residuals >= 0.0).all():
                return move
            margin = (least_margin + 0.01 * np.maximum(-residuals, 0.0)) * 3.0**attempt
            needed = np.maximum(needed, rows @ move - residuals + margin)
            slack = np.concatenate([lower, -needed / lengths, upper, unlimited])
            solution = solve_quadratic(factor, np.zeros(x.size), slack, float((needed / lengths).max()))
            if not solution.solved:
                return None
            move = solution.step
        return None
