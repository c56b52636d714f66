"""Globalisation by a line search."""

from typing import TYPE_CHECKING

import attrs

from lincon.linalg.arrays import inner
from lincon.strategies.base import Memory
from lincon.strategies.globalisation.base import Globalisation
from lincon.strategies.globalisation.correction import corrected
from lincon.strategies.globalisation.penalty import Penalty
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task


@attrs.frozen(kw_only=True)
class MeritSearch(Globalisation):
    """Run the line search: on f along the step, or under nonlinear constraints on an exact penalty.

    There it follows the arc `x + t step + t² correction`, which ends at the step's second-order correction.
    The arc lies in a triangle of feasible points, so it keeps the bounds and linear constraints.
    """

    def advance(self, task: "Task", proposal: Proposal, initial: float, memory: Memory) -> Point:
        if task.equalities.size:
            return _along_an_arc(task, proposal, initial, memory)
        line = proposal.line if initial == 1.0 else attrs.evolve(proposal.line, initial=initial)
        return proposal.at(task.search_line(line) if proposal.slope < 0.0 else 0.0)


def _along_an_arc(task: "Task", proposal: Proposal, initial: float, memory: Memory) -> Point:
    origin = proposal.origin
    penalty = Penalty(task, proposal, memory)
    second = corrected(task, proposal, memory)
    correction = second.step - proposal.step
    slope = proposal.slope - penalty.closing

    points = {0.0: origin}

    def at(t: float) -> Point:
        if t not in points:
            x = origin.x + t * (proposal.step + t * correction)
            points[t] = second.at(t) if t == 1.0 else task.evaluate(x)
        return points[t]

    def slope_at(t: float) -> float:
        velocity = proposal.step + 2.0 * t * correction
        return inner(task.gradient(at(t)), velocity) + penalty.slope(at(t), velocity)

    line = attrs.evolve(
        proposal.line,
        value=lambda t: penalty.value(at(t)),
        slope=slope_at,
        f0=penalty.value(origin),
        slope0=slope,
        upper=min(1.0, 10.0 * initial),
        initial=initial,
        noise=penalty.noise,
    )
    return at(task.search_line(line) if -float("inf") < slope < 0.0 else 0.0)
