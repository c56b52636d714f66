"""A filter globalisation for lincon."""

from typing import ClassVar

import attrs
import numpy as np
from attrs.validators import gt, lt

from lincon.plugins import Registry, hookimpl
from lincon.schemes import Point, Task
from lincon.strategies import Globalisation, Memory, Proposal


@attrs.frozen(kw_only=True)
class Filter(Globalisation):
    """Halve the step until it lowers f or the violation beside each earlier iterate (Fletcher and Leyffer).

    No price weighs the one against the other. A step whose slope outweighs the violation must lower f by
    Armijo's rule, as in the method of Wächter and Biegler; any other puts its origin in the filter.

    Attributes:
        margin: The share of an entry's violation by which a point must beat it.
    """

    searches: ClassVar[bool] = False

    margin: float = attrs.field(default=1e-4, validator=[gt(0.0), lt(1.0)])

    def advance(self, task: Task, proposal: Proposal, initial: float, memory: Memory) -> Point:
        origin, t = proposal.origin, initial
        here = (origin.value, _violation(task, origin))
        entries = memory.setdefault("entries", [(-np.inf, 10.0 * max(1.0, here[1]))])
        while t > proposal.line.resolution:
            trial, descends = proposal.at(t), -t * proposal.slope > here[1]
            if trial.value < np.inf and self._passes(task, trial, entries if descends else [*entries, here]):
                if not descends:
                    entries.append(here)
                if not descends or proposal.line.change(t) <= self.margin * t * proposal.slope:
                    return trial
            t /= 2.0
        return origin

    def _passes(self, task: Task, trial: Point, entries: list[tuple[float, float]]) -> bool:
        violation = _violation(task, trial)
        return all(
            trial.value < value - self.margin * missed or violation < (1.0 - self.margin) * missed
            for value, missed in entries
        )


def _violation(task: Task, point: Point) -> float:
    residuals = task.residuals(point)
    return float(np.abs(np.where(task.equalities, residuals, np.minimum(residuals, 0.0))).sum())


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add the globalisation under the name `filter`."""
    registry.add("globalisation", "filter", Filter)
