"""The default's estimator."""

from typing import TYPE_CHECKING

import attrs

from lincon.strategies.base import Memory
from lincon.strategies.gradient.base import Estimate, GradientEstimator
from lincon.strategies.proposal import Point

if TYPE_CHECKING:
    from lincon.task.task import Task


@attrs.frozen(kw_only=True)
class Differences(GradientEstimator):
    """Feasible differences, with steps that balance the measured noise against truncation.

    They are forward, and turn central once those have run out.
    """

    def estimate(self, task: "Task", point: Point, memory: Memory) -> Estimate:
        return task.differences(point)
