"""The strong Wolfe conditions."""

import math

import attrs

from lincon.strategies.base import FRACTION, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.interpolation import MAX_TRIALS, between
from lincon.strategies.line_search.line import Line


@attrs.frozen(kw_only=True)
class StrongWolfe(LineSearch):
    """Bracket and zoom until the decrease is sufficient and `|f'(t)| <= flatten * |f'(0)|`.

    The end of the interval is accepted if f still falls there. Source: Nocedal and Wright, Numerical
    Optimization, 2nd edition (2006), section 3.5.

    Attributes:
        decrease: The share of the linear prediction that must be achieved.
        flatten: The share of the first slope that may remain; it must exceed `decrease`.
    """

    decrease: float = attrs.field(default=1e-4, validator=FRACTION)
    flatten: float = attrs.field(default=0.9, validator=FRACTION)

    def __attrs_post_init__(self) -> None:
        if self.flatten <= self.decrease:
            raise ValueError(
                f"No step need meet both conditions: raise flatten above decrease = {self.decrease}."
            )

    def search(self, line: Line, memory: Memory) -> float:
        first = line.slope(0.0)
        t = min(line.initial, line.upper)
        best, other = 0.0, math.inf  # a point that meets the conditions lies between these
        for _ in range(MAX_TRIALS):
            change = line.change(t)
            if change > self.decrease * t * first or change >= line.change(best) or math.isnan(line.slope(t)):
                other = t
            elif abs(line.slope(t)) <= -self.flatten * first or (t == line.upper and line.slope(t) < 0.0):
                return t
            else:
                if (line.slope(t) > 0.0) == (other > t):  # the minimum lies back towards the old best
                    other = best
                best = t
            if abs(other - best) <= max(line.resolution, 1e-6 * best):
                break
            t = min(4.0 * t, line.upper) if other == math.inf else between(line, best, other, 0.05, 0.9)
        return best
