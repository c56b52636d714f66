"""The multipliers that best explain the gradient at a point."""

from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.metric import MetricFactor
from lincon.linalg.projection import Cone, large_cone_multipliers
from lincon.sampling.point import Point
from lincon.sampling.scaled import ScaledProblem
from lincon.sampling.tangents import Tangents


class Multipliers(NamedTuple):
    """Multipliers of the right signs.

    Attributes:
        working: The bounds and linear constraints that have one.
        linear: Theirs.
        nonlinear: Those of the planes of the nonlinear constraints, if there are any.
        factor: The factorised working set, if there are none.
    """

    working: Indices
    linear: Array
    nonlinear: Array | None
    factor: MetricFactor | None


def best_multipliers(problem: ScaledProblem, point: Point, quick: bool = False) -> Multipliers:
    """Return those of the tight constraints that leave the least of the gradient, relative to x's size.

    If they are to be `quick`, those of a large problem come from one fit, and some may have the wrong sign.
    """
    if problem.large:
        tight, gradient = problem.tight(point.x), problem.gradient(point)
        return Multipliers(
            *large_cone_multipliers(problem.polytope, tight, gradient, best=not quick), None, None
        )
    tangents = Tangents(problem, point) if problem.nonlinear else None
    polytope, tight = (
        (tangents.polytope, tangents.tight) if tangents else (problem.polytope, problem.tight(point.x))
    )
    factor = MetricFactor(polytope, np.diag((size := problem.size(point.x)) / size.max()))
    factor.add_together(polytope.equalities)
    multipliers = Cone(polytope, tight, factor).project(-problem.gradient(point))[1]
    if tangents:
        return Multipliers(*tangents.split(factor.working, multipliers), None)
    return Multipliers(factor.working, multipliers, None, factor)
