"""Tell which constraints an interior method is closing in on, and put its last iterate on them."""

from lincon.linalg.arrays import Array, Mask, finite, peak
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.program import Program
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.task.setup import Step

NEAR = 1e-2
"""No constraint at a greater relative distance counts as pressed, whatever its multiplier."""


def pressed(problem: ScaledProblem, step: Step, multipliers: Array, curvature: float) -> tuple[Mask, float]:
    """Find the constraints whose relative multiplier exceeds their relative slack, and those that are tight.

    Either the multiplier or the slack must vanish, so the smaller of the two is the error.

    Args:
        problem: The problem.
        step: An iterate of an interior method.
        multipliers: Those of its working set.
        curvature: How fast the relative gradient changes nearby.

    Returns:
        A mask of them, and their largest relative slack.
    """
    x, working = step.point.x, step.working
    held = problem.tight(x).copy()
    reach = problem.polytope.terms(problem.size(x))[working]
    slack = problem.slack(x)[working]
    force = _force(problem, step, curvature)
    near = (slack < NEAR * reach) & (slack * force < multipliers * reach * reach) & ~held[working]
    held[working[near]] = True
    return held, peak(slack[near] / reach[near])


def landed(problem: ScaledProblem, step: Step, curvature: float) -> Step | None:
    """Return the step to a point exactly on the pressed constraints, if that is another and is no worse.

    It projects a short step along the part of the gradient that they explain, which lets go of any that
    cannot be reached together with the rest.
    """
    if not step.inside or step.multipliers is None or not finite(step.multipliers):
        return None
    polytope = problem.polytope
    point = step.point
    slack = problem.slack(step.point.x)
    inequalities = step.working[~polytope.equality[step.working]]
    if not (slack[inequalities] > 0.0).any() or not (force := _force(problem, step, curvature)):
        return None
    size = problem.size(point.x)
    signed = polytope.signed(step.working, step.multipliers)
    longest = size.max()
    force /= longest**2
    gradient = polytope.combine(step.working, step.multipliers) / force
    program = Program(
        polytope, slack, Hessian((longest / size) ** 2), gradient, problem.feasibility_scale(point.x)
    )
    found = program.solve(step.working, signed / force)
    if not found.solved:
        return None
    x = polytope.clip(point.x + found.step)
    polytope.snap(x, found.working)
    other = problem.at(x)
    if not (other.value <= point.value + 2.0 * problem.noise(point) and finite(problem.gradient(other))):
        return None
    return Step(other, found.working, force * found.multipliers)


def _force(problem: ScaledProblem, step: Step, curvature: float) -> float:
    """Return what multipliers are relative to."""
    gradient: Array = problem.gradient(step.point)
    return max(peak(gradient * problem.size(step.point.x)), curvature)
