"""Map the end of a run back to the user's terms."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy.optimize import OptimizeResult

from lincon.check.residual import Residual
from lincon.linalg.arrays import EPS, Array, Indices, Mask, finite, norm, peak, sizes
from lincon.linalg.matrices import scaled_columns
from lincon.linalg.quadratic import EXACT
from lincon.problem.constraints import Constraints
from lincon.problem.evaluation.linearisation import LinearisedConstraints
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.evaluation.space import TIGHT
from lincon.problem.objective import Objective
from lincon.problem.statement import Problem
from lincon.result.fit_report import goodness_lines, parameter_lines
from lincon.result.inverse_hessian.face import Face
from lincon.result.inverse_hessian.measurement import Measurement
from lincon.result.inverse_hessian.operator import InverseHessian
from lincon.result.inverse_hessian.site import Site
from lincon.result.status import MESSAGES, Status


class Result(OptimizeResult):
    """SciPy's result type, printed as a short report."""

    def __repr__(self) -> str:
        try:
            return _report(self)
        except (AttributeError, KeyError, TypeError, ValueError):  # fields were changed by hand
            return super().__repr__()


def _report(result: Any) -> str:
    value = "cost" if "cost" in result else "fun"
    is_fit = "covariance" in result
    x = np.array2string(np.asarray(result.x), precision=8, threshold=30, max_line_width=100, prefix=" " * 12)
    work = f"nit {result.nit}, nfev {result.nfev}, njev {result.njev}"
    lines = [("status", f"{result.verdict.name}: {result.message}")]
    if is_fit:
        lines += parameter_lines(result) or [("x", x)]
        lines += goodness_lines(result)
    lines.append((value, f"{result[value]:.12g}"))
    if not is_fit:
        lines.append(("x", x))
    lines.append(("active", list_limits(result.active) or "none"))
    if not (is_fit and result.success):
        lines += [(name, f"{result[name]:.2g}") for name in ("optimality", "gain_left", "maxcv")]
    lines.append(("work", work + (f", nhev {result.nhev}" if result.nhev else "")))
    lines.append(("solver", result.solver.name))
    return "\n".join(f"{name:>10}: {text}" for name, text in lines)


def list_limits(limits: tuple[object, ...], most: int = 8) -> str:
    """Name the first few of these constraints."""
    more = f" and {len(limits) - most} more" if len(limits) > most else ""
    return ", ".join(map(str, limits[:most])) + more


@attrs.frozen(eq=False)
class Outcome:
    """Where a run ended, and why.

    Attributes:
        x: The point, in the user's variables.
        detail: The text for the gap in the status's message.
        residual: The multipliers at x, if they are known.
        gain: The check's estimate of the gain that is left.
        units: Those that it has measured, in the variables of `problem`.
        violation: The relative distance from the constraints.
        is_at_obstacle: Whether a kink, a jump, noise or the edge of the domain has ended the run.
        fields: What the kind of problem adds to the result, or replaces in it.
    """

    status: Status
    x: Array
    fun: float = math.nan
    detail: str = ""
    problem: ScaledProblem | None = None
    residual: Residual | None = None
    optimality: float = math.nan
    gain: float = math.nan
    units: Array | None = attrs.field(default=None, kw_only=True)
    violation: float = attrs.field(default=0.0, kw_only=True)
    is_at_obstacle: bool = attrs.field(default=False, kw_only=True)
    conflict: Indices | None = None
    residuals: Array | None = None
    fields: Mapping[str, Any] = attrs.Factory(dict)


def build_result(outcome: Outcome, objective: Objective, trusted: Problem, **fields: Any) -> Result:
    """Return the result, with these further fields. The `trusted` functions will measure its curvature."""
    constraints = objective.constraints
    x = np.array(outcome.x)
    face = face_of(outcome, objective)
    gradient = np.full(x.size, np.nan)
    multipliers = np.full(constraints.polytope.count, np.nan)
    active: tuple[object, ...] = ()
    problem = outcome.problem
    if problem is not None:
        active = constraints.labels(np.concatenate([face.tight, _binding(problem, outcome)]))
        if outcome.residual is not None:
            gradient = outcome.residual.point.gradient / problem.scale
            stencil = outcome.residual.point.estimate.stencil
            if stencil is not None:
                measured = stencil.directions
                gradient[
                    np.abs(measured).max(axis=1, initial=0.0) < 1e-12 * np.abs(measured).max(initial=1.0)
                ] = np.nan
            multipliers = _user_multipliers(problem, outcome.residual, face.tight)
    result = Result()
    violation = largest_violation(constraints, x, outcome.residuals)
    result.update(
        x=x,
        fun=np.float64(outcome.fun),
        jac=gradient,
        hess_inv=_inverse_hessian(outcome, objective, trusted, face),
        success=outcome.status is Status.SUCCESS,
        status=outcome.status,
        verdict=outcome.status,
        message=MESSAGES[outcome.status].format(outcome.detail),
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        constr_nfev=[calls[0] for calls in constraints.calls],
        constr_njev=[calls[1] for calls in constraints.calls],
        constr_nhev=[calls[2] for calls in constraints.calls],
        multipliers=multipliers[x.size :],
        bound_multipliers=multipliers[: x.size],
        active=active,
        conflict=() if outcome.conflict is None else constraints.labels(outcome.conflict),
        optimality=outcome.optimality,
        gain_left=outcome.gain,
        maxcv=violation,
        constr_violation=violation,
        **fields,
    )
    result.update(outcome.fields)
    return result


def _inverse_hessian(outcome: Outcome, objective: Objective, trusted: Problem, face: Face) -> InverseHessian:
    problem = outcome.problem
    residual = outcome.residual
    n = outcome.x.size
    multipliers = np.full(objective.constraints.nonlinear_rows.size, np.nan)
    if problem is not None and problem.is_nonlinear and residual is not None:
        multipliers = residual.point.linearised.summed(residual.nonlinear)
    lengths = sizes(outcome.x)
    if problem is not None:
        lengths = problem.space.to_user(problem.space.size(outcome.x / problem.scale))
    site = Site(
        problem=trusted,
        constraints=objective.constraints,
        face=face,
        x=np.array(outcome.x),
        value=outcome.fun,
        noise=0.0 if problem is None else problem.noise.objective or 0.0,
        multipliers=multipliers,
        lengths=lengths,
        is_large=problem is not None and problem.is_large,
    )
    return InverseHessian(Measurement(n, site, site.is_large))


def face_of(outcome: Outcome, objective: Objective) -> Face:
    """Return the constraints that are active at the outcome."""
    polytope = objective.constraints.polytope
    problem = outcome.problem
    residual = outcome.residual
    tight = _reached(problem, outcome) if problem else polytope.equalities
    curved = (
        _tangents(problem, residual)
        if problem and residual and problem.is_nonlinear
        else np.zeros((0, polytope.n))
    )
    return Face(polytope, tight, curved)


def _reached(problem: ScaledProblem, outcome: Outcome) -> Indices:
    """Return the bounds and rows that the point is on. A method also holds some that are merely near."""
    x = outcome.x / problem.scale
    polytope = problem.polytope
    lengths = size = problem.space.size(x)
    if outcome.units is not None:
        lengths = np.where(outcome.units < np.inf, np.minimum(size, outcome.units), 0.0)
    rounding = polytope.terms(EXACT * np.abs(x) + EPS * size).reshape(2, -1)
    rounding[:, : x.size] = 4.0 * EPS * np.abs(x)
    return np.flatnonzero(
        polytope.equality | (polytope.slack(x) <= TIGHT * polytope.terms(lengths) + rounding.ravel())
    )


def _binding(problem: ScaledProblem, outcome: Outcome) -> Indices:
    """Return the sides of the nonlinear constraints that are active."""
    active = problem.constraints.equal.copy()
    residual = outcome.residual
    if problem.is_nonlinear and residual is not None:
        linearised = residual.point.linearised
        active[linearised.owners[_active_rows(linearised, residual)]] = True
    return problem.constraints.nonlinear_sides[active]


def _active_rows(linearised: LinearisedConstraints, residual: Residual) -> Mask:
    return linearised.within() | (linearised.padded(residual.nonlinear) > 0.0)


def _tangents(problem: ScaledProblem, residual: Residual) -> Any:
    """Return the normals of the active nonlinear constraints, in the user's variables."""
    linearised = residual.point.linearised
    return scaled_columns(linearised.jacobian[_active_rows(linearised, residual)], 1.0 / problem.scale)


def _user_multipliers(problem: ScaledProblem, residual: Residual, tight: Indices) -> Array:
    constraints, polytope = problem.constraints, problem.polytope
    lengths = constraints.polytope.lengths * (1.0 if polytope is constraints.polytope else polytope.lengths)
    multipliers = residual.signed / np.concatenate([problem.scale, lengths])
    is_active = np.zeros(polytope.count, dtype=bool)
    is_active[tight % polytope.count] = True
    multipliers[~is_active] = 0.0
    if problem.is_nonlinear:
        nonlinear = residual.point.linearised.summed(residual.nonlinear)
        multipliers += constraints.polytope.signed(constraints.nonlinear_sides, nonlinear)
    stencil = residual.point.estimate.stencil
    if stencil is not None:
        # No feasible step changes an equality, stated or hidden, so no difference can measure its multiplier.
        unit = stencil.directions / np.linalg.norm(stencil.directions, axis=0)
        multipliers[[k % polytope.count for k in tight if norm(polytope.along(k, unit)) < 1e-8]] = np.nan
    if any(function.linear.any() and not function.has_jacobian for function in constraints.functions):
        # The coefficients of fixed variables were not probed.
        multipliers[: polytope.n][polytope.lower == polytope.upper] = np.nan
    return np.asarray(multipliers + 0.0)  # no negative zeros


def largest_violation(constraints: Constraints, x: Array, residuals: Array | None) -> float:
    """Return the most by which x violates a constraint, in that constraint's own units."""
    polytope = constraints.polytope
    slack = polytope.slack(x).reshape(2, -1).min(axis=0)
    slack[polytope.n :] *= polytope.lengths
    largest = max(0.0, -float(slack.min()))
    if not constraints.nonlinear_rows.size:
        return largest
    return (
        max(largest, peak(constraints.violations(residuals)))
        if residuals is not None and finite(residuals)
        else math.nan
    )
