"""The way out of a degenerate vertex."""

from lincon.linalg.arrays import Array, finite, norm
from lincon.linalg.projection import equality_factor, project_on_cone
from lincon.schemes.contract import Point, Task


def steepest_feasible_descent(task: Task, point: Point) -> Array | None:
    """Return the negative gradient projected on the cone of all tight constraints, or None if that is nil.

    Where more constraints are tight than a working set can hold, each single release may be blocked
    although the point is no minimum. Without the user's gradient this costs a set of feasible differences.
    """
    gradient = task.gradient(point)
    if not finite(gradient):
        return None
    direction = project_on_cone(equality_factor(task.polytope), task.tight(point), -gradient)[0]
    least_length = max(1e-10 * norm(gradient), 3.0 * float(task.gradient_error(point).min()))
    return direction if norm(direction) > least_length else None
