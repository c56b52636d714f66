"""Armijo's rule."""

import attrs

from lincon.strategies.base import FRACTION, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.line import Line


@attrs.frozen(kw_only=True)
class Backtracking(LineSearch):
    """Shrink the first step until `f(t) - f(0) <= decrease * t * f'(0)`.

    It never lengthens a step. Source: Armijo, Pacific Journal of Mathematics 16 (1966), 1-3.

    Attributes:
        shrink: The factor between one trial and the next.
        decrease: The share of the linear prediction that must be achieved.
    """

    shrink: float = attrs.field(default=0.5, validator=FRACTION)
    decrease: float = attrs.field(default=1e-4, validator=FRACTION)

    def search(self, line: Line, memory: Memory) -> float:
        t = min(line.initial, line.upper)
        while line.change(t) > self.decrease * t * line.slope(0.0):
            t *= self.shrink
            if t <= line.resolution:
                return 0.0
        return t
