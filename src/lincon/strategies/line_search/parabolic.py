"""A frugal search by values alone."""

import math
from typing import ClassVar

import attrs

from lincon.strategies.base import FRACTION, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.interpolation import MAX_TRIALS
from lincon.strategies.line_search.line import Line
from lincon.strategies.line_search.samples import Samples, parabola

PATIENCE = 12
"""The trials after which a bracketed minimum is refined no further."""


@attrs.frozen(kw_only=True)
class Parabolic(LineSearch):
    """Go to the vertex of the parabola through the best point and the two nearest to it, until it settles.

    A known curvature κ stands in for the third point: one trial at h gives the vertex
    `h/2 - (f(h) - f(0)) / (κ h)`, so a search on a quadratic costs two values. So does a known first slope.

    Attributes:
        accuracy: It stops when the vertex is within this share of the best step.
    """

    needs_slope: ClassVar[bool] = False

    accuracy: float = attrs.field(default=0.02, validator=FRACTION)

    def search(self, line: Line, memory: Memory) -> float:
        samples = Samples(line)
        for trial in range(MAX_TRIALS):
            t = self._next_trial(samples)
            if t is None or min(abs(t - known) for known in samples.changes) <= line.resolution:
                break
            bracketed = min(samples.changes) <= t <= max(samples.changes)
            if trial >= PATIENCE and bracketed and (samples.best or line.slope0 is None):
                break
            samples.take(t)
        return samples.best

    def _next_trial(self, samples: Samples) -> float | None:
        line = samples.line
        best = samples.best
        steps = samples.nearest()
        if len(steps) == 1:
            return _around_the_undefined(samples)
        slope, curvature = _model(samples, steps)
        t = _towards_the_vertex(samples, steps, slope, curvature or 0.0)
        if curvature is None:  # two values cannot rule out a dip between them
            return t if t != best and slope else 0.5 * (best + steps[1])
        # A search that has tried a vertex in vain is at the minimum, as far as its first step can tell.
        in_vain = len(steps) > 3 and line.slope0 is None
        settled = self.accuracy * (abs(best) or (self.accuracy * line.initial if in_vain else 0.0))
        gain = -0.5 * slope * (t - best)
        return t if gain > samples.noise and abs(t - best) > settled else None


def _model(samples: Samples, steps: list[float]) -> tuple[float, float | None]:
    """Return the slope at the best step, and the curvature if anything tells it."""
    line = samples.line
    best = steps[0]
    other = steps[1]
    secant = (samples.changes[other] - samples.changes[best]) / (other - best)
    if line.slope0 is not None and (not best or len(steps) == 2):
        curvature = 2.0 * (secant - line.slope0) / (best + other)
        return line.slope0 + curvature * best, curvature
    if len(steps) > 2:
        return parabola(samples.changes, steps[:3])
    return secant - 0.5 * (line.curvature or 0.0) * (other - best), line.curvature


def _towards_the_vertex(samples: Samples, steps: list[float], slope: float, curvature: float) -> float:
    """Go downhill from the best step, but not past its neighbour, nor far beyond the steps tried."""
    best = samples.best
    sense = -math.copysign(1.0, slope)
    distance = abs(slope) / curvature if curvature > 0.0 else math.inf
    neighbour = samples.neighbour(sense)
    if neighbour is not None:
        gap = abs(neighbour - best)
        # With a sure descent, a huge value must not shrink the step to nothing.
        least = 0.01 * gap if samples.line.slope0 is not None and not best else 0.0
        return best + sense * min(max(distance, least), 0.5 * gap)
    stride = (1.0, 4.0) if distance == math.inf else (4.0, 30.0)
    return samples.clip(best + sense * min(distance, stride[len(steps) > 2] * (max(steps) - min(steps))))


def _around_the_undefined(samples: Samples) -> float:
    """With no finite value but the first, try the other side, and then ever nearer."""
    nearest = min((t for t in samples.changes if t), key=abs, default=0.0)
    mirrored = samples.clip(-nearest)
    return mirrored if mirrored and mirrored not in samples.changes else 0.1 * nearest
