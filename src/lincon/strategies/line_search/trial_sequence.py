"""The step control of Kwakernaak and Strijbos."""

import math
from collections.abc import Callable
from typing import ClassVar

import attrs

from lincon.strategies.base import POSITIVE, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.line import Line

_SHARES = (1.0, 0.3, 0.09, -0.3)


@attrs.frozen(kw_only=True)
class TrialSequence(LineSearch):
    """Take the first of `t₀, 0.3 t₀, 0.09 t₀, −0.3 t₀` that lowers the function, where t₀ is the capped step.

    If none does, it gives up. On a line that allows forward steps only, it goes on shrinking instead of
    turning back. Source: Kwakernaak and Strijbos (1972).

    Attributes:
        cap: The most that one step may change a variable.
    """

    needs_slope: ClassVar[bool] = False
    minimises: ClassVar[bool] = False

    cap: float = attrs.field(default=math.inf, validator=POSITIVE)

    def search(self, line: Line, memory: Memory) -> float:
        first = capped_step(line, self.cap)
        if line.lower == 0.0:
            return shortened(line, first, lambda t: line.change(t) < 0.0)
        trials = (max(share * first, line.lower) for share in _SHARES)
        return next((t for t in trials if line.change(t) < 0.0), 0.0)


def capped_step(line: Line, cap: float) -> float:
    """Return the suggested step, cut to the interval, and to changing no variable by more than `cap`."""
    return min(line.initial, line.upper, cap / line.stride if line.stride else math.inf)


def shortened(line: Line, t: float, accepts: Callable[[float], bool]) -> float:
    """Return the first of t, 0.3 t, 0.09 t and so on that is accepted, or 0."""
    while not accepts(t):
        t = 0.3 * t
        if t <= line.resolution:
            return 0.0
    return t
