"""The second-order correction of a step, from the curvature that the constraints have shown."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lincon.linalg.arrays import finite, norm, sizes
from lincon.strategies.base import Memory
from lincon.strategies.proposal import Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

REMEMBERED = 8
"""How many iterates lend their Jacobians."""

DEPENDENT = 1e-3
"""The angle below which the moves to them count as dependent."""


@np.errstate(all="ignore")  # a bend that overflows is not followed
def corrected(task: "Task", proposal: Proposal, memory: Memory, radius: float = math.inf) -> Proposal:
    """Solve again, allowing for the bend that the last Jacobians foretell; unless it is over half the step.

    A straight step leaves curved constraints, and a penalty may then refuse it however near the solution is
    (the Maratos effect). The correction changes the bend in its turn, so it is made three times. It costs no
    evaluation.
    """
    origin = proposal.origin
    second = proposal
    size = sizes(proposal.origin.x)
    past = [point for point in memory.get("past", []) if point is not origin][-REMEMBERED:]
    memory["past"] = [*past, origin]
    moves = np.array([(point.x - origin.x) / size for point in past])
    lengths = np.array([norm(move) or 1.0 for move in moves])
    turns = np.array([task.jacobian(point) - task.jacobian(origin) for point in past])
    for _ in range(3 if turns.size else 0):
        shares = np.linalg.lstsq(moves.T / lengths, second.step / size, rcond=DEPENDENT)[0] / lengths
        # Exact for quadratics, but for the square of the part of the step that the moves do not span.
        departure = np.tensordot(shares, turns, 1) @ (second.step - 0.5 * shares @ moves * size)
        if not finite(departure):
            break
        third = task.subproblem(origin, proposal.hessian, radius, task.residuals(origin) + departure)
        if not norm((third.step - proposal.step) / size) < 0.5 * norm(proposal.step / size):
            break
        second = third
    return second
