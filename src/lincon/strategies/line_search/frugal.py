"""The default's line search."""

import math

import attrs

from lincon.strategies.base import FRACTION, POSITIVE, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.interpolation import MAX_TRIALS, between, lowest_by_values, slope_at
from lincon.strategies.line_search.line import Line

POLISH = 0.02

POLISHES = 2
"""The most values that one search spends on a step that is good enough already."""

POLISH_RANGE = 0.2, 4.0
"""How far such a value may lie from that step, as a factor."""

FIRST_DECREASE = 0.2
"""The default of `first_decrease`. A parabola that gains only a fifth of its slope's promise ends by climbing
at over half that slope."""

CLIMBING = 0.1
"""The share of the first slope beyond which f climbs at the end of a step."""


@attrs.frozen(kw_only=True)
class Frugal(LineSearch):
    """Take the first step that lowers f enough, and go further only while f still falls steeply.

    Where slopes are dear it works from values alone, and so never asks for a gradient.

    Attributes:
        decrease: The share of the linear prediction that must be achieved.
        steep: A step is lengthened if more than this share of the first slope remains.
        polish: Where slopes are dear, one more value costs little beside the next gradient. It is taken if
            interpolation promises this share of the gain over again. Infinity turns that off.
        first_decrease: Stands for `decrease` in the first search of a run, unless f climbs at the trial. The
            first step is a guess, and one that gains so little may have leapt over the minimum to a plateau.
    """

    decrease: float = attrs.field(default=1e-4, validator=FRACTION)
    steep: float = attrs.field(default=0.95, validator=FRACTION)
    polish: float = attrs.field(default=POLISH, validator=POSITIVE)
    first_decrease: float = attrs.field(default=FIRST_DECREASE, validator=FRACTION)

    def search(self, line: Line, memory: Memory) -> float:
        first = line.slope(0.0)
        t = min(line.initial, line.upper)
        guessed = "searched" not in memory
        memory["searched"] = True
        if self._lowers(line, t) and not (guessed and self._has_leapt(line, t)):
            return self._polished(line, self._lengthen(line, t))
        for _ in range(MAX_TRIALS):
            t = between(line, 0.0, t, 0.02, 0.7)
            if t <= line.resolution or (-t * first < line.noise and not line.cheap_slopes):
                break
            if self._lowers(line, t) and not (guessed and self._has_leapt(line, t)):
                return self._polished(line, t)
        # Where no step gains its share, as at a kink, the lowest will do.
        return min((t for t in line.samples if t and self._lowers(line, t)), key=line.change, default=0.0)

    def _has_leapt(self, line: Line, t: float) -> bool:
        """Tell whether a step gains little of what its slope predicted, though it ends on no rise."""
        if line.change(t) <= self.first_decrease * t * line.slope(0.0) + line.noise:
            return False
        return not (line.cheap_slopes and line.slope(t) > -CLIMBING * line.slope(0.0))

    def _polished(self, line: Line, t: float) -> float:
        for _ in range(0 if line.cheap_slopes else POLISHES):
            trial, change = lowest_by_values(line, t, POLISH_RANGE)
            if not line.change(t) - change > max(-self.polish * line.change(t), 3.0 * line.noise):
                break
            if not line.change(trial) < line.change(t):
                break
            t = trial
        return t

    def _lowers(self, line: Line, t: float) -> bool:
        sufficient = line.change(t) <= self.decrease * t * line.slope(0.0)
        return sufficient and not math.isnan(slope_at(line, t))

    def _lengthen(self, line: Line, t: float) -> float:
        first = line.slope(0.0)
        steep = self.steep if line.cheap_slopes else 0.5 * self.steep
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
