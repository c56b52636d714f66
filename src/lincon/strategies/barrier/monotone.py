"""The rule of Fiacco and McCormick."""

import attrs

from lincon.strategies.barrier.base import BarrierRule, BarrierState
from lincon.strategies.base import FRACTION, Memory


@attrs.frozen(kw_only=True)
class Monotone(BarrierRule):
    """Keep μ until its barrier problem is solved, and then shrink it.

    Attributes:
        shrink: The factor on μ.
    """

    shrink: float = attrs.field(default=0.2, validator=FRACTION)

    def target(self, state: BarrierState, memory: Memory) -> float:
        return self.shrink * state.mu if state.is_centred else state.mu
