"""Search along a direction without leaving the feasible set."""

import math
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, finite, inner, peak
from lincon.sampling.point import Guess, Point
from lincon.sampling.scaled import ScaledProblem
from lincon.schemes.base import Setup
from lincon.strategies import Line
from lincon.strategies.line_search.line import require_step

CANCELLED = 1e-14
"""What a step leaves of a variable is rounding, and not a small value, below this share."""

_NONE = np.zeros(0, dtype=np.intp)

RATIO_ROUNDING = 1e-9
"""How far the ratio test may miss a step that was computed to end on a constraint."""

RESOLUTION = 4.0 * EPS
"""A smaller relative change of the variables is lost in their rounding."""


@attrs.define(eq=False)
class Move:
    """The outcome of a line search.

    Attributes:
        t: The step, which is 0 if the search gave up.
        blocker: The constraint that the step ended on, or -1.
        samples: The values that were taken, by step.
    """

    t: float
    point: Point
    blocker: int
    samples: Mapping[float, float]


class Ray:
    """The feasible points on a line through a point.

    Args:
        problem: The problem.
        origin: The point at t = 0.
        direction: Any direction but zero.
        held: Tight constraints that the direction runs along.
        both_ways: Whether t may be negative.
        rates: The direction's rates, if they are known.

    Attributes:
        length: The largest change of a variable for t = 1, relative to its size.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        origin: Point,
        direction: Array,
        held: Indices = _NONE,
        *,
        both_ways: bool = False,
        rates: Array | None = None,
    ) -> None:
        self.problem, self.origin, self.direction, self.held = problem, origin, direction, held
        polytope = problem.polytope
        slack = np.where(polytope.equality, np.inf, problem.slack(origin.x))
        slack[held] = np.inf
        self.upper, self.upper_blocker = polytope.room(slack, direction, rates)
        behind, self.lower_blocker = polytope.room(slack, -direction) if both_ways else (0.0, -1)
        self.lower = -behind
        self.length = peak(direction / problem.size(origin.x))
        self._landing = _NONE
        self._slopes: dict[float, float] = {}
        self._points = {0.0: origin}

    def allow_unit_step(self, landing: Indices) -> None:
        """Declare t = 1 feasible whatever the ratio test says, and that it ends on these constraints."""
        self._landing = landing
        if self.upper < 1.0 + RATIO_ROUNDING:
            self.upper = 1.0

    def blocker(self, t: float) -> int:
        """Return the constraint that ends the interval at t, or -1."""
        return self.upper_blocker if t == self.upper else self.lower_blocker if t == self.lower else -1

    def at(self, t: float) -> Point:
        """Evaluate at step t, exactly on any bounds that the point should lie on."""
        if t not in self._points:
            polytope, x = self.problem.polytope, self.origin.x + t * self.direction
            x[np.abs(x) < CANCELLED * np.abs(self.origin.x)] = 0.0
            polytope.snap(x, self._landing if t == 1.0 and self._landing.size else self.held)
            if (blocker := self.blocker(t)) >= 0 and blocker % polytope.count < polytope.n:
                polytope.snap(x, np.array([blocker]))
            self._points[t] = self.problem.at(x)
        return self._points[t]

    def slope(self, t: float) -> float:
        """Return the slope at step t, or NaN where the gradient is not finite."""
        if t not in self._slopes:
            gradient = self.problem.gradient(self.at(t))
            self._slopes[t] = inner(gradient, self.direction) if finite(gradient) else math.nan
        return self._slopes[t]

    def line(self, initial: float = 1.0, slope: float | None = None, curvature: float | None = None) -> Line:
        """Return the view that a line search gets. Without `slope`, it has no slopes at all."""
        # The method's slope leaves out the rounding that large multipliers magnify; so must the later ones.
        rounding = 0.0 if slope is None else self.slope(0.0) - slope
        return Line(
            lambda t: self.at(t).value,
            None if slope is None else lambda t: self.slope(t) - rounding,
            f0=self.origin.value,
            slope0=slope,
            lower=self.lower,
            upper=self.upper,
            initial=initial,
            stride=peak(self.problem.to_user(self.direction)),
            resolution=RESOLUTION / self.length,
            noise=2.0 * self.problem.noise(self.origin),
            curvature=curvature,
            cheap_slopes=self.problem.exact,
        )

    def search(
        self,
        setup: Setup,
        initial: float = 1.0,
        slope: float | None = None,
        curvature: float | None = None,
        guess: Callable[[float], Guess | None] | None = None,
    ) -> Move:
        """Run the line search, and step back until the value is finite; given a `slope`, the gradient too."""
        line = self.line(initial, slope, curvature)
        setup.counts["searches"] += 1
        t = run_search(setup, line)
        if (
            t
            and guess is not None
            and self.problem.known(self.at(t)).gradient is None
            and line.value(t) < math.inf
        ):
            self.problem.suggest(self.at(t), guess(t))
        while t and (line.value(t) == math.inf or (slope is not None and math.isnan(line.slope(t)))):
            t = self._backtrack(line, t)
        return Move(t, self.at(t), self.blocker(t), line.samples)

    def _backtrack(self, line: Line, t: float) -> float:
        while abs(t := 0.5 * t) > line.resolution:
            if line.value(t) < line.f0:
                return t
        return 0.0


def run_search(setup: Setup, line: Line) -> float:
    """Call the line search, and hold it to its contract."""
    search = setup.strategy("line_search")
    step = search.search(line, setup.memory.part("line_search"))
    try:
        t = float(step)
    except (TypeError, ValueError):
        raise TypeError(
            f"{search!r} returned {step!r}. Return the step as a number, or 0 to give up."
        ) from None
    require_step(line, t)
    return t
