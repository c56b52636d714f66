"""A nonmonotone line search for lincon."""

from collections import deque
from typing import Any, ClassVar

import attrs
from attrs.validators import ge, gt, instance_of, lt

from lincon.plugins import Registry, hookimpl
from lincon.strategies import Line, LineSearch


@attrs.frozen(kw_only=True)
class Nonmonotone(LineSearch):
    """Backtrack until f is below the highest of its last few values (Grippo, Lampariello and Lucidi).

    It accepts t when `f(t) <= max(recent values) + decrease * t * f'(0)`. Letting f rise for a while keeps
    more full quasi-Newton steps in a curved valley.

    Attributes:
        window: How many values to look back on. With 1 this is Armijo's rule.
        shrink: The factor between one trial and the next.
        decrease: The share of the linear prediction that must be achieved.
    """

    descends: ClassVar[bool] = False

    window: int = attrs.field(default=5, validator=[instance_of(int), ge(1)])
    shrink: float = attrs.field(default=0.5, validator=[gt(0.0), lt(1.0)])
    decrease: float = attrs.field(default=1e-4, validator=[gt(0.0), lt(1.0)])

    def search(self, line: Line, memory: dict[str, Any]) -> float:
        recent = memory.setdefault("recent", deque(maxlen=self.window))
        recent.append(line.f0)
        allowance = max(recent) - line.f0
        t = min(line.initial, line.upper)
        while line.change(t) > allowance + self.decrease * t * line.slope(0.0):
            t *= self.shrink
            if t <= line.resolution:
                return 0.0
        return t


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add the search under the name `nonmonotone`."""
    registry.add("line_search", "nonmonotone", Nonmonotone)
