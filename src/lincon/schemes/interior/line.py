"""The barrier function along a step."""

import math

import numpy as np

from lincon.linalg.arrays import finite, inner, peak
from lincon.linalg.interior.barrier import Barrier, Direction
from lincon.linalg.interior.program import APPROACH
from lincon.schemes.contract import Point, Task
from lincon.strategies import Line
from lincon.task.ray import RESOLUTION

LONGEST = 10.0
"""The longest first trial, relative to the size of the variables."""


class BarrierLine:
    """`f + t tilt − mu Σ log(slacks)` on the points `x + t * step`, less the value of the sum at x.

    Attributes:
        length: The largest change of a variable for t = 1, relative to its size.
    """

    def __init__(
        self, task: Task, barrier: Barrier, origin: Point, step: Direction, mu: float, tilt: float
    ) -> None:
        self._task = task
        self._barrier = barrier
        self._origin = origin
        self._mu = mu
        self._tilt = tilt
        self._move = step.u[: origin.x.size]
        self._rates = step.slacks / barrier.slacks
        self.length = peak(self._move / np.maximum(np.abs(origin.x), 1.0))
        self._points = {0.0: origin}

    def was_cut(self, t: float) -> bool:
        """Tell whether a step well beyond t was tried."""
        return max(self._points) > 2.0 * t

    def at(self, t: float) -> Point:
        """Evaluate the objective at step t."""
        if t not in self._points:
            n, barrier = self._move.size, self._barrier
            x = np.minimum(np.maximum(self._origin.x + t * self._move, barrier.low[:n]), barrier.high[:n])
            self._points[t] = self._task.evaluate(x)
        return self._points[t]

    def search(self, slope: float) -> float:
        """Search, given the slope at 0 free of rounding; return a step with finite values, or 0."""
        fastest = -float(self._rates.min(initial=0.0))
        rounding = self._slope(0.0) - slope
        line = Line(
            lambda t: self.at(t).value + t * self._tilt - self._mu * float(np.log1p(t * self._rates).sum()),
            lambda t: self._slope(t) - rounding,
            f0=self._origin.value,
            slope0=slope,
            upper=APPROACH / fastest if fastest > 0.0 else math.inf,
            initial=min(1.0, LONGEST / self.length),
            stride=peak(self._task.scale * self._move),
            resolution=RESOLUTION / self.length,
            noise=2.0 * self._task.noise(self._origin) + abs(rounding),
            cheap_slopes=self._task.has_gradient,
        )
        t = self._task.search_line(line)
        while t and math.isnan(line.slope(t)):
            t = 0.5 * t if t > line.resolution else 0.0
        return t

    def _slope(self, t: float) -> float:
        gradient = self._task.gradient(self.at(t))
        pushed = self._mu * float(np.sum(self._rates / (1.0 + t * self._rates)))
        return inner(gradient, self._move) + self._tilt - pushed if finite(gradient) else math.nan
