"""Find the facets of inequalities that are piecewise linear, without calling the objective."""

import numpy as np

from lincon.linalg.arrays import EPS, Array, Mask, peak
from lincon.problem.evaluation.point import Point
from lincon.problem.sampling.stencil import feasible_stencil, general_direction

DISTANCES_ASIDE = (1e-3, 1e-4, 1e-5, 1e-6)
"""The relative distances, tried in turn, from a point that may lie on kinks to one inside a facet."""

DIFFERENCE_SHARE = 1e-3
"""The step of the differences there, as a share of that distance."""

AGREEMENT = 1e-9
"""A facet and its function agree if they are this close, beside its change over the size of x."""

SHORT_STEP = 0.1
"""A step of which less than this share was taken may have met a kink."""

SHORT_STEPS_PER_TEST = 3
"""One in so many such steps is tested for it."""

MOST_FACETS = 10
"""The most facets that are sought from one point, for each variable, beyond one for each residual."""


class FacetSearch:
    """Adds to the problem's facets, as it follows the steps that a method plans and takes.

    This is Kelley's cutting-plane method: where a step ends beyond a facet that is not known, the tangent
    there is added, and the step is planned again.
    """

    def __init__(self, start: Point) -> None:
        self._problem = start.problem
        self._nonlinear = start.problem.nonlinear
        self._facets = start.problem.constraints.facets
        self._short_steps = 0
        self._point = start  # where the last step was planned from
        self._end = start.x  # and where it was to end
        self._count_at_point = self._facets.owners.size

    def visit(self, point: Point, is_confined: bool) -> None:
        """Note where steps are planned from. Give up the facets that are untrue there, or from far off.

        A step that is planned again, confined to a radius, counts as one that fell short.
        """
        last = self._point
        if last is point and not is_confined:
            return
        if peak(point.x - last.x) < SHORT_STEP * peak(self._end - last.x):
            self._short_steps += 1
            if self._short_steps % SHORT_STEPS_PER_TEST == 0:
                self.test_for_kinks()
        self._point = point
        self._count_at_point = self._facets.owners.size
        if self._facets.owners.size:
            space = self._problem.space
            self._facets.forget_coarse(space.to_user(point.size))
            excess = point.residuals - self._facets.envelope(space.to_user(point.x))
            self._facets.refute(excess > 100.0 * self._margin)
        self.finds_facet(point.x)

    def test_for_kinks(self) -> bool:
        """Begin the facets of the inequalities that are straight, yet below their tangents at the step's end.

        The test costs up to three points, so it is made only when the method is stuck, or often in trouble.
        """
        facets = self._facets
        point = self._point
        x = self._end
        is_settled = self._problem.constraints.equal | facets.used | facets.refuted
        suspects = ~is_settled & (self._nonlinear.noise == 0.0)
        if suspects.any():
            tangent = point.residuals + point.jacobian @ (x - point.x)
            suspects &= self._nonlinear.raw(x) < np.minimum(tangent, 0.0) - self._margin
        return bool(suspects.any()) and self._add_facets(x, suspects & self._is_straight(x))

    def finds_facet(self, x: Array) -> bool:
        """Add a facet for each residual whose facets hide a violation at x; tell whether any has changed."""
        self._end = x
        if not (self._facets.owners.size and self._facets.used.any()):
            return False
        is_hiding = self._facets.used & (self._hidden_violations(x) > 0.0)
        found_from_point = self._facets.owners.size - self._count_at_point
        most = MOST_FACETS * (2 + x.size) + self._nonlinear.count
        if found_from_point < most:
            return self._add_facets(x, is_hiding)
        self._facets.refute(is_hiding)  # they only looked straight: a curve takes facets without end
        return bool(is_hiding.any())

    def _hidden_violations(self, x: Array) -> Array:
        """Return how much more each residual is violated at x than its facets say."""
        of_facets = np.minimum(self._facets.envelope(self._problem.space.to_user(x)), 0.0)
        return np.asarray(of_facets - self._nonlinear.raw(x) - self._margin)

    @property
    def _margin(self) -> Array:
        return np.asarray(AGREEMENT * abs(self._point.jacobian) @ self._point.size)

    @np.errstate(all="ignore")
    def _is_straight(self, x: Array) -> Mask:
        """Look a little way off x, which has a kink just beside it if the method is stuck at one."""
        direction, max_step = general_direction(self._problem.polytope, x, self._problem.space.size(x))
        move = min(max_step, 0.1 * DISTANCES_ASIDE[0]) * direction
        near, middle, far = (self._nonlinear.raw(x + t * move) for t in (0.5, 0.75, 1.0))
        return np.asarray(np.abs(near - 2.0 * middle + far) < 1e-8 * np.abs(far - near))

    @np.errstate(all="ignore")
    def _add_facets(self, x: Array, wanted: Mask) -> bool:
        """Take the tangents at a point beside x. Each must hold halfway back too, and cut x off."""
        problem = self._problem
        raw = self._nonlinear.raw
        count = self._facets.owners.size
        size = problem.space.size(x)
        for distance in DISTANCES_ASIDE:
            if not wanted.any():
                break
            inside = self._aside(x, size, distance)
            normals = self._nonlinear.jacobian(inside, size, DIFFERENCE_SHARE * distance)
            constants = raw(inside) - normals @ inside
            middle = 0.5 * (x + inside)
            error = np.abs(constants + normals @ middle - raw(middle))
            holds_halfway = error <= 0.1 * self._margin + 100.0 * EPS * np.abs(raw(x))
            cuts_off = constants + normals @ x - raw(x) < self._hidden_violations(x)
            found = wanted & holds_halfway & cuts_off
            user_size = problem.space.to_user(size)
            self._facets.add(found.nonzero()[0], normals[found] / problem.scale, constants[found], user_size)
            wanted = wanted & ~found
        return self._facets.owners.size > count

    def _aside(self, x: Array, size: Array, distance: float) -> Array:
        """Return a random feasible point, which therefore lies on no kink."""
        stencil = feasible_stencil(self._problem.polytope, x, size, distance)
        count = stencil.ahead.size
        rng = np.random.default_rng(self._facets.owners.size)
        goes_back = (stencil.behind >= distance) & (rng.random(count) < 0.5)
        lengths = np.minimum(np.where(goes_back, stencil.behind, stencil.ahead) / max(count, 1), distance)
        weights = rng.uniform(0.5, 1.0, count) * np.where(goes_back, -lengths, lengths)
        return np.asarray(x + stencil.directions @ weights)
