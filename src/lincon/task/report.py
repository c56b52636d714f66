"""What a scheme yields: a point, perhaps with its multipliers."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, finite
from lincon.problem.evaluation.multipliers import best_multipliers
from lincon.problem.evaluation.point import Point


@attrs.define(eq=False)
class Report:
    """A scheme's report on one iterate. The loop trusts none of it without a check.

    Attributes:
        working: The working set, in an array that the scheme will not change.
        multipliers: Those of the working set, with `gradient = normals @ multipliers` at a solution.
        nonlinear_multipliers: Those of the linearised constraints, with the same sign.
        curvature: Independent columns F, with `F @ F.T` near the inverse Hessian on their span. It may be
            the scheme's live array, and is read when the run ends.
        is_interior: Whether constraints that are not tight have multipliers too, as in an interior method.
        settled: Whether the scheme expects no more gain of worth.
    """

    point: Point
    working: Indices
    multipliers: Array | None = None
    nonlinear_multipliers: Array | None = None
    curvature: Array | None = None
    is_interior: bool = False
    settled: bool = False

    @property
    def x(self) -> Array:
        """The variables. With `value`, this makes a report one of the points that a scheme may yield."""
        return self.point.x

    @property
    def value(self) -> float:
        """The objective."""
        return self.point.value

    def amend(self, working: Indices, curvature: Array | None) -> None:
        """Replace what is handed on, after an iteration that has learnt something without moving."""
        self.working = working
        self.curvature = curvature


def evaluated(point: object) -> Point:
    """Return all that is known about a point that a scheme has passed or yielded."""
    if type(point) is Point:
        return point
    if type(point) is Report:
        return point.point
    raise TypeError(
        f"A scheme gave a value of type {type(point).__name__} where a point is needed. Use task.start, "
        "or what task.evaluate(x) or task.search returns."
    )


def report_on(point: Point, uses_gradient: bool, curvature: Array | None = None) -> Report:
    """Return the report on a bare point: its tight constraints and, with a gradient, the best multipliers."""
    polytope = point.problem.polytope
    working = np.concatenate([polytope.equalities, (point.tight & ~polytope.equality).nonzero()[0]])
    if not (uses_gradient and finite(point.gradient)):
        return Report(point, working, curvature=curvature)
    has_bounds_alone = not point.problem.is_nonlinear and (working % polytope.count < polytope.n).all()
    if has_bounds_alone:
        return Report(point, working, polytope.rates(point.gradient)[working], curvature=curvature)
    return Report(point, *best_multipliers(point, quick=True), curvature)
