"""The multipliers that best explain the gradient at a point."""

import numpy as np

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.metric import MetricFactor
from lincon.linalg.projection import large_cone_multipliers, project_on_cone
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.problem.sampling.tangents import Tangents


def best_multipliers(
    problem: ScaledProblem, point: Point, quick: bool = False
) -> tuple[Indices, Array, Array | None]:
    """Return those of the tight constraints that leave the least of the gradient, relative to x's size.

    If they are to be `quick`, those of a large problem come from one fit, and some may have the wrong sign.

    Returns:
        The bounds and linear constraints that have one; theirs; and those of the planes, if there are any.
    """
    if problem.large:
        tight = problem.tight(point.x)
        gradient = problem.gradient(point)
        return (*large_cone_multipliers(problem.polytope, tight, gradient, best=not quick), None)
    tangents = Tangents(problem, point) if problem.nonlinear else None
    polytope, tight = (
        (tangents.polytope, tangents.tight) if tangents else (problem.polytope, problem.tight(point.x))
    )
    size = problem.size(point.x)
    factor = MetricFactor(polytope, np.diag(size / size.max()))
    factor.add_together(polytope.equalities)
    multipliers = project_on_cone(factor, tight, -problem.gradient(point))[1]
    return tangents.split(factor.working, multipliers) if tangents else (factor.working, multipliers, None)
