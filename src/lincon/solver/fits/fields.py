"""What a fit adds to a result: its residuals, their Jacobian, and the covariance of its parameters."""

import contextlib
import math

import attrs
import numpy as np
from scipy.linalg import null_space

from lincon.check.residual import least_residual
from lincon.linalg.arrays import EPS, UNDERFLOW, Array, finite, peak, triangle
from lincon.problem.fit import FitObjective
from lincon.problem.halts import Halt
from lincon.sampling.limits import CLEAR
from lincon.sampling.point import Point
from lincon.solver.inverse_hessian.face import REDUNDANT, Face
from lincon.solver.result import Outcome, face_of


@np.errstate(all="ignore")
def with_fit(outcome: Outcome, objective: FitObjective, last: Point | None) -> Outcome:
    """Add those fields. A Jacobian that the run lacks is taken now, or is NaN if the budget is spent."""
    problem, x = outcome.problem, outcome.x
    residuals, error = np.full(objective.count or 1, np.nan), objective.precision
    jacobian = np.full((residuals.size, x.size), np.nan)
    with contextlib.suppress(Halt):
        residuals = objective.residuals(x).copy() if math.isfinite(outcome.fun) else residuals
        if problem is not None and math.isfinite(outcome.fun):
            point = (
                last if last and np.array_equal(problem.to_user(last.x), x) else problem.at(x / problem.scale)
            )
            problem.forget_guess(point)
            plain, errors = problem.accurate_derivatives(point)
            jacobian = objective.squares.weighted(residuals, plain / problem.scale)
            error = max(error, peak(np.nan_to_num(errors / np.hypot.reduce(plain, axis=0))))
            if outcome.residual is None and finite(jacobian):
                outcome = attrs.evolve(outcome, residual=least_residual(problem, point))
    inverse, rank = inverse_on_face(
        jacobian, face_of(outcome, objective), CLEAR * max(error, EPS * residuals.size)
    )
    spare = residuals.size - rank
    fields = {
        "residuals": residuals,
        "jacobian": jacobian,
        "hess_inv": inverse,
        "covariance": np.where(np.isinf(inverse) | (spare < 1), np.inf, inverse * 2.0 * outcome.fun / spare),
        "projected_gradient": peak(outcome.residual.vector / problem.scale)
        if problem and outcome.residual
        else math.nan,
    }
    return attrs.evolve(outcome, fields=fields)


def inverse_on_face(jacobian: Array, face: Face, error: float) -> tuple[Array, int]:
    """Return `Z inv(Z.T J.T J Z) Z.T` for a basis Z of the face, and the rank of `J Z`.

    A parameter is undetermined if most of its variance comes from directions in which J is within its
    relative error of 0. Its row and column are then inf.
    """
    n, (held, rows) = jacobian.shape[1], face.split()
    if not finite(jacobian):
        return np.full((n, n), np.nan), 0
    root, free = triangle(jacobian), np.setdiff1d(np.arange(n), held)
    lengths = np.hypot.reduce(root, axis=0)
    units = np.eye(n)[:, free] / np.where(lengths > 0.0, lengths, 1.0)[free]
    normals = rows @ units
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(UNDERFLOW)
    basis = null_space(normals, REDUNDANT)
    # One refinement makes the small entries accurate too: a large unit would magnify their rounding.
    basis = units @ (basis - np.linalg.pinv(normals, REDUNDANT) @ (normals @ basis))
    _, values, axes = np.linalg.svd(root @ basis)
    columns, seen = basis @ axes.T / np.maximum(values, error), values > error
    inverse = columns[:, seen] @ columns[:, seen].T
    lost = (columns[:, ~seen] ** 2).sum(axis=1) > inverse.diagonal()
    return np.where(lost | lost[:, None], np.inf, inverse), int(seen.sum())
