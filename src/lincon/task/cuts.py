"""Find the facets of inequalities that are piecewise linear, without calling the objective."""

import numpy as np

from lincon.linalg.arrays import EPS, Array, Mask, peak
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.problem.sampling.stencil import feasible_stencil, general_direction

ASIDE = (1e-3, 1e-4, 1e-5, 1e-6)
"""The relative distances, tried in turn, from a point that may lie on kinks to one inside a facet."""

DIFFERENCE = 1e-3
"""The step of the differences there, as a share of that distance."""

AGREEMENT = 1e-9
"""A facet and its function agree if they are this close, beside its change over the size of x."""

SHORT = 0.1
"""A step of which less than this share was taken may have met a kink."""

TROUBLES = 3
"""One in so many such steps is examined for it."""

CUTS = 10
"""The most facets that are sought from one point, for each variable."""


class Cutter:
    """Adds to the problem's facets, as it follows the steps that a method plans and takes."""

    def __init__(self, problem: ScaledProblem, start: Point) -> None:
        self._problem = problem
        self._facets = problem.constraints.facets
        self._troubles = 0
        self._point = start
        self._end = start.x
        self._allowance = CUTS * (2 + start.x.size)

    def visit(self, point: Point, confined: bool) -> None:
        """Note where steps are planned from. Give up the facets that are untrue there, or from far off.

        A step that is planned again, `confined` to a radius, counts as one that fell short.
        """
        problem, last = self._problem, self._point
        if (last is point and not confined) or not problem.nonlinear:
            return
        self._troubles += (short := peak(point.x - last.x) < SHORT * peak(self._end - last.x))
        if short and self._troubles % TROUBLES == 0:
            self.adopt()
        self._point = point
        self._allowance = CUTS * (2 + point.x.size)
        self._facets.forget_coarse(problem.to_user(problem.size(point.x)))
        self._facets.refute(
            problem.residuals(point) - self._facets.envelope(problem.to_user(point.x)) > 100.0 * self._margin
        )
        self.meets_a_facet(point.x)

    def adopt(self) -> bool:
        """Begin the facets of the inequalities that are straight, yet below their tangents at the step's end.

        The test costs up to three points, so it is made only when the method is stuck, or often in trouble.
        """
        problem = self._problem
        facets = self._facets
        point = self._point
        x = self._end
        suspects = ~(problem.constraints.equal | facets.used | facets.refuted) & (problem.curves.noise == 0.0)
        if suspects.any():
            tangent = problem.residuals(point) + problem.jacobian(point) @ (x - point.x)
            suspects &= problem.curves.raw(x) < np.minimum(tangent, 0.0) - self._margin
        return bool(suspects.any()) and self._cut(x, suspects & self._is_straight(x))

    def meets_a_facet(self, x: Array) -> bool:
        """Add a facet for each residual whose facets hide a violation at x; tell whether any was found."""
        self._end = x
        self._allowance = self._allowance - 1
        seeks = self._allowance > 0 and self._facets.used.any()
        return bool(seeks) and self._cut(x, self._facets.used & (self._hidden(x) > 0.0))

    def _hidden(self, x: Array) -> Array:
        """Return how much more each residual is missed by at x than its facets say."""
        said = np.minimum(self._facets.envelope(self._problem.to_user(x)), 0.0)
        return np.asarray(said - self._problem.curves.raw(x) - self._margin)

    @property
    def _margin(self) -> Array:
        return AGREEMENT * np.abs(self._problem.jacobian(self._point)) @ self._problem.size(self._point.x)

    @np.errstate(all="ignore")
    def _is_straight(self, x: Array) -> Mask:
        problem = self._problem
        direction, room = general_direction(problem.polytope, x, problem.size(x))
        move = min(room, 0.1 * ASIDE[0]) * direction
        near, middle, far = (problem.curves.raw(x + t * move) for t in (0.0, 0.5, 1.0))
        return np.asarray(np.abs(near - 2.0 * middle + far) < 1e-8 * np.abs(far - near))

    @np.errstate(all="ignore")
    def _cut(self, x: Array, wanted: Mask) -> bool:
        """Take the tangents at a point beside x. Each must hold halfway back too, and cut x off."""
        problem = self._problem
        count = self._facets.owners.size
        size = self._problem.size(x)
        for distance in ASIDE:
            if not wanted.any():
                break
            inside = self._aside(x, size, distance)
            raw = problem.curves.raw
            normals = problem.curves.jacobian(inside, size, DIFFERENCE * distance)
            constants = raw(inside) - normals @ inside
            middle = 0.5 * (x + inside)
            true = np.abs(
                constants + normals @ middle - raw(middle)
            ) <= 0.1 * self._margin + 100.0 * EPS * np.abs(raw(x))
            found = wanted & true & (constants + normals @ x - raw(x) < self._hidden(x))
            self._facets.add(
                found.nonzero()[0], normals[found] / problem.scale, constants[found], problem.to_user(size)
            )
            wanted = wanted & ~found
        return self._facets.owners.size > count

    def _aside(self, x: Array, size: Array, distance: float) -> Array:
        """Return a random feasible point, which therefore lies on no kink."""
        stencil = feasible_stencil(self._problem.polytope, x, size, distance)
        count = stencil.ahead.size
        rng = np.random.default_rng(self._facets.owners.size)
        back = (stencil.behind >= distance) & (rng.random(count) < 0.5)
        lengths = np.minimum(np.where(back, stencil.behind, stencil.ahead) / max(count, 1), distance)
        weights = rng.uniform(0.5, 1.0, count) * np.where(back, -lengths, lengths)
        return np.asarray(x + stencil.directions @ weights)
