"""What searches without slopes have in common."""

import math
from collections.abc import Mapping, Sequence

from lincon.strategies.line_search.line import Line


def opening(line: Line) -> float:
    """Return the first trial: forwards, unless the interval is short there and longer behind."""
    ahead = min(line.initial, line.upper)
    behind = min(line.initial, -line.lower)
    return ahead if ahead >= 0.1 * behind else -behind


def parabola(values: Mapping[float, float], steps: Sequence[float]) -> tuple[float, float]:
    """Fit a parabola at three distinct steps; return its slope at the first, and its curvature."""
    a, b, c = steps
    near = (values[b] - values[a]) / (b - a)
    far = (values[c] - values[a]) / (c - a)
    half = (far - near) / (c - b)
    return near - half * (b - a), 2.0 * half


class Samples:
    """The changes of f that are known along a line, beginning with any that the method has supplied.

    Attributes:
        best: The step with the lowest value. A later one must be clearly lower to take its place.
        noise: The change that means nothing. Where the line has exact slopes, it resolves any change.
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        self.best = 0.0
        self.changes = {0.0: 0.0}
        self.noise = 0.0 if line.slope0 is not None and line.cheap_slopes else line.noise
        for t in [t for t in line.samples if t] or [opening(line)]:
            self.take(t)

    def take(self, t: float, doubt: float = 1.0) -> None:
        """Evaluate at a step. It becomes the best if it is lower by `doubt` times the noise."""
        self.changes[t] = change = self.line.change(t) if t else 0.0
        # However little is gained there, an end of the interval brings in a constraint.
        margin = 0.0 if t in (self.line.lower, self.line.upper) else doubt * self.noise
        if change < self.changes[self.best] - margin:
            self.best = t

    def nearest(self) -> list[float]:
        """Return the steps with finite values, from the best one outwards."""
        steps = [t for t, change in self.changes.items() if change < math.inf]
        return sorted(steps, key=lambda t: abs(t - self.best))

    def neighbour(self, sense: float) -> float | None:
        """Return the next step tried beyond the best one, in the sense of this sign."""
        beyond = [t for t in self.changes if t != self.best and (t > self.best) == (sense > 0.0)]
        return min(beyond, key=lambda t: abs(t - self.best), default=None)

    def clip(self, t: float) -> float:
        """Return the nearest step in the interval."""
        return min(max(t, self.line.lower), self.line.upper)
