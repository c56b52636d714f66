"""What a fit adds to a result: its residuals, their Jacobian, and the covariance of its parameters."""

import contextlib
import math
from typing import Any

import attrs
import numpy as np

from lincon.check.residual import least_residual
from lincon.linalg.arrays import finite, peak
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.fit import FitObjective
from lincon.problem.halts import Halt
from lincon.problem.sampling.accurate import spanning_stencil
from lincon.result.covariance import covariance_of
from lincon.result.result import Outcome


@np.errstate(all="ignore")
def with_fit(outcome: Outcome, objective: FitObjective, last: Point | None) -> Outcome:
    """Add those fields. A Jacobian that the run lacks is taken now, or is NaN if the budget is spent."""
    problem, x = outcome.problem, outcome.x
    count = objective.count or 1
    fields: dict[str, Any] = {
        "residuals": np.full(count, np.nan),
        "jacobian": np.full((count, x.size), np.nan),
        "hess_inv": np.full((x.size, x.size), np.nan),
        "covariance": np.full((x.size, x.size), np.nan),
        "dof": math.nan,
        "projected_gradient": math.nan,
    }
    if not math.isfinite(outcome.fun):
        return attrs.evolve(outcome, fields=fields)
    with contextlib.suppress(Halt), objective.differencing():
        fields["residuals"] = objective.residuals(x).copy()
        if problem is not None:
            is_last = last is not None and np.array_equal(problem.space.to_user(last.x), x)
            point = last if last is not None and is_last else problem.at(x / problem.scale)
            point.use_accurate_gradient()
            fields |= _derivatives(problem, objective, point)
            if outcome.residual is None and finite(fields["jacobian"]):
                outcome = attrs.evolve(outcome, residual=least_residual(point))
    if problem is not None and outcome.residual is not None:
        fields["projected_gradient"] = peak(outcome.residual.vector / problem.scale)
    return attrs.evolve(outcome, fields=fields)


def _derivatives(problem: ScaledProblem, objective: FitObjective, point: Point) -> dict[str, Any]:
    """Return the fields that rest on the Jacobian, in the user's variables."""
    plain, errors = point.accurate_fit()
    residuals = plain.values
    jacobian = plain.jacobian
    stencil = point.estimate.stencil
    if stencil is None or not problem.guarded:
        stencil = spanning_stencil(problem.polytope, point.x, point.size, objective.precision)
    normals = np.zeros((0, point.x.size))
    if problem.is_nonlinear:
        normals = point.jacobian[problem.constraints.equal]
    covariance = covariance_of(objective.squares, residuals, jacobian, errors, stencil.directions, normals)
    units = np.outer(problem.scale, problem.scale)
    return {
        "jacobian": objective.squares.weighted(residuals, jacobian / problem.scale),
        "hess_inv": covariance.unscaled * units,
        "covariance": covariance.scaled * units,
        "dof": covariance.spare,
    }
