"""The merit function that weighs the objective against the nonlinear constraints."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, inner, norm, sizes
from lincon.strategies.base import Memory
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

MARGIN = 1.2
"""A weight must exceed its multiplier for the penalty to be least at the solution alone."""

LEAST = 0.1
"""Each weight is at least this share of the multiplier that would balance the whole gradient.

Otherwise a step could leave an inactive constraint far behind for nothing."""


class Penalty:
    """The exact penalty `f + weights @ |violations|` along one step, with Powell's weights.

    No weight is below its multiplier, which makes the step a descent. One that is above comes halfway down.

    Attributes:
        closing: How much the step lowers the weighted violations, if the constraints follow their tangents.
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
        self._weights = memory["weights"] = np.maximum(needed, 0.5 * (needed + memory.get("weights", needed)))
        self.closing = self.cost(origin) - self._weighted_violation(proposal.residuals)
        rounding = EPS * float(self._weights @ np.abs(task.jacobian(origin)) @ np.abs(origin.x))
        self.noise = proposal.line.noise + 4.0 * rounding

    def _weighted_violation(self, residuals: Array) -> float:
        violations = np.where(self._task.equalities, residuals, np.minimum(residuals, 0.0))
        if not residuals.size:
            return 0.0
        return inner(self._weights, np.abs(violations)) if finite(residuals) else math.inf

    def cost(self, point: Point) -> float:
        """Return the weighted violations at a point; inf where any function is undefined."""
        return self._weighted_violation(self._task.residuals(point)) if point.value < math.inf else math.inf

    def slope(self, point: Point, direction: Array) -> float:
        """Return the derivative of `cost` along a direction. A constraint that holds exactly adds nothing."""
        residuals = self._task.residuals(point)
        signs = np.where(self._task.equalities | (residuals < 0.0), np.sign(residuals), 0.0)
        return inner(self._weights * signs, self._task.jacobian(point) @ direction)

    def value(self, point: Point) -> float:
        """Return the merit of a point."""
        return point.value + self.cost(point)
