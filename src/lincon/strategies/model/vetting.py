"""The one test of whether a Hessian that the user gave is wrong."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.linalg.arrays import EPS, Array, norm, peak, sizes
from lincon.strategies.proposal import Point

if TYPE_CHECKING:
    from lincon.task.task import Task

MOST_MISMATCH = 0.3
"""The share of a change of the gradient that the Hessian may fail to explain."""

PROBE_SHARE = 1e-3
"""The share of a step over which f is taken to be quadratic, however far from that it is over the whole."""

ROUNDING_OF_PRODUCT = 1e-9
"""The share of the Hessian's entries that is put down to rounding."""


class HessianTest:
    """Holds `H s` against the change y of the gradient over each step s.

    A true Hessian fails that where f is far from quadratic. So a failure only raises a doubt, and the 2nd,
    4th, 8th, … doubt is settled by the same test over a short step, which costs one evaluation.

    Attributes:
        is_trusted: Whether the Hessian has passed every short step so far.
    """

    def __init__(self) -> None:
        self.is_trusted = True
        self._doubts = 0

    @np.errstate(all="ignore")  # a wrong Hessian may be anywhere in its range
    def passes(
        self, task: "Task", hessian: Any, point: Point, other: Point, gradient: Callable[[Point], Array]
    ) -> bool:
        """Tell whether a Hessian explains how a gradient changes from one point to another."""
        size = sizes(point.x)
        s = other.x - point.x
        seen = size * (gradient(other) - gradient(point))
        predicted = size * (hessian @ s)
        errors = task.gradient_error(point) + task.gradient_error(other)
        errors = errors + math.sqrt(EPS) * np.abs(task.gradient(point))
        allowed = MOST_MISMATCH * max(norm(seen), norm(predicted)) + 4.0 * norm(errors * size)
        allowed += ROUNDING_OF_PRODUCT * norm(predicted) / (peak(s / size) or 1.0)
        return not norm(seen - predicted) > allowed

    def doubt(self, at_once: bool = False) -> bool:
        """Note a doubt, and tell whether to settle it now. The first never is."""
        self._doubts += 1
        return self._doubts > 1 and (at_once or self._doubts.bit_count() == 1)

    def settle(
        self, task: "Task", hessian: Any, point: Point, step: Array, gradient: Callable[[Point], Array]
    ) -> None:
        """Give up the Hessian at a point, unless it passes over a small share of a feasible step."""
        if not self.passes(task, hessian, point, task.evaluate(point.x + PROBE_SHARE * step), gradient):
            self.abandon(task)

    def follow(
        self, task: "Task", hessian: Any, before: Point, after: Point, gradient: Callable[[Point], Array]
    ) -> None:
        """Test the Hessian at the start of a step against that step."""
        if not self.passes(task, hessian, before, after, gradient) and self.doubt():
            self.settle(task, hessian, before, after.x - before.x, gradient)

    def abandon(self, task: "Task") -> None:
        """Do without the Hessian from now on."""
        if self.is_trusted:
            task.counts["abandoned_hessians"] += 1
        self.is_trusted = False
