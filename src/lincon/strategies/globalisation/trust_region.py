"""Globalisation by a trust region."""

import math
from typing import TYPE_CHECKING, ClassVar

import attrs

from lincon.linalg.arrays import EPS
from lincon.strategies.base import FRACTION, Memory
from lincon.strategies.globalisation.base import Globalisation
from lincon.strategies.globalisation.correction import corrected
from lincon.strategies.globalisation.penalty import Penalty
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

GOOD = 0.75
"""A step that gains this share of the model's promise lets the region grow."""


@attrs.frozen(kw_only=True)
class TrustRegion(Globalisation):
    """Solve the subproblem within a box, which shrinks until the step gains a share of what it promises.

    Under nonlinear constraints the gain is that of an exact penalty, and the step has its second-order
    correction. Source: Nocedal and Wright, Numerical Optimization, 2nd edition (2006), 18.5.

    Attributes:
        accept: The least share of the promised gain.
    """

    searches: ClassVar[bool] = False

    accept: float = attrs.field(default=1e-4, validator=FRACTION)

    def advance(self, task: "Task", proposal: Proposal, initial: float, memory: Memory) -> Point:
        origin = proposal.origin
        radius = initial * proposal.length
        if not proposal.is_whole:
            radius = memory.get("radius", radius)
        model = proposal.model
        while radius > EPS:
            # Within a radius the model need not be convex, so the subproblem is handed it as it is.
            if proposal.length > radius or proposal.hessian is not model:
                proposal = task.subproblem(origin, model, radius)
            penalty = Penalty(task, proposal, memory)
            promised = penalty.closing - proposal.slope - 0.5 * proposal.curvature
            if proposal.is_whole and not task.equalities.size:
                promised = -0.5 * proposal.slope  # the model has corrected it for terms beyond the quadratic
            if not 0.0 < promised < math.inf:
                break
            trial = corrected(task, proposal, memory, radius).at(1.0)
            # Where noise hides the gain, the step is taken on trust.
            share = (penalty.value(origin) - penalty.value(trial) + penalty.noise) / promised
            if share > self.accept:
                poor = share < 1.0 - GOOD
                reach = (4.0 if share > GOOD else 1.0) * proposal.length
                memory["radius"] = 0.5 * reach if poor else max(radius, reach)
                return trial
            radius = min(proposal.length, radius) / 4.0
        return origin
