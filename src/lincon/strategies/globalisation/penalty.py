"""The merit function that weighs the objective against the nonlinear constraints."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, norm, sizes
from lincon.strategies.base import Memory
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

MARGIN = 1.2
"""A price must exceed its multiplier for the penalty to be least at the solution alone."""

LEAST = 0.1
"""Each price is at least this share of the multiplier that would balance the whole gradient.

Otherwise a step could leave an inactive constraint far behind for nothing."""


class Penalty:
    """The exact penalty `f + prices @ |misses|` along one step, with Powell's price for each constraint.

    No price is below its multiplier, which makes the step a descent. One that is above comes halfway down.

    Attributes:
        closing: How much the step lowers the priced misses, if the constraints follow their tangents.
        noise: The change of the merit that rounding or noise could explain.
    """

    @np.errstate(all="ignore")
    def __init__(self, task: "Task", proposal: Proposal, memory: Memory) -> None:
        self._task = task
        origin = proposal.origin
        size = sizes(proposal.origin.x)
        rates = np.hypot.reduce(task.jacobian(origin) * size, axis=1) + np.abs(task.residuals(origin))
        least = LEAST * norm(task.gradient(origin) * size) / np.where(rates > 0.0, rates, np.inf)
        needed = np.maximum(MARGIN * np.abs(proposal.multipliers), least)
        self._prices = memory["prices"] = np.maximum(needed, 0.5 * (needed + memory.get("prices", needed)))
        self.closing = self.cost(origin) - self._priced(proposal.residuals)
        rounding = EPS * float(self._prices @ np.abs(task.jacobian(origin)) @ np.abs(origin.x))
        self.noise = proposal.line.noise + 4.0 * rounding

    @np.errstate(over="ignore")
    def _priced(self, residuals: Array) -> float:
        misses = np.where(self._task.equalities, residuals, np.minimum(residuals, 0.0))
        return float(self._prices @ np.abs(misses)) if finite(residuals) else math.inf

    def cost(self, point: Point) -> float:
        """Return the priced misses at a point; inf where any function is undefined."""
        return self._priced(self._task.residuals(point)) if point.value < math.inf else math.inf

    def value(self, point: Point) -> float:
        """Return the merit of a point."""
        return point.value + self.cost(point)
