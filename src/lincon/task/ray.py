"""The feasible points on a line."""

import math
from collections.abc import Callable

import numpy as np

from lincon.lazy import lazy
from lincon.linalg.arrays import EPS, NO_INDICES, Array, Indices, inner, peak
from lincon.problem.evaluation.point import Point
from lincon.strategies import Line

CANCELLED = 1e-14
"""What a step leaves of a variable is rounding, and not a small value, below this share."""

RATIO_ROUNDING = 1e-9
"""How far the ratio test may fall short of a step that was computed to end on a constraint."""

RESOLUTION = 4.0 * EPS
"""A smaller relative change of the variables is lost in their rounding."""


class Ray:
    """The feasible points `origin.x + t * direction`. `Task.ray` makes one.

    Attributes:
        origin: The point at t = 0.
        direction: The move for t = 1.
        length: The largest change of a variable in that move, relative to its size.
    """

    def __init__(
        self,
        origin: Point,
        direction: Array,
        held: Indices = NO_INDICES,
        *,
        both_ways: bool = False,
        landing: Indices | None = None,
    ) -> None:
        self.origin = origin
        self.direction = direction
        self.length = peak(direction / origin.size)
        self._problem = origin.problem
        self._held = held  # the tight constraints that it runs along
        self._both_ways = both_ways
        self._landing = landing  # if given, t = 1 is feasible, and ends on these constraints
        self._points = {0.0: origin}

    @lazy
    def _slack(self) -> Array:
        slack = np.where(self._problem.polytope.equality, np.inf, self.origin.slack)
        slack[self._held] = np.inf
        return slack

    @lazy
    def _ahead(self) -> tuple[float, int]:
        step, blocker = self._problem.polytope.max_step(self._slack, self.direction)
        ends_at_one = self._landing is not None and step < 1.0 + RATIO_ROUNDING
        return 1.0 if ends_at_one else step, blocker

    @lazy
    def _behind(self) -> tuple[float, int]:
        if not self._both_ways:
            return 0.0, -1
        return self._problem.polytope.max_step(self._slack, -self.direction)

    @lazy
    def upper(self) -> float:
        """The greatest feasible t, which may be inf."""
        return self._ahead[0]

    @lazy
    def lower(self) -> float:
        """The least feasible t. It is 0 unless the ray goes both ways."""
        return -self._behind[0]

    @property
    def upper_blocker(self) -> int:
        """The constraint that ends the ray at `upper`, or -1."""
        return self._ahead[1]

    @property
    def lower_blocker(self) -> int:
        """The same at `lower`."""
        return self._behind[1]

    def at(self, t: float) -> Point:
        """Return the point at t, exactly on any bounds that it should lie on. Asking twice costs nothing."""
        if t not in self._points:
            problem = self._problem
            self._points[t] = problem.at(problem.nonlinear.pulled_inside(self._place(t)))
        return self._points[t]

    def _place(self, t: float) -> Array:
        polytope = self._problem.polytope
        x = self.origin.x + t * self.direction
        x[np.abs(x) < CANCELLED * np.abs(self.origin.x)] = 0.0
        if t == 1.0 and self._landing is not None and self._landing.size:
            polytope.snap(x, self._landing)
        else:
            polytope.snap(x, self._held)
        blocker = -1
        if t == self.upper:
            blocker = self.upper_blocker
        elif t == self.lower:
            blocker = self.lower_blocker
        if blocker >= 0 and blocker % polytope.count < polytope.n:
            polytope.snap(x, np.array([blocker]))
        return x

    def slope(self, t: float) -> float:
        """Return the slope of f at t, which is not finite where the gradient is not."""
        self._problem.requests.note()
        return inner(self.at(t).gradient, self.direction)

    def line(
        self,
        initial: float = 1.0,
        slope: float | None = None,
        curvature: float | None = None,
        noise: float = 0.0,
    ) -> Line:
        """Return what a line search sees.

        Args:
            initial: The first step to try.
            slope: That at t = 0. Without it the line has no slopes.
            curvature: The second derivative, if it is known.
            noise: Any noise of the values beside that of f.
        """
        # The method's slope leaves out the rounding that large multipliers magnify; so must the later ones.
        rounding = 0.0 if slope is None else inner(self.origin.gradient, self.direction) - slope
        return Line(
            lambda t: self.at(t).value,
            None if slope is None else lambda t: self.slope(t) - rounding,
            f0=self.origin.value,
            slope0=slope,
            lower=self.lower,
            upper=self.upper,
            initial=initial,
            stride=peak(self._problem.space.to_user(self.direction)),
            resolution=RESOLUTION / (self.length or 1.0),
            noise=2.0 * self.origin.noise + noise,
            curvature=curvature,
            cheap_slopes=self._problem.has_gradient,
        )

    def search(
        self, search_line: Callable[[Line], float], initial: float = 1.0, slope: float | None = None
    ) -> float:
        """Run `task.search_line`. Halve its step until the value is finite, and given a `slope`, that too."""
        line = self.line(initial, slope)
        t = search_line(line)
        highest = math.inf  # a step that the search did not choose must also lower f
        while t and (line.value(t) >= highest or (slope is not None and math.isnan(line.slope(t)))):
            t = 0.5 * t if abs(t) > 2.0 * line.resolution else 0.0
            highest = line.f0
        return t
