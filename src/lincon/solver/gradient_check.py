"""Compare a gradient with differences, without leaving the feasible set."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lincon.linalg.arrays import Array
from lincon.problem.constraints import read_constraints
from lincon.problem.inputs import read_start
from lincon.problem.objective import Objective
from lincon.problem.statement import Problem
from lincon.sampling.noise import Noise
from lincon.sampling.scaled import ScaledProblem
from lincon.sampling.start import defined_start, feasible_start, is_defined
from lincon.sampling.steps import Steps
from lincon.sampling.units import equilibrated_scale
from lincon.solver.result import list_limits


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
    limits, start = read_constraints(problem), read_start(x0)
    objective = Objective(problem, limits)
    if not objective.has_gradient:
        raise ValueError(f"jac is {jac!r}, so there is nothing to check. Pass a function, or True.")
    found = feasible_start(limits.polytope, start, scale := equilibrated_scale(limits.polytope))
    if found.conflict is not None:
        raise ValueError(f"No point is feasible. Relax one of: {list_limits(limits.labels(found.conflict))}.")
    scaled = ScaledProblem(objective, scale, Noise(), Steps(), found.x)
    point = defined_start(scaled, found.x / scale, True)
    if not is_defined(scaled, point, True):
        raise ValueError("The objective or its gradient is not finite near x0. Check at another point.")
    objective.set_gradient_aside()
    blind = ScaledProblem(objective, scaled.scale, Noise(), Steps(), found.x)
    return _compare(blind, point.x, scaled.gradient(point))


def _compare(blind: ScaledProblem, x: Array, given: Array) -> GradientCheck:
    point, size = blind.at(x), blind.size(x)
    blind.gradient(point)
    for _ in range(3):
        blind.refine(point)
    stencil = blind.estimate(point).stencil
    assert stencil is not None
    axes = np.linalg.qr(stencil.directions / size[:, None])[0]
    difference = axes @ ((blind.gradient(point) - given) * size @ axes)
    worst, estimate = int(np.abs(difference).argmax()), given + difference / size
    largest, steepness = abs(float(difference[worst])), float(np.abs([given * size, estimate * size]).max())
    agrees = largest <= 1e-5 * steepness + 100.0 * blind.error(point)
    error = largest and largest / steepness
    return GradientCheck(
        blind.to_user(x).copy(), given / blind.scale, estimate / blind.scale, error, worst, agrees
    )
