"""The way out of a degenerate vertex."""

from lincon.linalg.arrays import Array, finite, norm
from lincon.linalg.projection import equality_factor, project_on_cone
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem


def steepest_feasible_descent(problem: ScaledProblem, point: Point) -> Array | None:
    """Return the negative gradient projected on the cone of all tight constraints, or None if that is nil.

    Where more constraints are tight than a working set can hold, each single release may be blocked
    although the point is no minimum. Without the user's gradient this costs a set of feasible differences.
    """
    gradient = problem.gradient(point)
    if not finite(gradient):
        return None
    direction = project_on_cone(equality_factor(problem.polytope), problem.tight(point.x), -gradient)[0]
    floor = max(1e-10 * norm(gradient), 3.0 * problem.error(point) / problem.extent(point.x))
    return direction if norm(direction) > floor else None
