"""Lukšan's line search."""

import math

import attrs

from lincon.strategies.base import Memory, number
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.interpolation import MAX_TRIALS, between
from lincon.strategies.line_search.line import Line


@attrs.frozen(kw_only=True)
class SafeguardedCubic(LineSearch):
    """Goldstein's conditions, met by expanding fourfold and then interpolating cubics.

    It accepts t when `f(t) - f(0)` lies between `(1 - margin) t f'(0)` and `margin t f'(0)`, or is below
    the latter at the end of the interval. Source: Lukšan (1982), Note 2 to Algorithm 5.1; the factor of
    expansion and the safeguards of the interpolation are ours.

    Attributes:
        margin: The paper's ε₄.
        lowest: A lower bound on f, if one is known. It shortens the first trial, as in the paper.
    """

    margin: float = attrs.field(default=1e-2, validator=number(lambda v: 0.0 < v < 0.5, "between 0 and 0.5"))
    lowest: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(number(lambda _: True, "or None"))
    )

    def search(self, line: Line, memory: Memory) -> float:
        slope = line.slope(0.0)
        t = min(line.initial, line.upper)
        if self.lowest is not None and self.lowest < line.f0:
            t = min(t, 4.0 * (self.lowest - line.f0) / slope)
        short = 0.0
        long = None
        width = math.inf
        for _ in range(MAX_TRIALS):
            change = line.change(t)
            if change > self.margin * t * slope:
                long = t
            elif t == line.upper or change >= (1.0 - self.margin) * t * slope:
                return t
            else:
                short = t
            if long is None:
                t = min(4.0 * t, line.upper)
            elif long - short <= max(line.resolution, 1e-3 * short):
                break
            else:  # bisect when the last cubic has hardly narrowed the bracket
                t = (
                    0.5 * (short + long)
                    if long - short > 0.95 * width
                    else between(line, short, long, 0.01, 0.9)
                )
                width = long - short
        return short
