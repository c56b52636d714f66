"""The multipliers that best explain the gradient at a point."""

import numpy as np

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.metric import MetricFactor
from lincon.linalg.projection import large_cone_multipliers, project_on_cone
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.tangents import Tangents


def best_multipliers(point: Point, quick: bool = False) -> tuple[Indices, Array, Array | None]:
    """Return the λ of the tight constraints, with the right signs, for which `‖size (g − N λ)‖` is least.

    If they are to be `quick`, those of a large problem come from one fit, and some may have the wrong sign.

    Returns:
        The bounds and rows that have one; theirs; and the nonlinear multipliers, if there are any.
    """
    problem = point.problem
    tangents = Tangents(point) if problem.is_nonlinear else None
    polytope = tangents.polytope if tangents else problem.polytope
    tight = tangents.tight if tangents else point.tight
    if problem.is_large:
        working, multipliers = large_cone_multipliers(polytope, tight, point.gradient, best=not quick)
    else:
        factor = MetricFactor(polytope, np.diag(point.size / point.extent))
        factor.add_together(polytope.equalities)
        multipliers = project_on_cone(factor, tight, -point.gradient)[1]
        working = factor.working
    return tangents.split(working, multipliers) if tangents else (working, multipliers, None)
