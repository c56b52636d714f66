"""The check behind every success. It takes the method's multipliers as a hint, and nothing on trust."""

import attrs
import numpy as np

from lincon.check.derivatives import doubt_derivatives
from lincon.check.evidence import CheckSpent, Evidence
from lincon.check.feasibility import (
    allowed_violation,
    has_dependent_tangents,
    past_tangency,
    unmet,
    violated_constraint,
)
from lincon.check.finding import Finding, Kind
from lincon.check.fit import judge_fit
from lincon.check.gain import GainEstimate
from lincon.check.local import LocalProblem
from lincon.check.residual import Residual, is_inflated, least_residual, violation
from lincon.check.saddles import find_saddle, way_down
from lincon.check.scales import find_origin, is_tip, noiseless_tolerance, repeats_for, with_noise, with_terms
from lincon.check.slopes import GivenSlopes, MeasuredSlopes
from lincon.check.tolerance import FEW_PROBES, IGNORED_NOISE, SHARE, Tolerance
from lincon.linalg.arrays import EPS, Array, Indices, finite
from lincon.problem.evaluation.point import Point
from lincon.problem.sampling.limits import SAFETY

_SMOOTH = (Kind.MINIMUM, Kind.SLOPE, Kind.SADDLE, Kind.MAXIMUM)


@np.errstate(all="ignore")  # f may be anywhere in its range, and what overflows fails the check
def check(
    point: Point,
    evidence: Evidence,
    *,
    working: Indices,
    residual: Residual | None,
    thorough: bool,
    certificate: Residual | None = None,
    tol: float = 0.0,
    conceded: float = 0.0,
) -> Finding:
    """Tell whether anything of worth is left to gain near the point where a method stopped, and if so, where.

    Args:
        point: The point.
        evidence: What the run has seen.
        working: The method's working set.
        residual: Its multipliers, if it has any.
        thorough: Whether to seek a saddle in all directions, as is needed unless the method has descended to
            the point. Otherwise only those are searched in which the run has met no slope.
        certificate: Better multipliers to bound the gain with, which inactive constraints may have too.
        tol: The user's tolerance, which may loosen the check.
        conceded: A gain that the user does not care for.
    """
    problem = point.problem
    is_unmeasured = problem.is_nonlinear and problem.noise.constraints is None
    if is_unmeasured and violation(point) > allowed_violation(tol):  # which may be their noise
        point.measure_constraint_noise(point.size)
    if violation(point) > allowed_violation(tol):
        return attrs.evolve(unmet(point), residual=residual)
    if point.forget_guess() or (residual is not None and residual.lacks_facets):
        residual = None
    # Nothing below measures a Jacobian again with steps of our own.
    if problem.steps.stated and not problem.constraints.has_jacobians:
        point.refine()
    with evidence.checking(problem):
        finding = _judge(point, evidence, working, residual, certificate, thorough, tol, conceded)
    if finding.kind in (Kind.SADDLE, Kind.MAXIMUM):
        evidence.note_saddle()
    return finding


def _judge(
    point: Point,
    evidence: Evidence,
    working: Indices,
    residual: Residual | None,
    certificate: Residual | None,
    thorough: bool,
    tol: float,
    conceded: float,
) -> Finding:
    """Return the finding at a point that meets the constraints."""
    problem = point.problem
    if problem.fit and not problem.has_gradient:
        point.use_accurate_gradient()
        residual = None
    if (problem.has_gradient or problem.is_nonlinear or problem.fit) and (
        residual is None or is_inflated(residual)
    ):
        if not finite(point.gradient):
            return Finding(Kind.EDGE)
        residual = least_residual(point)
        certificate = None
    local = LocalProblem(point, certificate or residual, working, evidence, thorough)
    local.take_multipliers(residual)
    try:
        if problem.fit:
            finding = judge_fit(local, tol, conceded)
        else:
            finding = _through_noise(local, noiseless_tolerance(local, tol, conceded))
    except CheckSpent:
        finding = Finding(Kind.SPENT)
    if finding.kind is Kind.MINIMUM:
        finding = (
            violated_constraint(local, local.size if finding.units is None else finding.units) or finding
        )
    if finding.kind is Kind.MINIMUM and has_dependent_tangents(local):
        finding = attrs.evolve(finding, kind=Kind.UNDECIDED)
    if finding.kind is Kind.SLOPE and finding.better is not None:
        vanished = attrs.evolve(local.tolerance, value=finding.better.value).has_vanished
        finding = attrs.evolve(finding, settled=finding.settled or (vanished and local.fall > 0.0))
    finding = past_tangency(local) or finding
    noisy = local.tolerance.has_real_noise or problem.objective.precision > EPS
    return attrs.evolve(
        finding,
        residual=_best_residual(local),
        noise_limited=noisy and local.tolerance.gain == local.tolerance.hidden_gain,
    )


def _through_noise(local: LocalProblem, tolerance: Tolerance) -> Finding:
    """Examine the point; and again with the noise measured, before it fails."""
    origin = None if tolerance.has_vanished else find_origin(local)
    if origin is not None:
        return origin
    # The function is the Lagrangian, so the constraints' noise is its noise too.
    of_constraints = float(np.abs(local.multipliers) @ local.problem.nonlinear.noise)
    # Noise that the run has measured elsewhere, or in the wrong units, must not excuse anything here.
    if (local.problem.noise.objective or 0.0) + of_constraints > IGNORED_NOISE * tolerance.gain:
        return _examine(local, with_noise(local, tolerance, of_constraints))
    finding = _examine(local, tolerance)
    if finding.kind is Kind.MINIMUM or finding.predicted:
        return finding
    noisy = with_noise(local, tolerance)
    if noisy.noise:
        finding = _examine(local, noisy)
    if finding.kind not in (Kind.MINIMUM, Kind.WRONG_GRADIENT) and is_tip(local):
        return attrs.evolve(finding, kind=Kind.TIP)
    return finding


def _examine(local: LocalProblem, tolerance: Tolerance) -> Finding:
    problem = local.problem
    local.begin(tolerance, repeats_for(local, tolerance))
    if wrong := _wrong_derivative(local):
        return wrong
    estimate = GainEstimate(local, GivenSlopes(local) if problem.has_gradient else _measured_slopes(local))
    finding = estimate.run()
    if finding.kind is Kind.MINIMUM:
        probes = estimate.probes
        if find_saddle(estimate):
            return way_down(estimate)
        # Those probes went where the run has met no slope, and may have entered a valley there.
        if estimate.probes > probes and not local.is_beaten():
            valley = estimate.run(most=FEW_PROBES)
            finding = valley if valley.kind is Kind.SLOPE else finding
    changes = max(local.variation, tolerance.drop)
    if finding.kind is Kind.MINIMUM and tolerance.has_real_noise and changes < SAFETY * tolerance.noise:
        return Finding(Kind.NOISE)
    if finding.kind is Kind.SADDLE:
        return way_down(estimate)
    if finding.kind not in _SMOOTH and problem.has_gradient:  # a wrong gradient looks like an obstacle
        return _wrong_derivative(local, estimate.step) or finding
    return finding


def _wrong_derivative(local: LocalProblem, direction: Array | None = None) -> Finding | None:
    """Return the finding if a derivative is wrong. With an inexact one the run goes on, by differences."""
    kind = doubt_derivatives(local, direction)
    if kind is None:
        return None
    return Finding(kind, better=local.point if kind is Kind.INEXACT_GRADIENT else None)


def _measured_slopes(local: LocalProblem) -> MeasuredSlopes:
    """Measure the slopes; and again if the terms of f, which only they can show, call for longer probes."""
    problem = local.problem
    slopes = MeasuredSlopes(local)
    tolerance = local.tolerance
    wider = with_terms(local, tolerance, slopes.gradient.vector)
    if np.inf > wider.gain > SAFETY * tolerance.gain:
        local.begin(wider, repeats_for(local, wider))
        longer = MeasuredSlopes(local)
        # Slopes that unmeasured noise has faked are gone over the longer probes.
        if SAFETY * with_terms(local, tolerance, longer.gradient.vector).gain > wider.gain:
            slopes = longer
        else:
            local.begin(tolerance, repeats_for(local, tolerance))
    if (
        finite(slopes.gradient.vector)
        and not problem.is_nonlinear
        and (local.residual is None or tolerance.is_noisy)
    ):
        local.point.adopt(slopes.gradient)  # for the result
        local.take_multipliers(least_residual(local.point))
    return slopes


def _best_residual(local: LocalProblem) -> Residual | None:
    """Return the best multipliers for the result. A method's own may omit a constraint that is tight."""
    residual, problem = local.residual, local.problem
    if residual is None or residual.largest <= SHARE * residual.steepness:
        return residual
    tight = (local.point.tight & ~problem.polytope.equality).reshape(2, -1).any(axis=0)
    return least_residual(local.point) if (tight & (residual.signed == 0.0)).any() else residual
