"""Search along a direction without leaving the feasible set."""

import math

import numpy as np

from lincon.linalg.arrays import EPS, NO_INDICES, Array, Indices, finite, inner, peak
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.strategies import Line
from lincon.strategies.line_search.line import require_step
from lincon.task.setup import Setup

CANCELLED = 1e-14
"""What a step leaves of a variable is rounding, and not a small value, below this share."""

RATIO_ROUNDING = 1e-9
"""How far the ratio test may miss a step that was computed to end on a constraint."""

RESOLUTION = 4.0 * EPS
"""A smaller relative change of the variables is lost in their rounding."""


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
        held: Indices = NO_INDICES,
        *,
        both_ways: bool = False,
        rates: Array | None = None,
    ) -> None:
        self.problem = problem
        self.origin = origin
        self.direction = direction
        self.held = held
        polytope = problem.polytope
        slack = np.where(polytope.equality, np.inf, problem.slack(origin.x))
        slack[held] = np.inf
        self.upper, self.upper_blocker = polytope.room(slack, direction, rates)
        behind, self.lower_blocker = polytope.room(slack, -direction) if both_ways else (0.0, -1)
        self.lower = -behind
        self.length = peak(direction / problem.size(origin.x))
        self._landing = NO_INDICES
        self._points = {0.0: origin}

    def allow_unit_step(self, landing: Indices) -> None:
        """Declare t = 1 feasible whatever the ratio test says, and that it ends on these constraints."""
        self._landing = landing
        if self.upper < 1.0 + RATIO_ROUNDING:
            self.upper = 1.0

    def at(self, t: float) -> Point:
        """Evaluate at step t, exactly on any bounds that the point should lie on."""
        if t not in self._points:
            polytope = self.problem.polytope
            x = self.origin.x + t * self.direction
            x[np.abs(x) < CANCELLED * np.abs(self.origin.x)] = 0.0
            polytope.snap(x, self._landing if t == 1.0 and self._landing.size else self.held)
            blocker = -1
            if t == self.upper:
                blocker = self.upper_blocker
            elif t == self.lower:
                blocker = self.lower_blocker
            if blocker >= 0 and blocker % polytope.count < polytope.n:
                polytope.snap(x, np.array([blocker]))
            self._points[t] = self.problem.inside(x)
        return self._points[t]

    def slope(self, t: float) -> float:
        """Return the slope at step t, or NaN where the gradient is not finite."""
        gradient = self.problem.gradient(self.at(t))
        return inner(gradient, self.direction) if finite(gradient) else math.nan

    def line(
        self,
        initial: float = 1.0,
        slope: float | None = None,
        curvature: float | None = None,
        blur: float = 0.0,
    ) -> Line:
        """Return what a line search sees: with slopes if given a `slope`, and with more noise by `blur`."""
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
            resolution=RESOLUTION / (self.length or 1.0),
            noise=2.0 * self.problem.noise(self.origin) + blur,
            curvature=curvature,
            cheap_slopes=self.problem.exact,
        )

    def search(self, setup: Setup, initial: float = 1.0, slope: float | None = None) -> float:
        """Run the line search, and step back until the value is finite; given a `slope`, the gradient too."""
        line = self.line(initial, slope)
        t = chosen = run_search(setup, line)
        while t and (
            line.value(t) >= (math.inf if t == chosen else line.f0)
            or (slope is not None and math.isnan(line.slope(t)))
        ):
            t = 0.5 * t if abs(t) > 2.0 * line.resolution else 0.0
        return t


def run_search(setup: Setup, line: Line) -> float:
    """Call the line search, and hold it to its contract."""
    search = setup.parts["line_search"]
    setup.counts["searches"] += 1
    step = search.search(line, setup.memory.part("line_search"))
    try:
        t = float(step)
    except (TypeError, ValueError):
        raise TypeError(
            f"{search!r} returned {step!r}. Return the step as a number, or 0 to give up."
        ) from None
    require_step(line, t)
    return t
