"""What a fit adds to a result: its residuals, their Jacobian, and the covariance of its parameters."""

import contextlib
import math
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from lincon.check.residual import least_residual
from lincon.linalg.arrays import peak
from lincon.linalg.matrices import is_finite, scaled_columns, stacked
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.fit import FitObjective
from lincon.problem.halts import Halt
from lincon.problem.sampling.accurate import spanning_stencil
from lincon.result.covariance import covariance_of
from lincon.result.inverse_hessian.operator import InverseHessian
from lincon.result.result import Outcome
from lincon.result.sparse_covariance import CovarianceProducts, SparseCovariance


@np.errstate(all="ignore")
def with_fit(outcome: Outcome, objective: FitObjective, last: Point | None) -> Outcome:
    """Add those fields. A Jacobian that the run lacks is taken now, or is NaN if the budget is spent."""
    problem, x = outcome.problem, outcome.x
    count = objective.count or 1
    # A sparse fit may have no room for these arrays, so there each is a view of one number.
    unknown = partial(np.broadcast_to, np.nan) if objective.is_sparse else partial(np.full, fill_value=np.nan)
    fields: dict[str, Any] = {
        "residuals": np.full(count, np.nan),
        "jacobian": unknown((count, x.size)),
        "hess_inv": unknown((x.size, x.size)),
        "covariance": unknown((x.size, x.size)),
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
            fields |= (_sparse_derivatives if problem.is_large else _derivatives)(problem, objective, point)
            if outcome.residual is None and is_finite(fields["jacobian"]):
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
    weighted = objective.squares.weighted(residuals, jacobian / problem.scale)
    return {
        "jacobian": sparse.csr_array(weighted) if objective.squares.sparsity is not None else weighted,
        "hess_inv": covariance.unscaled * units,
        "covariance": covariance.scaled * units,
        "dof": covariance.spare,
    }


def _sparse_derivatives(problem: ScaledProblem, objective: FitObjective, point: Point) -> dict[str, Any]:
    """Return the same for a large fit, whose two covariances are operators."""
    plain = point.accurate_fit()[0]
    jacobian = scaled_columns(plain.jacobian, 1.0 / problem.scale)
    polytope = problem.constraints.polytope
    n = polytope.n
    normals = [polytope.matrix[polytope.equality[n : polytope.count]]]
    if problem.is_nonlinear:
        normals.append(scaled_columns(point.jacobian[problem.constraints.equal], 1.0 / problem.scale))
    covariance = SparseCovariance(
        objective.squares, plain.values, jacobian, stacked(normals), polytope.equality[:n]
    )
    return {
        "jacobian": objective.squares.weighted(plain.values, jacobian),
        "hess_inv": InverseHessian(CovarianceProducts(covariance, n, is_scaled=False)),
        "covariance": InverseHessian(CovarianceProducts(covariance, n, is_scaled=True)),
        "dof": covariance.spare,
    }
