"""Set a method up: when it takes over, and again from a point that the check has found."""

import attrs
import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.linalg.arrays import NO_INDICES, Array, Indices
from lincon.linalg.interior.newton import split_hessian
from lincon.problem.guard import is_within_reach
from lincon.problem.memory import require_sparse
from lincon.problem.sampling.hessians import objective_hessian
from lincon.problem.sampling.jacobians import fit_units
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.problem.sampling.start import FEASIBLE, defined_start, feasible_start, is_defined
from lincon.problem.sampling.units import alike, equilibrated_scale, measured_scale
from lincon.result.result import Outcome, list_limits
from lincon.result.status import Status
from lincon.run.handover import Handover
from lincon.run.method import Method
from lincon.run.shared import Shared
from lincon.schemes.interior.scheme import InteriorPoint
from lincon.strategies import Memory, Newton
from lincon.task.setup import Setup, Step

_NO_START = (
    "No start was found that meets the linear constraints closely enough, though they do not conflict. "
    "Pass a feasible x0, or state x_scale"
)


class Starter:
    """Gives one method its units, its start and the curvature that is known."""

    def __init__(self, method: Method, shared: Shared, memory: Memory) -> None:
        self._method = method
        self._scheme = method.scheme
        self._shared = shared
        self._memory = memory
        self._objective = shared.objective
        self._monitor = shared.monitor
        self._incumbent = shared.incumbent

    def begin(self, x: Array, handover: Handover | None) -> Setup | Outcome:
        """Find a feasible start with finite values, or say why there is none."""
        shared, constraints = self._shared, self._objective.constraints
        polytope, scheme = constraints.polytope, self._scheme
        shared.steps.rule = scheme.difference_rule()
        stated = shared.options.scale(x.size) if self._monitor.step is None else None
        if stated is not None:
            scale = stated
        elif handover is not None:
            scale = handover.scale
        else:
            scale = equilibrated_scale(polytope)
        found = feasible_start(polytope, x, scale, nearest=handover is not None, stated=stated is not None)
        if found.conflict is not None:
            return self._infeasible(found.x, found.conflict)
        if scheme.feasible and not is_within_reach(polytope, found.x):
            return Outcome(Status.STALLED, found.x, detail=_NO_START)
        x = found.x if scheme.feasible else x
        self._incumbent.begin(x)
        last = self._monitor.step
        if last and self._can_go_on(last, x):
            problem, start = self._monitor.problem, last.point
        else:
            problem = ScaledProblem(self._objective, scale, shared.noise, shared.steps, x, stated is not None)
            start = defined_start(problem, x / scale, problem.exact or self._scheme.uses_gradient)
        # A fit's model needs no units, but the penalty on nonlinear constraints does.
        if problem.fit and problem.nonlinear and stated is None and last is None:
            units = fit_units(start.x, problem.fit_jacobian(start), np.sqrt(2.0 * start.value))[1]
            measured = measured_scale(polytope, x, scale * units, scale)
            if not alike(measured, scale):
                problem = ScaledProblem(self._objective, measured, shared.noise, shared.steps, x)
                start = problem.at(start.x * scale / measured)
        if not is_defined(problem, start, self._scheme.uses_gradient):
            return self._incumbent.undefined(start)
        if isinstance(scheme, InteriorPoint) and self._objective.has_hessian and problem.large:
            require_sparse(problem.polytope, shared.options, split_hessian(objective_hessian(problem, start)))
        self._memory.part("line_search").clear()
        return Setup(
            problem=problem,
            start=start,
            parts=self._method.parts,
            working=handover.working_in(problem) if handover else NO_INDICES,
            metric=handover.metric_in(problem) if handover and scheme.dense else None,
            tolerance=shared.options.tol,
            counts=shared.counts,
            memory=self._memory,
            scale_is_stated=stated is not None,
            uses_hessians=not self._method.secant_choices or self._method.parts.get("model") == Newton(),
        )

    def _can_go_on(self, last: Step, x: Array) -> bool:
        """Tell whether the last iterate is the start, and its derivatives will do for this method too."""
        problem = self._monitor.problem
        same = problem.guarded == self._scheme.feasible and np.array_equal(problem.to_user(last.x), x)
        return same and is_defined(problem, last.point, self._scheme.uses_gradient)

    def restart(self, setup: Setup, finding: Finding, better: Point, moved: bool) -> Setup | Outcome | None:
        """Start from the better point, in the measured units, and with whatever curvature can be trusted.

        Args:
            setup: What the method last started from.
            finding: What the check found.
            better: The point that it found.
            moved: Whether the method has moved since then.
        """
        old = setup.problem
        self._shared.steps.stated = False  # the method may have stopped short because of the user's steps
        self._shared.steps.accurate = old.fit is not None
        x = old.to_user(better.x)
        scale = old.scale
        if finding.units is not None:
            scale = measured_scale(old.constraints.polytope, x, old.to_user(finding.units), scale)
        if finding.kind is Kind.INEXACT_GRADIENT:
            self._objective.set_gradient_aside()
        same = (
            alike(scale, old.scale) and moved and finding.kind not in (Kind.VIOLATED, Kind.INEXACT_GRADIENT)
        )
        if self._scheme.feasible and not same:  # a row may hold in the old units, and not in these
            found = feasible_start(old.constraints.polytope, x, scale, nearest=True)
            if found.conflict is None:
                x = found.x
            elif not old.constraints.polytope.holds(x, FEASIBLE, scale):
                return self._infeasible(found.x, found.conflict)
        problem = old
        if not same:
            measured = finding.units is not None and finding.units < np.inf
            problem = ScaledProblem(
                self._objective, scale, self._shared.noise, self._shared.steps, x, measured
            )
        working = NO_INDICES
        metric = None
        if finding.metric is not None and self._scheme.dense:
            metric = finding.metric * (old.scale / problem.scale)[:, None]
        elif (same and finding.kind is Kind.SLOPE) or finding.kind is Kind.INEXACT_GRADIENT:
            known = Handover.of(old, self._monitor.latest[0], self._monitor.evidence)
            working = known.working_in(problem)
            metric = known.metric_in(problem) if self._scheme.dense else None
        start = better if same else problem.at(x / scale)
        if not is_defined(problem, start, self._scheme.uses_gradient):
            return None
        self._memory.part("line_search").clear()
        is_stated = setup.scale_is_stated and same
        return attrs.evolve(
            setup, problem=problem, start=start, working=working, metric=metric, scale_is_stated=is_stated
        )

    def _infeasible(self, x: Array, conflict: Indices) -> Outcome:
        constraints = self._objective.constraints
        constraints.verify(x)
        names = list_limits(constraints.labels(conflict), 12)
        if constraints.functions:
            names += ". Constraint functions are taken as probing found them near x0"
        return Outcome(Status.INFEASIBLE, x, detail=names, conflict=conflict)
