"""The way out of a degenerate vertex."""

from lincon.linalg.arrays import Array, finite, norm
from lincon.linalg.projection import Cone
from lincon.problem.landscape import Landscape
from lincon.problem.point import Point


def steepest_feasible_descent(landscape: Landscape, point: Point) -> Array | None:
    """Return the negative gradient projected on the cone of all tight constraints, or None if that is nil.

    Where more constraints are tight than a working set can hold, each single release may be blocked
    although the point is no minimum. Without the user's gradient this costs a set of feasible differences.
    """
    gradient = landscape.gradient(point)
    if not finite(gradient):
        return None
    direction = Cone(landscape.polytope, landscape.tight(point.x)).project(-gradient)[0]
    floor = max(1e-10 * norm(gradient), 3.0 * point.error / landscape.extent(point.x))
    return direction if norm(direction) > floor else None
