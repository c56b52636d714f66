"""Euclidean projections on a polytope and on its cones."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, Mask, norm, peak
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.quadratic import EXACT, solve_quadratic


@attrs.frozen(eq=False)
class Projection:
    """The nearest feasible point; or, with a `conflict`, constraints that no point satisfies together."""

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
    if polytope.violation(clipped) <= EXACT * max(floor, peak(clipped)):
        return Projection(clipped)
    factor, zero = equality_factor(polytope), np.zeros(polytope.n)
    size = max(floor, peak(clipped))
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


def equality_factor(polytope: Polytope) -> MetricFactor:
    """Return an orthonormal factor whose working set is the independent equalities."""
    factor = MetricFactor(polytope)
    factor.add_independent(polytope.equalities)
    return factor


class Cone:
    """The directions that respect the equalities of a polytope and some of its inequalities.

    Args:
        polytope: The feasible set.
        tight: A mask of the constraints that bound the cone.
        factor: An orthonormal factor to start from, which is changed. By default, that of the equalities.
    """

    def __init__(self, polytope: Polytope, tight: Mask, factor: MetricFactor | None = None) -> None:
        self.factor = factor or equality_factor(polytope)
        self._slack = np.where(tight | polytope.equality, 0.0, np.inf)

    def project(self, vector: Array) -> tuple[Array, Array]:
        """Return the nearest direction in the cone, and the multipliers of the factor's working set."""
        length = norm(vector)
        if length == 0.0:
            return vector, np.zeros(self.factor.q)
        solution = solve_quadratic(self.factor, -vector / length, self._slack, 1.0)
        return length * solution.step, length * solution.multipliers
