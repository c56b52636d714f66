"""Choose the point and the status that a run ends with."""

import math

import attrs

from lincon.check.finding import Finding, Kind
from lincon.check.residual import distances
from lincon.linalg.arrays import Array, Indices, peak
from lincon.problem.constraints import Constraints
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.fit import FitObjective
from lincon.result.result import Outcome, list_limits
from lincon.result.status import Status
from lincon.run.observation import Observation
from lincon.run.state import RunState

FAR = 1e9
"""A run that stalls this many times further out than its start, with much left to gain, is unbounded."""

_STATIONARY = {Kind.SADDLE: Status.SADDLE, Kind.MAXIMUM: Status.MAXIMUM}
_NOT_SMOOTH = (Kind.KINK, Kind.TIP, Kind.EDGE, Kind.JUMP, Kind.NOISE)
_CULPRITS = {Kind.WRONG_GRADIENT: "The gradient", Kind.WRONG_JACOBIAN: "A constraint's Jacobian"}
_OBSTACLES = {
    Kind.SLOPE: "The check found a lower point, but the method does not get on from such points",
    Kind.KINK: (
        "The objective has a kink here, as abs and max do. The point may well be the minimum, but only a "
        "smooth form can show that: turn them into extra variables and linear constraints"
    ),
    Kind.TIP: (
        "The objective has a kink here, the tip of a cone, as where a norm reaches 0. The point may well be "
        "the minimum, but only a smooth form can show that: minimise the square of the norm"
    ),
    Kind.EDGE: (
        "The objective is not finite beside the point, or a constraint is not. State that limit as a bound "
        "or a constraint"
    ),
    Kind.JUMP: "The objective has a jump beside the point",
    Kind.NOISE: (
        "The objective's noise is as large as its own changes here. Average several runs in each call, or "
        "fix the seed of its random numbers"
    ),
    Kind.UNDECIDED: (
        "The gradient promises a gain that no step finds: it may be inexact, or the problem ill-conditioned. "
        "Solve again from here, or accept less with tol"
    ),
    Kind.SPENT: "The check's budget ran out before it could decide. Solve again from here",
    Kind.INEXACT_GRADIENT: "The gradient is too inexact to show that. Leave out jac",
    Kind.ORIGIN: "The objective is lower where the smallest variables are 0",
    Kind.UNMET: "It misses constraints that may well be within reach. Go on from here, or start elsewhere",
    Kind.VIOLATED: "It misses a linear constraint by much beside that row's own terms. State x_scale",
}
_LOST_CONSTRAINTS = "From this point, which meets the constraints, the method lost them"


def at_last(state: RunState, status: Status, detail: str = "") -> Outcome:
    """Return the outcome at the last iterate."""
    return _at(state.current, status, detail)


def at_best(state: RunState, status: Status, detail: str = "", finding: Finding | None = None) -> Outcome:
    """Return the outcome at the best point so far, which need not be an iterate."""
    if state.best is not None:
        return _at(state.best.observation, status, detail)
    if state.objective.best is None:
        return Outcome(status, state.start, detail=detail, violation=math.inf)
    value, x = state.objective.best
    if state.latest is None or value < state.latest.iterate.fun:
        problem = state.latest.report.point.problem if state.latest else None
        gain = finding.gain if finding else math.nan
        violation = 0.0 if state.is_always_feasible else math.inf  # which is to say that it is not known
        return Outcome(status, x, value, detail, problem, gain=gain, violation=violation)
    return _as_checked(state, finding, status, detail) if finding else at_last(state, status, detail)


def undefined(state: RunState, start: Point) -> Outcome:
    """Return the outcome of a run that found no start with finite values."""
    objective = state.objective
    if start.value == math.inf:
        culprit = "A residual" if isinstance(objective, FitObjective) else "The objective"
    else:
        culprit = "The gradient" if objective.has_gradient else "The objective, beside the point,"
        if start.problem.is_nonlinear:
            culprit += " or a constraint"
    return at_best(state, Status.UNDEFINED, culprit)


def infeasible(state: RunState, x: Array, conflict: Indices) -> Outcome:
    """Return the outcome of a run whose bounds and rows conflict.

    Raises:
        NotLinear: A function that was taken for linear is not, so that the conflict may be none.
    """
    constraints = state.objective.constraints
    constraints.verify(x)
    names = list_limits(constraints.labels(conflict), 12)
    if constraints.functions:
        names += ". Constraint functions are taken as probing found them near x0"
    return Outcome(Status.INFEASIBLE, x, detail=names, conflict=conflict)


def concluded(state: RunState, finding: Finding, stopped_by: str = "") -> Outcome:
    """Return the outcome of a run whose last point has been checked.

    Args:
        state: That of the run.
        finding: What the check found.
        stopped_by: The stopping tests that ended the run early, if any did.
    """
    kind = finding.kind
    objective = state.objective
    if kind is Kind.MINIMUM:
        caveat = ", as far as the noise in the objective allows" if finding.noise_limited else ""
        if objective.gradient_is_aside:
            caveat += ", by differences, because jac was found to be inexact"
        return _as_checked(state, finding, Status.SUCCESS, caveat)
    if kind in _STATIONARY and not objective.guarded:
        return _as_checked(state, finding, _STATIONARY[kind], "Start elsewhere, or use method='auto'")
    if kind in _STATIONARY:
        return at_best(state, _STATIONARY[kind], "This is a lower point beside it: go on from here", finding)
    if kind in _CULPRITS:
        return at_best(state, Status.WRONG_GRADIENT, _culprit(finding, objective.constraints), finding)
    if kind is Kind.UNREACHABLE and finding.better is not None:
        return _unmet(state, finding.better)
    if objective.fell_to_minus_infinity and state.is_always_feasible:  # else that may have been outside
        return at_best(state, Status.UNBOUNDED, ", and has returned -inf")
    if stopped_by:
        return _as_checked(state, finding, Status.STOPPED, stopped_by)
    if _has_stalled_far_out(state, finding):
        return at_best(state, Status.UNBOUNDED, " as far as it could be followed")
    if kind is Kind.UNMET and _was_feasible(state):
        return at_best(state, Status.STALLED, _LOST_CONSTRAINTS)
    outcome = at_best(state, Status.STALLED, _OBSTACLES[kind], finding)
    return attrs.evolve(outcome, is_at_obstacle=kind in _NOT_SMOOTH)


def _at(observation: Observation, status: Status, detail: str) -> Outcome:
    iterate = observation.iterate
    point = observation.report.point
    return Outcome(
        status,
        iterate.x,
        iterate.fun,
        detail,
        point.problem,
        observation.residual,
        iterate.optimality,
        residuals=point.raw_residuals,
        violation=iterate.violation,
    )


def _as_checked(state: RunState, finding: Finding, status: Status, detail: str) -> Outcome:
    """Return the outcome at the last iterate, with what the check has measured there."""
    outcome = attrs.evolve(at_last(state, status, detail), gain=finding.gain, units=finding.units)
    if finding.residual is None:
        return outcome
    optimality = finding.residual.optimality(max(state.current.curvatures.nearby, finding.curvature))
    return attrs.evolve(outcome, residual=finding.residual, optimality=optimality)


def _has_stalled_far_out(state: RunState, finding: Finding) -> bool:
    """Tell whether f is negative far from the start, and could still fall by a tenth of itself."""
    lowest = at_best(state, Status.STALLED)
    is_far = peak(lowest.x) > FAR * max(1.0, peak(state.start))
    return state.is_always_feasible and is_far and 0.0 < -0.1 * lowest.fun <= finding.gain


def _was_feasible(state: RunState) -> bool:
    return state.best is not None and not state.best.violation


def _unmet(state: RunState, point: Point) -> Outcome:
    """Name the constraints that are violated where their violation is least; unless they once held."""
    if _was_feasible(state):
        return at_best(state, Status.STALLED, _LOST_CONSTRAINTS)
    constraints = state.objective.constraints
    distance = distances(point)
    is_violated = distance >= min(FEASIBLE, distance.max())
    status = Status.EQUALITIES_UNMET if constraints.equal[is_violated].all() else Status.INEQUALITIES_UNMET
    names = list_limits(constraints.labels(constraints.nonlinear_sides[is_violated]))
    x = point.problem.space.to_user(point.x)
    return Outcome(
        status,
        x,
        point.value,
        names,
        point.problem,
        residuals=point.residuals,
        violation=float(distance.max()),
    )


def _culprit(finding: Finding, constraints: Constraints) -> str:
    """Name the derivative that is wrong."""
    if finding.variables:
        return f"The Jacobian, in column {list_limits(finding.variables)},"
    if finding.kind is Kind.WRONG_JACOBIAN and any(
        function.is_coloured for function in constraints.functions
    ):
        return "A constraint's Jacobian, or its finite_diff_jac_sparsity,"
    return _CULPRITS[finding.kind]
