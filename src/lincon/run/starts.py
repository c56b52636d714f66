"""Make a method's task: when it takes over, and again from a point that the check has found."""

import math

import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.linalg.arrays import NO_INDICES, Array, Indices
from lincon.linalg.interior.newton import split_hessian
from lincon.problem.evaluation.hessians import constraint_terms, gauss_newton, objective_hessian, summed
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem, is_large_problem
from lincon.problem.evaluation.start import (
    FEASIBLE,
    defined_start,
    feasible_start,
    in_confined_units,
    is_defined,
)
from lincon.problem.evaluation.tangents import Tangents
from lincon.problem.guard import is_within_reach
from lincon.problem.memory import dense_fits, require_sparse
from lincon.problem.options import Options
from lincon.problem.sampling.jacobians import fit_units
from lincon.problem.sampling.units import alike, equilibrated_scale, measured_scale, stated_scale
from lincon.result.result import Outcome
from lincon.result.status import Status
from lincon.run.handover import Handover
from lincon.run.method import Method
from lincon.run.outcomes import infeasible, undefined
from lincon.run.state import RunState
from lincon.schemes import InteriorPoint, Task
from lincon.strategies import Memory

_NO_START = (
    "No start was found that meets the linear constraints closely enough, though they do not conflict. "
    "Pass a feasible x0, or state x_scale"
)


def first_task(
    method: Method, state: RunState, memory: Memory, x: Array, handover: Handover | None
) -> Task | Outcome:
    """Find units, and a feasible start with finite values; or say why there is none."""
    scheme = method.scheme
    polytope = state.objective.constraints.polytope
    state.steps.follow(scheme.difference_rule())
    stated = state.options.scale(x.size) if state.latest is None else None
    is_stated = stated is not None
    scale = _guessed_scale(method, state, handover) if stated is None else stated

    found = feasible_start(polytope, x, scale, nearest=handover is not None, stated=is_stated)
    if found.conflict is not None:
        return infeasible(state, found.x, found.conflict)
    if scheme.feasible:
        if not is_within_reach(polytope, found.x):
            return Outcome(Status.STALLED, found.x, detail=_NO_START)
        x = found.x
        if not is_stated and handover is None:
            x, scale = in_confined_units(polytope, x, scale)
    state.begin_method(x)

    if state.latest is not None and _can_go_on(method, state.latest.report.point, x):
        start = state.latest.report.point
    else:
        problem = ScaledProblem(
            state.objective, scale, state.noise, state.steps, x, is_stated, not scheme.dense
        )
        start = defined_start(problem, x / scale, problem.has_gradient or scheme.uses_gradient)
        # A fit's model needs no units, but the tolerances of rows, a penalty and a barrier do.
        needs_units = problem.is_nonlinear or polytope.m > 0 or isinstance(scheme, InteriorPoint)
        if problem.fit and needs_units and not is_stated and state.latest is None:
            start = _in_units_of_fit(state, start, x)
    if not is_defined(start, scheme.uses_gradient):
        return undefined(state, start)

    problem = start.problem
    if isinstance(scheme, InteriorPoint) and problem.is_large:
        _require_room(start, state.options)
    if handover is None:
        return _task(method, state, memory, start, is_stated)
    metric = handover.metric_in(problem) if scheme.dense else None
    drop = 0.0 if state.latest is None else handover.drop  # that of a warm start is another problem's
    return _task(method, state, memory, start, is_stated, handover.working_in(problem), metric, drop)


def restarted_task(
    method: Method, state: RunState, memory: Memory, last: Task, finding: Finding, has_moved: bool
) -> Task | Outcome | None:
    """Start from a finding's better point, in the measured units, and with any curvature that can be trusted.

    Args:
        method: The method.
        state: That of the run.
        memory: That of the method's strategies.
        last: The task that the method last had.
        finding: What the check found.
        has_moved: Whether the method has moved on that task.

    Returns:
        The task; an outcome, if the constraints conflict after all; or None, if the start is undefined.
    """
    assert finding.better is not None
    scheme = method.scheme
    start = finding.better
    old = start.problem
    polytope = old.constraints.polytope
    state.steps.drop_stated()  # the method may have stopped short because of the user's steps
    if old.fit is not None:
        state.steps.turn_accurate()
    if finding.kind is Kind.INEXACT_GRADIENT:
        state.objective.set_gradient_aside()

    x = old.space.to_user(start.x)
    scale = old.scale
    if finding.units is not None:
        scale = measured_scale(polytope, x, old.space.to_user(finding.units), scale)
    needs_new_problem = finding.kind in (Kind.VIOLATED, Kind.INEXACT_GRADIENT)
    keeps_units = alike(scale, old.scale) and has_moved and not needs_new_problem
    problem = old
    if not keeps_units:
        if scheme.feasible:  # a row may hold in the old units, and not in these
            found = feasible_start(polytope, x, scale, nearest=True)
            if found.conflict is None:
                x = found.x
            elif not polytope.holds(x, FEASIBLE, scale):
                return infeasible(state, found.x, found.conflict)
        is_measured = finding.units is not None and finding.units < np.inf
        problem = ScaledProblem(
            state.objective, scale, state.noise, state.steps, x, is_measured, not scheme.dense
        )

    working, metric = _trusted_curvature(state, finding, problem, keeps_units, scheme.dense)
    if not keeps_units:
        start = problem.at(x / scale)
    if not is_defined(start, scheme.uses_gradient):
        return None
    return _task(method, state, memory, start, last.scale_is_stated and keeps_units, working, metric)


def _guessed_scale(method: Method, state: RunState, handover: Handover | None) -> Array:
    """Return the units of the last method, or those that the rows suggest."""
    constraints = state.objective.constraints
    if handover is not None:
        return handover.scale
    if constraints.equal.size and is_large_problem(state.objective, not method.scheme.dense):
        # The linear rows are only a part of the model, and often links of a chain.
        return np.ones(constraints.polytope.n)
    return equilibrated_scale(constraints.polytope)


def _require_room(start: Point, options: Options) -> None:
    """Refuse a problem whose KKT matrix at the start has factors that would not fit."""
    problem = start.problem
    if dense_fits(start.x.size + problem.nonlinear.count, options) and (problem.is_nonlinear or problem.fit):
        return
    hessian = gauss_newton(start.fit_jacobian) if problem.fit else objective_hessian(start)
    polytope = problem.polytope
    if problem.is_nonlinear:
        polytope = Tangents(start).polytope
        terms = constraint_terms(start, np.ones(problem.nonlinear.count))
        hessian = summed(terms if hessian is None else [hessian, *terms], start.x.size)
    if hessian is not None:
        require_sparse(polytope, options, split_hessian(hessian))


def _trusted_curvature(
    state: RunState, finding: Finding, problem: ScaledProblem, keeps_units: bool, is_dense: bool
) -> tuple[Indices, Array | None]:
    """Return the check's curvature; or the method's with its working set, if it has only stopped short."""
    report = state.current.report
    if finding.metric is not None and is_dense:
        return NO_INDICES, finding.metric * (report.point.problem.scale / problem.scale)[:, None]
    if (keeps_units and finding.kind is Kind.SLOPE) or finding.kind is Kind.INEXACT_GRADIENT:
        known = Handover.of(report, state.evidence)
        return known.working_in(problem), known.metric_in(problem) if is_dense else None
    return NO_INDICES, None


def _can_go_on(method: Method, last: Point, x: Array) -> bool:
    """Tell whether the last iterate is the start, and its derivatives will do for this method too."""
    is_start = np.array_equal(last.problem.space.to_user(last.x), x)
    is_guarded_alike = last.problem.guarded == method.scheme.feasible
    is_large = is_large_problem(last.problem.objective, not method.scheme.dense)
    is_alike = is_guarded_alike and last.problem.is_large == is_large
    return is_start and is_alike and is_defined(last, method.scheme.uses_gradient)


def _in_units_of_fit(state: RunState, start: Point, x: Array) -> Point:
    """Return the same point in the units that its Jacobian shows, if those differ enough to matter."""
    scale = start.problem.scale
    units = fit_units(start.x, start.fit_jacobian, math.sqrt(2.0 * start.value))[1]
    measured = measured_scale(state.objective.constraints.polytope, x, scale * units, scale)
    if not start.problem.is_nonlinear:
        # A short column is no reason for looser rows. A step may have been too long, or held by an equality.
        measured = np.minimum(measured, stated_scale(np.maximum(np.abs(x), scale)))
    if alike(measured, scale):
        return start
    problem = ScaledProblem(
        state.objective, measured, state.noise, state.steps, x, for_sparse_scheme=start.problem.is_large
    )
    return problem.at(start.x * scale / measured)


def _task(
    method: Method,
    state: RunState,
    memory: Memory,
    start: Point,
    scale_is_stated: bool,
    working_set: Indices = NO_INDICES,
    metric: Array | None = None,
    drop: float = 0.0,
) -> Task:
    return Task(
        start,
        method.parts,
        memory=memory,
        counts=state.counts,
        uses_gradient=method.scheme.uses_gradient,
        uses_hessians=method.uses_hessians,
        is_dense=method.scheme.dense,
        tolerance=state.options.tol,
        scale_is_stated=scale_is_stated,
        working_set=working_set,
        metric=metric,
        drop=drop,
    )
