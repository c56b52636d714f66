"""The second-order correction of a step, from the curvature that the constraints have shown."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from lincon.linalg.arrays import Array, finite, norm, sizes
from lincon.strategies.base import Memory
from lincon.strategies.proposal import Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

REMEMBERED = 8
"""How many iterates lend their Jacobians."""

CORRECTIONS = 3
"""How often the correction is made. Each changes the second-order term in its turn."""

DEPENDENT = 1e-3
"""The angle below which the moves to them count as dependent."""


@np.errstate(all="ignore")  # a correction that overflows is not followed
def corrected(task: "Task", proposal: Proposal, memory: Memory, radius: float = math.inf) -> Proposal:
    """Solve again with the constraints' second-order terms, unless that changes the step by half.

    A straight step leaves curved constraints, and a penalty may then refuse it however near the solution is
    (the Maratos effect). The terms are predicted from the Jacobians of the last iterates, at no evaluation.
    """
    origin = proposal.origin
    second = proposal
    size = sizes(proposal.origin.x)
    past = [point for point in memory.get("past", []) if point is not origin][-REMEMBERED:]
    memory["past"] = [*past, origin]
    if not (past and task.equalities.size):
        return proposal
    moves = (np.array([point.x for point in past]) - origin.x) / size
    lengths = np.hypot.reduce(moves, axis=1)
    lengths[lengths == 0.0] = 1.0
    jacobian_changes = np.array([task.jacobian(point) for point in past]) - task.jacobian(origin)
    to_shares = _pseudo_inverse(moves.T / lengths) / lengths[:, None]
    for _ in range(CORRECTIONS):
        # Write the step as s = p + rest, with p = Σ shareᵢ moveᵢ. The Jacobians' changes give ∇²c p, and so
        # pᵀ∇²c (s − p / 2). That is the second-order term sᵀ∇²c s / 2, but for restᵀ∇²c rest / 2.
        shares = to_shares @ (second.step / size)
        departure = shares @ (jacobian_changes @ (second.step - 0.5 * shares @ moves * size))
        if not finite(departure):
            break
        third = task.subproblem(origin, proposal.hessian, radius, task.residuals(origin) + departure)
        if not norm((third.step - proposal.step) / size) < 0.5 * norm(proposal.step / size):
            break
        second = third
    return second


def _pseudo_inverse(matrix: Array) -> Array:
    left, values, right, _ = lapack.dgesvd(matrix, full_matrices=0)
    is_kept = values > DEPENDENT * values[0]
    return np.asarray(right[is_kept].T / values[is_kept] @ left[:, is_kept].T)
