"""Tell which constraints an interior method is closing in on, and put its last iterate on them."""

import numpy as np

from lincon.check.residual import violation
from lincon.linalg.arrays import Array, Mask, finite, peak
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.program import Program
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.start import FEASIBLE, is_defined
from lincon.problem.evaluation.tangents import Tangents
from lincon.problem.sampling.limits import SAFETY
from lincon.task.report import Report

NEAR = 1e-2
"""No constraint at a greater relative distance counts as pressed, whatever its multiplier."""


def pressed(report: Report, multipliers: Array, curvature: float) -> tuple[Mask, float]:
    """Find the constraints whose relative multiplier exceeds their relative slack, and those that are tight.

    Either the multiplier or the slack must vanish, so the smaller of the two is the error.

    Args:
        report: An iterate of an interior method.
        multipliers: Those of its working set.
        curvature: How fast the relative gradient changes nearby.

    Returns:
        A mask of them, and their largest relative slack.
    """
    point = report.point
    working = report.working
    is_pressed = point.tight.copy()
    terms = point.problem.polytope.terms(point.size)[working]
    slack = point.slack[working]
    has_larger_multiplier = slack * _steepness(point, curvature) < multipliers * terms * terms
    is_near = (slack < NEAR * terms) & has_larger_multiplier & ~is_pressed[working]
    is_pressed[working[is_near]] = True
    return is_pressed, peak(slack[is_near] / terms[is_near])


def pressed_residuals(report: Report, curvature: float) -> Array | None:
    """Return the multipliers of the nonlinear constraints, with 0 for those that are not pressed."""
    point = report.point
    if report.nonlinear_multipliers is None:
        return None
    linearised = point.linearised
    multipliers = linearised.padded(report.nonlinear_multipliers)
    has_larger_multiplier = (
        linearised.values * _steepness(point, curvature) < multipliers * linearised.rates**2
    )
    return np.where(linearised.within() | (linearised.within(NEAR) & has_larger_multiplier), multipliers, 0.0)


def landed(report: Report, curvature: float) -> Report | None:
    """Return the report on a point exactly on the pressed constraints, if that is another and is no worse.

    It projects a short step along the part of the gradient that they explain, which lets go of any that
    cannot be reached together with the rest.
    """
    if not report.is_interior or report.multipliers is None or not finite(report.multipliers):
        return None
    point = report.point
    stiffness = _steepness(point, curvature) / point.extent**2
    if not stiffness or violation(point) > FEASIBLE:
        return None
    tangents = Tangents(point) if point.problem.is_nonlinear else None
    polytope = tangents.polytope if tangents else point.problem.polytope
    slack = tangents.slack(tangents.values) if tangents else point.slack
    working = report.working
    multipliers = report.multipliers
    if tangents:
        working, multipliers = tangents.joined(working, multipliers, report.nonlinear_multipliers)
    if not (slack[working[~polytope.equality[working]]] > 0.0).any() and not tangents:
        return None

    gradient = polytope.combine(working, multipliers) / stiffness
    hessian = Hessian((point.extent / point.size) ** 2)
    program = Program(polytope, slack, hessian, gradient, point.feasibility_scale)
    signed = polytope.signed(working, multipliers) / stiffness
    # Tangents hold only nearby, so under nonlinear constraints a face that is hard to find is not sought.
    found = program.settle(working, signed) if tangents else program.solve(working, signed)
    if not found.solved:
        return None
    x = polytope.clip(point.x + found.step)
    polytope.snap(x, found.working)
    other = point.problem.at(x)
    if not _is_no_worse(other, report):
        return None
    if tangents:
        return Report(other, *tangents.split(found.working, stiffness * found.multipliers))
    return Report(other, found.working, stiffness * found.multipliers)


def _is_no_worse(other: Point, report: Report) -> bool:
    """Allow for what f has gained from the violations of nonlinear constraints, which must not grow."""
    point = report.point
    if not is_defined(other, with_gradient=True):
        return False
    multipliers = point.linearised.summed(report.nonlinear_multipliers)
    owed = float(np.abs(multipliers) @ (np.abs(point.violations) + np.abs(other.violations)))
    is_as_feasible = violation(other) <= max(violation(point), FEASIBLE / SAFETY)
    return is_as_feasible and other.value <= point.value + 2.0 * (point.noise + owed)


def _steepness(point: Point, curvature: float) -> float:
    """Return what multipliers are relative to."""
    return max(peak(point.gradient * point.size), curvature)
