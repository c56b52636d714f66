"""Tell which constraints an interior method is closing in on, and put its last iterate on them."""

from lincon.linalg.arrays import Array, Mask, finite, peak
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.program import Program
from lincon.problem.evaluation.point import Point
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


def landed(report: Report, curvature: float) -> Report | None:
    """Return the report on a point exactly on the pressed constraints, if that is another and is no worse.

    It projects a short step along the part of the gradient that they explain, which lets go of any that
    cannot be reached together with the rest.
    """
    if not report.is_interior or report.multipliers is None or not finite(report.multipliers):
        return None
    point = report.point
    polytope = point.problem.polytope
    inequalities = report.working[~polytope.equality[report.working]]
    stiffness = _steepness(point, curvature) / point.extent**2
    if not ((point.slack[inequalities] > 0.0).any() and stiffness):
        return None

    gradient = polytope.combine(report.working, report.multipliers) / stiffness
    hessian = Hessian((point.extent / point.size) ** 2)
    program = Program(polytope, point.slack, hessian, gradient, point.feasibility_scale)
    found = program.solve(report.working, polytope.signed(report.working, report.multipliers) / stiffness)
    if not found.solved:
        return None
    x = polytope.clip(point.x + found.step)
    polytope.snap(x, found.working)
    other = point.problem.at(x)
    if not (other.value <= point.value + 2.0 * point.noise and finite(other.gradient)):
        return None
    return Report(other, found.working, stiffness * found.multipliers)


def _steepness(point: Point, curvature: float) -> float:
    """Return what multipliers are relative to."""
    return max(peak(point.gradient * point.size), curvature)
