"""Find where to begin: a feasible point, with finite values."""

from collections.abc import Iterator

import numpy as np

from lincon.linalg.arrays import Array, finite, peak
from lincon.linalg.feasibility import conflict_of, feasible_point
from lincon.linalg.interior.inside import find_inside
from lincon.linalg.interior.size import is_large, system_of
from lincon.linalg.matrices import is_finite
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import Projection, approach, project
from lincon.linalg.quadratic import TOLERATED
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.guard import Guard, is_within_reach, reach
from lincon.problem.sampling.units import balanced_scale, confined_scale, equilibrated_scale

FEASIBLE = 1e-8
"""The relative violation up to which a constraint counts as met."""

INWARDS = (0.1, 1e-3, 1.0)
"""The shares of the way to a point inside at which another start is sought."""


def feasible_start(
    polytope: Polytope, x0: Array, scale: Array, nearest: bool = False, stated: bool = False
) -> Projection:
    """Return a point near x0, in the user's variables; with a conflict, if HiGHS confirms that there is one.

    In a large polytope the point lies inside, unless x0 is so good that the `nearest` is worth its cost.
    """
    scaled = polytope
    move = project if nearest else approach
    # The user's own units say what is near. But bad scaling can make independent rows look dependent.
    for units in (np.ones(x0.size), scale)[stated : 1 + bool(stated or np.count_nonzero(scale != 1.0))]:
        scaled = polytope.rescaled(scale) if units is scale else polytope
        found = move(scaled, x0 / units, min(1.0, 1.0 / peak(units)))
        x = units * found.x
        if _is_surely_feasible(polytope, x, scale):
            return Projection(x)
    if not is_large(polytope):
        # A projection overlooks a row whose variables are tiny beside another, and so may HiGHS.
        x = Guard(polytope).mended(x)
        if _is_surely_feasible(polytope, x, scale):
            return Projection(x)
    empty, other = feasible_point(polytope, (scale, equilibrated_scale(polytope, 0.0)), reach(x))
    if empty:
        return Projection(
            x, conflict_of(scaled) if found.conflict is None or is_large(scaled) else found.conflict
        )
    if other is not None and not (is_within_reach(polytope, x) and polytope.holds(x, FEASIBLE, scale)):
        x = polytope.clip(other)
    return Projection(x if is_within_reach(polytope, x) else project(polytope, x).x)


def _is_surely_feasible(polytope: Polytope, x: Array, scale: Array) -> bool:
    """Judge the rows without their terms at x. Far enough out, any violation is small beside those."""
    return is_within_reach(polytope, x) and polytope.holds(x, TOLERATED, scale, np.zeros(1))


def in_confined_units(polytope: Polytope, x: Array, scale: Array) -> tuple[Array, Array]:
    """Return a start and a scale that suit the room which the rows leave to each variable."""
    confined = confined_scale(polytope, x, balanced_scale(polytope, x, scale))
    if np.array_equal(confined, scale):
        return x, scale
    # A row that held beside the old units may be far off beside these.
    found = project(polytope.rescaled(confined), x / confined)
    return (confined * found.x, confined) if found.conflict is None else (x, scale)


def is_defined(point: Point, with_gradient: bool) -> bool:
    """Tell whether the value, any nonlinear constraints and, if asked, the gradient are finite."""
    if point.value == np.inf:
        return False
    if point.problem.is_nonlinear and not (finite(point.residuals) and is_finite(point.jacobian)):
        return False
    return not with_gradient or finite(point.gradient)


def defined_start(problem: ScaledProblem, x: Array, with_gradient: bool) -> Point:
    """Return the point at x, or one near it if that is undefined. It is undefined only if all those are."""
    first = problem.at(x)
    if is_defined(first, with_gradient):
        return first
    for candidate in _alternatives(first):
        point = problem.at(candidate)
        if is_defined(point, with_gradient):
            return point
    return first


def _alternatives(point: Point) -> Iterator[Array]:
    """Yield points off the boundary, where logarithms and roots fail, and then ever further afield."""
    polytope = point.problem.polytope
    x = point.x
    size = point.size
    rng = np.random.default_rng(0)

    def scattered(radius: float) -> Array:
        return project(polytope, x + radius * size * rng.normal(size=x.size), point.extent).x

    tight = (point.tight & ~polytope.equality).nonzero()[0][: 4 * x.size]
    if tight.size and is_large(polytope):
        inside = find_inside(system_of(polytope), polytope.low, polytope.high, x).barrier.x
        yield from (x + share * (inside - x) for share in sorted(INWARDS, reverse=True))
    elif tight.size:
        # Each of these leaves one constraint if anything can, so their mean leaves them all.
        inside = np.mean([project(polytope, x + size * polytope.normal(k)).x for k in tight], axis=0)
        yield from (x + share * (inside - x) for share in INWARDS)
    for radius in np.geomspace(0.01, 3.0, 30):
        yield (x + scattered(radius) + scattered(radius)) / 3.0
