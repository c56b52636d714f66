"""No search at all."""

import math
from typing import ClassVar

import attrs

from lincon.strategies.base import POSITIVE, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.line import Line
from lincon.strategies.line_search.trial_sequence import capped_step, shortened


@attrs.frozen(kw_only=True)
class FullStep(LineSearch):
    """Take the step that the method suggests, uphill or not, and shorten it only where f is undefined.

    This is Karabalis's method as printed, which has no step control and converges only from near a solution.

    Attributes:
        cap: The most that one step may change a variable.
    """

    needs_slope: ClassVar[bool] = False
    minimises: ClassVar[bool] = False
    descends: ClassVar[bool] = False

    cap: float = attrs.field(default=math.inf, validator=POSITIVE)

    def search(self, line: Line, memory: Memory) -> float:
        return shortened(line, capped_step(line, self.cap), lambda t: line.value(t) < math.inf)
