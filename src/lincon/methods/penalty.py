"""An exact penalty function, and the arc along which it is searched."""

import math

import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, finite, norm, peak
from lincon.methods.tangents import Tangents
from lincon.problem.landscape import Landscape
from lincon.problem.point import Point
from lincon.strategies import Line

BEND = 0.5
"""An arc ends where its correction would exceed this share of its straight part."""
PASSES = 1
MARGIN = 1.5
DECAY = 0.5
WMODE = 0.5
PULL = 0.5


class Penalty:
    """The merit function `f + price * ‖weights * residuals‖`.

    Attributes:
        weights: They turn the residuals into rough distances, so that the units of the equalities do not matter.
    """

    def __init__(self, count: int) -> None:
        self.weights, self.price, self._floor = np.zeros(count), 0.0, 0.0

    def follow(self, jacobian: Array, residuals: Array, size: Array) -> None:
        """Adapt the weights to a new point."""
        rates = np.maximum(np.linalg.norm(jacobian * size, axis=1), 0.1 * np.abs(residuals))
        known = self.weights > 0.0
        rates[known] = np.maximum(rates[known], WMODE / self.weights[known])
        self.weights = np.divide(1.0, rates, out=np.zeros(rates.size), where=rates > 0.0)
        self._floor = 20.0 * EPS * math.sqrt(rates.size * size.size)

    def distance(self, residuals: Array) -> float:
        """Return the norm of the weighted residuals, less what rounding explains."""
        return max(norm(self.weights * residuals) - self._floor, 0.0) if finite(residuals) else math.inf

    def reprice(self, multipliers: Array, cost: float, gain: float) -> None:
        """Set the price so that a step is worth taking if it raises f by `cost` and gains this much distance."""
        known = self.weights > 0.0
        needed = MARGIN * norm(multipliers[known] / self.weights[known])
        if gain > 0.0:
            needed = max(needed, cost / (PULL * gain))
        self.price = max(needed, DECAY * self.price + (1.0 - DECAY) * needed)

    def value(self, landscape: Landscape, point: Point) -> float:
        """Return the merit of a point, which is inf where any function is undefined."""
        distance = self.distance(landscape.residuals(point)) if point.value < math.inf else math.inf
        return point.value + self.price * distance if distance < math.inf else math.inf


class Arc:
    """The points `x + t step + t² bend` for t up to `end`, which follow the equalities to second order.

    A straight step leaves curved equalities, and the penalty may then reject it however near the solution
    is. The bend costs calls of the equalities, but none of the objective. All the points lie in the triangle
    of three feasible ones, so they keep the bounds and linear constraints.

    Args:
        tangents: The equalities at x, holding the working set.
        step: A move that keeps the bounds and linear constraints.
        landing: The landscape's constraints that the whole step ends on.
        end: The longest part of the step to consider.
    """

    def __init__(self, tangents: Tangents, step: Array, landing: Indices, end: float) -> None:
        self._tangents, self._landscape, self._origin = tangents, tangents.landscape, tangents.point
        self.step, self._landing, self.end = step, landing, end
        self._points = {0.0: self._origin}
        self._length = tangents.length(step)
        while (bend := self._bend(self.end)) is None:
            self.end *= 0.4
        self.bend = bend

    def _bend(self, t: float) -> Array | None:
        """Return the bend that corrects this part of the step, or None if the tangents say little that far."""
        tangents, polytope = self._tangents, self._landscape.polytope
        correction, straight = np.zeros(self.step.size), self._origin.x + t * self.step
        if t * self._length <= 1e-8:
            return correction
        predicted = self._landscape.residuals(self._origin) + t * tangents.jacobian @ self.step
        last = BEND * t * self._length
        for k in range(PASSES):
            error = self._landscape.residuals_at(straight + correction) - predicted
            more = tangents.lift(-error) if finite(error) else None
            if more is None or tangents.length(more) > last:
                if k:
                    break
                return None
            last = 0.5 * tangents.length(more)
            slack = np.where(polytope.equality, np.inf, polytope.slack(straight + correction))
            correction += min(polytope.room(slack, more)[0], 1.0) * more
        return correction / t**2

    def at(self, t: float) -> Point:
        """Evaluate the objective at t."""
        if t not in self._points:
            x = self._origin.x + t * self.step + t * t * self.bend
            if t == 1.0:
                self._landscape.polytope.snap(x, self._landing)
            self._points[t] = self._landscape.at(x)
        return self._points[t]

    def line(self, penalty: Penalty, gain: float) -> Line | None:
        """Return the merit along the arc, or None unless it falls. The whole step predicts this gain of distance."""
        landscape, origin = self._landscape, self._origin
        first = float(landscape.gradient(origin) @ self.step) - penalty.price * gain
        start = penalty.distance(landscape.residuals(origin))

        def slope(t: float) -> float:
            # The distance has a kink where the equalities hold, so take the slope of a parabola through it.
            closing = 2.0 * (penalty.distance(landscape.residuals(self.at(t))) - start) / t + gain
            return (
                float(landscape.gradient(self.at(t)) @ (self.step + 2.0 * t * self.bend))
                + penalty.price * closing
            )

        if not first < 0.0:
            return None
        return Line(
            lambda t: penalty.value(landscape, self.at(t)),
            slope,
            f0=penalty.value(landscape, origin),
            slope0=first,
            upper=self.end,
            initial=self.end,
            resolution=4.0 * EPS / self._length,
            noise=2.0 * landscape.noise(origin),
            cheap_slopes=landscape.exact,
            stride=peak(landscape.to_user(self.step)),
        )
