"""Euclidean projections on a polytope and on its cones."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, Mask, norm, peak
from lincon.linalg.interior.inside import enter
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.program import Program
from lincon.linalg.interior.size import is_large, system_of
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.quadratic import EXACT, TOLERATED, solve_quadratic

NEARLY = 0.1
"""A fit is nearly right if it leaves this share of a gradient, and no multiplier is wrong by more."""


@attrs.frozen(eq=False)
class Projection:
    """The nearest feasible point; or, with a `conflict`, constraints that no point satisfies together.

    In a large polytope the conflict is empty: no point was found, and a linear program must say why.
    """

    x: Array
    conflict: Indices | None = None


def project(polytope: Polytope, x: Array, floor: float = 1.0) -> Projection:
    """Return the point of the polytope nearest to x.

    Args:
        polytope: The feasible set.
        x: Any point.
        floor: Violations are relative to the size of the point, or to this if it is larger.
    """
    clipped = polytope.clip(x)
    size = max(floor, peak(clipped))
    if polytope.violation(clipped) <= EXACT * size:
        return Projection(clipped)
    if is_large(polytope):
        return _project_large(polytope, x, size)
    factor = equality_factor(polytope)
    zero = np.zeros(polytope.n)
    for _ in range(4):  # later rounds remove the rounding of a long first move
        solution = solve_quadratic(factor, zero, polytope.slack(x), size)
        x = x + solution.step
        x[(np.abs(x) < 1e-14 * peak(solution.step)) & (solution.step != 0.0)] = (
            0.0  # rounding, not a small unit
        )
        polytope.snap(x, factor.working)
        reached = max(floor, peak(x))
        if solution.conflict is not None and reached <= 2.0 * size:
            return Projection(polytope.clip(x), solution.conflict)
        if solution.solved and max(size, peak(solution.step)) <= 8.0 * reached:
            break
        size = reached
    return Projection(polytope.clip(x), solution.conflict)


def _project_large(polytope: Polytope, x: Array, size: float) -> Projection:
    identity = Hessian(np.ones(polytope.n))
    zero = np.zeros(polytope.n)
    for _ in range(2):  # the second round removes the rounding of a long first move
        slack = polytope.slack(x)
        solution = Program(polytope, slack, identity, zero, size).solve(np.flatnonzero(slack < 0.0))
        x = polytope.clip(x + solution.step)
        if not solution.solved:
            break
        polytope.snap(x, solution.working[polytope.slack(x)[solution.working] <= EXACT * size])
        if polytope.violation(x) <= EXACT * max(size, peak(x)):
            break
    return Projection(x, None if solution.solved else solution.working[:0])


def approach(polytope: Polytope, x: Array, floor: float = 1.0) -> Projection:
    """Return a feasible point near x. In a large polytope, one inside costs far less than the nearest."""
    clipped = polytope.clip(x)
    size = max(floor, peak(clipped))
    if is_large(polytope) and polytope.violation(clipped) > EXACT * size:
        inside = enter(system_of(polytope), polytope.low, polytope.high, clipped)
        if inside is not None and polytope.violation(inside) <= TOLERATED * size:
            return Projection(inside)
    return project(polytope, x, floor)


def large_cone_multipliers(
    polytope: Polytope, tight: Mask, gradient: Array, *, best: bool
) -> tuple[Indices, Array]:
    """Return tight constraints, and multipliers for them that explain a gradient, without dense factors.

    Unless the `best` are asked for, one least-squares fit will do, and some may have the wrong sign. But if
    that is nearly right, the point may be a solution whose constraints are dependent.
    """
    length = peak(gradient) or 1.0
    working = np.flatnonzero(tight)
    program = Program(
        polytope, np.where(tight, 0.0, np.inf), Hessian(np.ones(polytope.n)), gradient / length, 1.0
    )
    solution = program.settle(working, rounds=1)
    of_inequalities = solution.multipliers * ~polytope.equality[solution.working]
    if not solution.solved and (best or max(peak(solution.step), -of_inequalities.min(initial=0.0)) < NEARLY):
        solution = program.solve(working)
    return solution.working, length * np.nan_to_num(solution.multipliers)


def equality_factor(polytope: Polytope) -> MetricFactor:
    """Return an orthonormal factor whose working set is the independent equalities."""
    factor = MetricFactor(polytope)
    factor.add_independent(polytope.equalities)
    return factor


def project_on_cone(factor: MetricFactor, tight: Mask, vector: Array) -> tuple[Array, Array]:
    """Return the nearest direction that respects the equalities and these constraints, and its multipliers.

    The factor holds the equalities, and is left on the working set that the multipliers belong to.
    """
    slack = np.where(tight | factor.polytope.equality, 0.0, np.inf)
    length = norm(vector) or 1.0
    solution = solve_quadratic(factor, -vector / length, slack, 1.0)
    return length * solution.step, length * solution.multipliers
