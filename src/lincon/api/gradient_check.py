"""Compare a gradient with differences, without leaving the feasible set."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lincon.linalg.arrays import EPS, Array, peak
from lincon.problem.constraints import read_constraints
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.evaluation.start import defined_start, feasible_start, is_defined
from lincon.problem.inputs import read_start
from lincon.problem.objective import Objective
from lincon.problem.sampling.accurate import spanning_stencil
from lincon.problem.sampling.columns import Column
from lincon.problem.sampling.differences import assemble
from lincon.problem.sampling.limits import STRAIGHT, WILDEST
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps
from lincon.problem.sampling.units import equilibrated_scale
from lincon.problem.statement import Problem
from lincon.result.result import list_limits


@attrs.frozen(eq=False)
class GradientCheck:
    """What `check_gradient` found. It is true if the gradient agrees with the differences.

    Attributes:
        x: The feasible point at which they were compared.
        given: The user's gradient.
        estimate: The gradient from differences. Across equalities nothing can be measured, and it is the
            user's.
        error: Their largest difference, each variable weighted by its size, relative to the gradient.
        worst: The variable with that difference.
        agrees: Whether the difference is no more than the differences' own error explains.
    """

    x: Array
    given: Array
    estimate: Array
    error: float
    worst: int
    agrees: bool

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        if self.agrees:
            return f"The gradient agrees with differences (relative error {self.error:.1e})."
        return (
            f"The gradient seems wrong (relative error {self.error:.1e}): entry {self.worst} is "
            f"{self.given[self.worst]:.6g}, but differences give {self.estimate[self.worst]:.6g}."
        )


def check_gradient(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Callable[..., Any] | bool,
    bounds: Any = None,
    constraints: Any = (),
) -> GradientCheck:
    """Compare `jac` with central differences at x0, or at a feasible point near it.

    The arguments are those of `minimize`, and as there, no call is made outside the bounds and linear
    constraints.

    Examples:
        >>> print(check_gradient(lambda x: x @ x, [1, 2], jac=lambda x: [2 * x[0], x[1]]))
        The gradient seems wrong (relative error 5.0e-01): entry 1 is 2, but differences give 4.
    """
    problem = Problem(fun, x0, args=args, jac=jac, bounds=bounds, constraints=constraints)
    limits = read_constraints(problem)
    start = read_start(x0)
    objective = Objective(problem, limits)
    if not objective.has_gradient:
        raise ValueError(f"jac is {jac!r}, so there is nothing to check. Pass a function, or True.")
    scale = equilibrated_scale(limits.polytope)
    found = feasible_start(limits.polytope, start, scale)
    if found.conflict is not None:
        raise ValueError(f"No point is feasible. Relax one of: {list_limits(limits.labels(found.conflict))}.")
    scaled = ScaledProblem(objective, scale, Noise(), Steps(), found.x)
    point = defined_start(scaled, found.x / scale, True)
    if not is_defined(point, True):
        raise ValueError("The objective or its gradient is not finite near x0. Check at another point.")
    return _compare(scaled, point)


def _compare(problem: ScaledProblem, point: Point) -> GradientCheck:
    given = point.gradient
    size = point.size
    stencil = spanning_stencil(problem.polytope, point.x, size, problem.objective.precision)
    directions = stencil.directions
    measured = [
        _slope(problem, point, *line)
        for line in zip(directions.T, stencil.ahead, stencil.behind, strict=True)
    ]
    slopes, doubts = np.reshape(measured, (-1, 2)).T
    excess = slopes - given @ directions
    is_wrong = np.abs(excess) > doubts + STRAIGHT * np.abs(slopes)
    estimate = given + assemble(directions, excess[:, None], size)[:, 0]
    blamed = np.where(is_wrong, excess, 0.0) if is_wrong.any() else excess
    difference = assemble(directions, blamed[:, None], size)[:, 0] * size
    steepness = float(np.abs([given * size, estimate * size]).max())
    return GradientCheck(
        x=problem.space.to_user(point.x).copy(),
        given=given / problem.scale,
        estimate=estimate / problem.scale,
        error=peak(difference) / steepness if steepness else 0.0,
        worst=int(np.abs(difference).argmax()),
        agrees=not is_wrong.any(),
    )


def _slope(
    problem: ScaledProblem, point: Point, direction: Array, ahead: float, behind: float
) -> tuple[float, float]:
    """Return the slope along a direction, and how far the true one may lie from it."""
    precision = problem.objective.precision
    resolution = np.maximum(4.0 * EPS * np.abs(point.x), point.size / WILDEST)
    column = Column(
        lambda t: np.array([problem.at(point.x + t * direction).value - point.value]),
        value=math.inf,
        first=math.cbrt(precision),
        shortest=1.0 / peak(direction / resolution),
        ahead=min(ahead, WILDEST),
        behind=behind,
    )
    column.noise = precision * abs(point.value)
    with np.errstate(all="ignore"):
        column.refine(STRAIGHT**2, with_noise=True)
        slope, doubt = column.confirmed()
    return float(slope[0]), doubt
