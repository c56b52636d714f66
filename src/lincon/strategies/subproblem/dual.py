"""The dual active-set method."""

from typing import TYPE_CHECKING, ClassVar

import attrs

from lincon.linalg.arrays import finite
from lincon.linalg.polytope import DEPENDENT
from lincon.linalg.quadratic import solve_quadratic
from lincon.strategies.active_set.base import concentration_of
from lincon.strategies.base import Memory
from lincon.strategies.model.metric import Metric
from lincon.strategies.proposal import Proposal
from lincon.strategies.subproblem.base import Subproblem

if TYPE_CHECKING:
    from lincon.task.program import QuadraticProgram


@attrs.frozen(kw_only=True)
class DualActiveSet(Subproblem):
    """Make the model convex, and add violated constraints to its free minimiser until none is left.

    It begins from the last working set, and each change costs O(n²). The `ActiveSetManager` turns the factor
    of the Hessian at each addition. Source: Goldfarb and Idnani, Mathematical Programming 27 (1983), 1-33.
    """

    keeps_face: ClassVar[bool] = True

    def solve(self, program: "QuadraticProgram", memory: Memory) -> Proposal:
        metric = _on_working_set(program)
        factor = metric.factor
        turns = factor.turns
        held = factor.q
        solution = solve_quadratic(factor, program.gradient, program.slack, program.length_scale)
        while not solution.solved and program.relax(solution.conflict):
            solution = solve_quadratic(factor, program.gradient, program.slack, program.length_scale)

        changes = factor.turns - turns  # each adds or removes one constraint
        if changes:
            additions = (changes + factor.q - held) // 2
            program.task.counts["additions"] += additions
            program.task.counts["removals"] += changes - additions
        metric.remember(solution)
        return program.propose_solution(metric, factor.working.copy(), solution)


def _on_working_set(program: "QuadraticProgram") -> Metric:
    """Return the Hessian as a metric whose factor holds the last working set."""
    metric = program.convex_hessian()
    factor = metric.factor
    is_ready = factor.polytope is program.polytope and finite(program.slack[factor.working])
    if not is_ready:
        factor.reset(program.polytope, concentration_of(program.task))
        factor.add_independent(program.polytope.equalities)
        factor.add_independent(program.working_set, [DEPENDENT])
    return metric
