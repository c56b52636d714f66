"""Mehrotra's rule, with a safeguard for problems that are not convex."""

from collections import deque
from typing import ClassVar

import attrs

from lincon.strategies.barrier.base import BarrierRule, BarrierState
from lincon.strategies.base import Memory

REMEMBERED = 4
"""The error must fall below the greatest of this many earlier ones."""

HELD_SHARE = 0.8
"""The share of the gap at which μ is held when it has not."""


@attrs.frozen(kw_only=True)
class Mehrotra(BarrierRule):
    """`μ = gap · (predicted gap / gap)³`, with the corrector.

    Under nonlinear constraints that may get nowhere. So when the error stops falling, μ is held until its
    barrier problem is solved. Sources: Mehrotra, SIAM Journal on Optimization 2 (1992), 575-601; Nocedal,
    Wächter and Waltz, the same journal, 19 (2009), 1674-1693.
    """

    corrects: ClassVar[bool] = True

    def target(self, state: BarrierState, memory: Memory) -> float:
        errors = memory.setdefault("errors", deque(maxlen=REMEMBERED))
        if memory.get("is_held"):
            if not state.is_centred:
                return state.mu
            memory["is_held"] = False
            errors.clear()
        if len(errors) == REMEMBERED and state.error >= max(errors):
            memory["is_held"] = True
            return HELD_SHARE * state.gap
        errors.append(state.error)
        return state.gap and state.gap * min(state.predict() / state.gap, 1.0) ** 3
