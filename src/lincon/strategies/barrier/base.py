"""The contract of a barrier rule."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import attrs

from lincon.strategies.base import Memory, Part


@attrs.frozen(kw_only=True, eq=False)
class BarrierState:
    """What a rule knows before a step. Products of slacks and multipliers are in the units of f.

    Attributes:
        mu: The barrier parameter of the last step, or the first one.
        gap: The mean product of a slack and its multiplier.
        is_centred: Whether the last step promised so little that the barrier problem of `mu` is solved.
        error: How far the point is from the KKT conditions, beside the first iterate. It is NaN under linear
            constraints alone, where each step lowers the barrier function, and needs no other safeguard.
        predict: `predict()` returns the gap after the longest step that aims at 0. It costs one solve.
    """

    mu: float
    gap: float
    is_centred: bool
    error: float
    predict: Callable[[], float]


@attrs.frozen(kw_only=True)
class BarrierRule(Part):
    """Chooses the barrier parameter μ of each step of `interior`: the product that each pair is to reach.

    The scheme raises it in three cases. It is at least a thousandth of the gap. It rises tenfold after a step
    in which the multipliers were jammed. And if the rule has called `predict`, it is at least the share
    `centring` of the curvature along that step, up to the gap; that setting can be made as small as you like.

    Attributes:
        corrects: Whether a step allows for the product of the predicted changes, as Mehrotra's does.
    """

    corrects: ClassVar[bool] = False

    @abstractmethod
    def target(self, state: BarrierState, memory: Memory) -> float:
        """Return μ, which is finite and at least 0. It must tend to 0 as the barrier problems are solved.

        It is called once for each step, unless there is no inequality.

        Args:
            state: The present iterate.
            memory: A dict that lasts until the final check restarts the scheme.
        """
