"""The default's line search."""

import math

import attrs

from lincon.strategies.base import FRACTION, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.interpolation import MAX_TRIALS, between, slope_at
from lincon.strategies.line_search.line import Line


@attrs.frozen(kw_only=True)
class Frugal(LineSearch):
    """Take the first step that lowers f enough, and go further only while f still falls steeply.

    Where slopes are dear it works from values alone, and so never asks for a gradient.

    Attributes:
        decrease: The share of the linear prediction that must be achieved.
        steep: A step is lengthened if more than this share of the first slope remains.
    """

    decrease: float = attrs.field(default=1e-4, validator=FRACTION)
    steep: float = attrs.field(default=0.95, validator=FRACTION)

    def search(self, line: Line, memory: Memory) -> float:
        first, t = line.slope(0.0), min(line.initial, line.upper)
        if self._lowers(line, t):
            return self._lengthen(line, t)
        for _ in range(MAX_TRIALS):
            t = between(line, 0.0, t, 0.02, 0.7)
            if t <= line.resolution or (-t * first < line.noise and not line.cheap_slopes):
                break
            if self._lowers(line, t):
                return t
        return 0.0

    def _lowers(self, line: Line, t: float) -> bool:
        sufficient = line.change(t) <= self.decrease * t * line.slope(0.0)
        return sufficient and not math.isnan(slope_at(line, t))

    def _lengthen(self, line: Line, t: float) -> float:
        first, steep = line.slope(0.0), self.steep if line.cheap_slopes else 0.5 * self.steep
        for trial in range(MAX_TRIALS):
            remaining = slope_at(line, t) / first
            if t >= line.upper or remaining <= steep:
                break
            # The secant aims at the minimum; trust it more each time that it proves too timid.
            further = min(t / max(1.0 - remaining, 0.1 ** min(trial + 1, 4)), line.upper)
            if line.change(further) >= line.change(t) or not self._lowers(line, further):
                break
            t = further
        return t
