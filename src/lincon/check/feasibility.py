"""Judge the violations of the constraints beside their own terms, and by what they are worth."""

import math
from functools import partial

import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.check.local import LocalProblem
from lincon.check.residual import distances, least_residual
from lincon.check.tolerance import SOFTEST_VALLEY
from lincon.linalg.arrays import Array, dense, norm, peak
from lincon.linalg.feasibility import COARSEST
from lincon.linalg.matrices import is_finite, magnitudes, scaled_rows
from lincon.linalg.projection import project
from lincon.linalg.quadratic import TOLERATED
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.evaluation.tangents import Tangents, restored
from lincon.problem.sampling.limits import LAST_DIGITS, SAFETY
from lincon.problem.sampling.units import measured_scale, proportional

GRAZING = 1e-3
"""Constraints whose terms λ∇c cancel to this share, to leave the gradient, meet at about this angle."""


def allowed_violation(tol: float) -> float:
    """Return the relative violation of a constraint that counts as none."""
    return max(FEASIBLE, 1e-3 * tol)


def unmet(point: Point) -> Finding:
    """Return the finding for a point that violates constraints; with new units, if the old may be to blame.

    A variable's unit is the least step by which it alone would make up for a violation.
    """
    problem = point.problem
    if not (problem.is_nonlinear and problem.objective.guarded and is_finite(point.jacobian)):
        return Finding(Kind.UNMET)
    is_violated = distances(point) > FEASIBLE
    rates = abs(scaled_rows(point.jacobian[is_violated], 1.0 / point.violations[is_violated]))
    units = 1.0 / dense(rates.max(axis=0)).ravel() if is_violated.any() else np.full(point.x.size, np.inf)
    return Finding(Kind.UNMET) if proportional(units) else Finding(Kind.UNMET, math.nan, point, units)


def violated_constraint(local: LocalProblem, measured: Array) -> Finding | None:
    """Return what keeps a minimum on the linearised constraints from being one on the user's own.

    Raises:
        NotLinear: A function that was taken for linear is not.
    """
    problem = local.problem
    point = local.point
    share = allowed_violation(local.tolerance.tol)
    units = np.minimum(measured, local.size)
    x = problem.space.to_user(point.x)
    extents = np.maximum(np.abs(point.x), units)
    problem.constraints.verify(x, problem.space.to_user(units))
    # A row may be violated by as much as in HiGHS. Less would deny many an LP.
    holds = partial(
        problem.constraints.polytope.holds, share=max(share, COARSEST), units=problem.space.to_user(units)
    )
    if not holds(x):
        # If it is only the method that has left the rows, the nearest point on them needs no new run.
        nearer = problem.at(project(problem.polytope, point.x).x)
        settled = nearer.value < math.inf and holds(problem.space.to_user(nearer.x))
        return Finding(Kind.VIOLATED, math.nan, nearer if settled else point, extents, settled=settled)
    if not problem.is_nonlinear:
        return None
    # Facets and differences that were taken in units far from these may have barred the way.
    widest = np.maximum(extents, measured)
    scale = measured_scale(problem.constraints.polytope, x, problem.space.to_user(widest), problem.scale)
    most_log_ratio = -math.log(SOFTEST_VALLEY)  # a unit may be off by a factor of 1e4, either way
    coarse = not problem.constraints.has_jacobians and peak(np.log(scale / problem.scale)) > most_log_ratio
    if problem.constraints.facets.forget_coarse(problem.space.to_user(extents)) or coarse:
        return Finding(Kind.SLOPE, math.nan, point, widest if coarse else extents)
    slopes = magnitudes(point.jacobian)
    allowed = share * np.maximum(slopes @ np.abs(point.x), np.minimum(slopes @ units, 1.0))
    if (np.abs(problem.nonlinear.raw(point.x) - point.residuals) > allowed).any():
        point.measure_constraint_noise(extents)  # noise that excuses a violation must show in these units
    if (np.abs(point.violations) <= allowed).all() and _has_small_gap(local):
        return None
    move = Tangents(point).nearest()
    nearer = point if move is None else problem.extended(point.x + move, point)[0]
    return Finding(Kind.UNMET, math.nan, nearer if nearer.value < math.inf else point, extents)


def _has_small_gap(local: LocalProblem) -> bool:
    """Tell whether `Σ |λᵢ cᵢ|`, which f gains from violations and slacks, is within the tolerance."""
    linearised = local.point.linearised
    gap = linearised.gap(linearised.padded(local.residual.nonlinear if local.residual else None))
    return gap <= max(local.tolerance.gain, LAST_DIGITS * local.tolerance.drop)


def _meeting_angle(local: LocalProblem) -> float:
    """Return the share of the terms λ∇c that the gradient is, or NaN without nonlinear constraints."""
    problem = local.problem
    if not (problem.is_nonlinear and problem.objective.guarded and local.residual is not None):
        return math.nan
    linearised = local.point.linearised
    terms = np.abs(linearised.padded(local.residual.nonlinear)) * linearised.rates
    # In a long chain of constraints the terms cancel as a matter of course, so there only the largest counts.
    return float(norm(local.point.gradient * local.size) / (terms.max() if problem.is_large else terms.sum()))


def has_dependent_tangents(local: LocalProblem) -> bool:
    """Tell whether tangents bar the way only by an angle that sparse factors cannot resolve."""
    return (
        local.problem.is_large
        and 0.0 < _meeting_angle(local) < TOLERATED
        and not local.tolerance.has_vanished
    )


def past_tangency(local: LocalProblem) -> Finding | None:
    """Return a lower feasible point beyond one at which a nonlinear constraint touches another constraint.

    Near it their tangents cross, and so bar a way that the constraints themselves leave open. A method closes
    in on it with ever larger multipliers, and the model shows ever less to gain.
    """
    problem, point = local.problem, local.point
    angle = _meeting_angle(local)
    if not 0.0 < angle < GRAZING:
        return None
    length = max(3.0 * SAFETY * angle, GRAZING)
    slopes = point.gradient * local.size
    slopes = slopes * np.linspace(
        1.0, 2.0, slopes.size
    )  # from a symmetric point the way back is symmetric too
    beyond = project(problem.polytope, point.x - length / norm(slopes) * slopes * local.size).x
    other = restored(problem, beyond, length)
    if other is None or not (fall := point.value - other.value) > local.tolerance.gain:
        return None
    # Outside a cusp, a tiny violation buys all of the fall.
    multipliers = other.linearised.summed(least_residual(other).nonlinear)
    return (
        Finding(Kind.SLOPE, fall, other)
        if fall > SAFETY * np.abs(multipliers) @ np.abs(other.violations)
        else None
    )
