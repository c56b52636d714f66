"""The one loop: run a method, check where it ends, and run it again while the check finds a way on."""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple, TypeAlias

from lincon.check.finding import Finding, Kind
from lincon.check.verdict import check
from lincon.linalg.arrays import Array
from lincon.linalg.interior.factors import FactorTooLarge
from lincon.problem.evaluation.point import Point
from lincon.problem.halts import BudgetSpent, NotLinear, Spinning, Unbounded
from lincon.result.result import Outcome
from lincon.result.status import Status
from lincon.run.actions import Action, Situation, is_setback, next_action, shows_new_units
from lincon.run.handover import Handover
from lincon.run.landing import landed
from lincon.run.method import Method
from lincon.run.outcomes import at_best, at_last, concluded
from lincon.run.reports import reports_of
from lincon.run.restoration import restore
from lincon.run.starts import first_task, restarted_task
from lincon.run.state import RunState
from lincon.run.stopping import Stagnation, Stopping
from lincon.schemes import Task
from lincon.strategies import Memory
from lincon.strategies.convergence.iterate import Iterate
from lincon.task.report import Report, evaluated, report_on

Iterates: TypeAlias = Generator[Iterate, None, Outcome]

MAX_CHECKS = 20
"""The most checks of one method's points."""

MAX_SETBACKS = 3
"""The most restarts after a setback: see `actions.is_setback`."""

MOST_STATIONARY_RESIDUAL = 1e-4
"""A stopping test that fires at a larger KKT residual means to stop early, and is not overruled."""

LEAST_MOVE = 1e-6
"""The relative step that shows a method to be at work."""

LONG_RUN = 5
"""After `LONG_RUN * (n + 10)` iterations of a sparse method, the units are in doubt."""

_STATIONARY_KINDS = (Kind.MINIMUM, Kind.SADDLE, Kind.MAXIMUM, Kind.ORIGIN)


class Leg(NamedTuple):
    """How a method has fared between two checks.

    Attributes:
        has_moved: Whether any of its steps was longer than `LEAST_MOVE`.
        optimality: The KKT residual that the stopping test saw last, or 0 if the scheme expected no gain.
        finding: That of a check on the way, if this has ended the leg.
    """

    has_moved: bool
    optimality: float
    finding: Finding | None


class Stage:
    """One method's part of a run.

    Args:
        method: The scheme, its strategies and its stopping test.
        state: That of the whole run.
        is_last: Whether the run ends with this method, so that its point is checked.
        alternates: Whether it takes turns with others.
    """

    def __init__(self, method: Method, state: RunState, is_last: bool, alternates: bool = False) -> None:
        self._method = method
        self._scheme = method.scheme
        self._state = state
        self._is_last = is_last
        self._memory = Memory(seed=state.options.seed)
        self.stopping = Stopping(method.convergence, state, self._memory.part("convergence"), alternates)

    def run(self, x: Array, handover: Handover | None, opened: Iterate | None = None) -> Iterates:
        """Yield the iterates, and turn whatever halts them into an outcome.

        If a scheme that hands over has `opened` the run, its last iterate is not repeated; and if that is
        settled, it is checked before this method runs.
        """
        state = self._state
        most_trials = state.options.max_nfev or math.inf
        state.objective.restrict(self._scheme.feasible, self.stopping.max_evaluations, most_trials)
        while True:
            try:
                task = first_task(self._method, state, self._memory, x, handover)
                if isinstance(task, Outcome):
                    return task
                return (yield from self._run_and_check(task, handover is not None, opened))
            except BudgetSpent:
                return at_best(state, Status.MAX_EVALUATIONS)
            except Unbounded:
                return at_best(state, Status.UNBOUNDED)
            except FactorTooLarge:
                return at_best(state, Status.OUT_OF_MEMORY)
            except NotLinear as departure:
                if not self._scheme.takes_nonlinear:
                    return at_best(state, Status.NOT_LINEAR, departure.name)
                # Begin again, with that constraint as a nonlinear one.
                departure.demote()
                state.change_constraints()
                x = state.last.iterate.x if state.last else x
                handover = None
                opened = None

    def _run_and_check(self, task: Task, is_warm: bool, opened: Iterate | None) -> Iterates:
        """Run the method, check its last point, and act on the finding, until one ends the run."""
        state = self._state
        stopping = self.stopping
        reports: Iterable[Report] = reports_of(self._scheme, task)
        action = Action.RESTART
        if opened is not None and opened.settled and self._is_last:
            reports = [report_on(evaluated(task.start), self._scheme.uses_gradient)]
            action = Action.RECHECK
        setbacks = 0
        for checks in range(MAX_CHECKS):
            leg = yield from self._follow(evaluated(task.start), reports, opened is not None and not checks)
            reports = ()  # this frees the scheme's arrays, whose memory the check may need
            if stopping.budget is not None:
                return at_best(state, stopping.budget, stopping.reason)
            if not self._is_last or stopping.hands_over(leg.has_moved):
                return at_last(state, Status.STOPPED, stopping.reason or self._method.preset)

            # A descent method stops at no saddle that it has had to move to. Others may.
            has_descended = self._scheme.feasible and (leg.has_moved or checks > 0 or is_warm)
            finding = self._restored(leg.finding or self._check(thorough=not has_descended))
            method_has_run = action is Action.RESTART
            if method_has_run and self._is_stopped_early(finding, leg):
                return concluded(state, finding, stopped_by=stopping.reason)
            outcome = concluded(state, finding)  # the result, unless the run goes on

            situation = self._situation(finding, leg, method_has_run)
            action = next_action(finding, situation)
            if is_setback(finding, situation):
                setbacks += 1
            if action is Action.FINISH or finding.better is None or checks == MAX_CHECKS - 1:
                break
            if action is Action.RECHECK:
                reports = [self._report_on(finding.better)]
            elif setbacks > MAX_SETBACKS:
                break
            else:
                restarted = restarted_task(self._method, state, self._memory, task, finding, leg.has_moved)
                if not isinstance(restarted, Task):
                    return restarted or outcome
                stopping.goals.tighten()
                task = restarted
                reports = reports_of(self._scheme, task)
            if finding.kind is not Kind.ORIGIN:
                state.counts["check_restarts"] += 1
        return outcome

    def _follow(
        self, start: Point, reports: Iterable[Report], goes_on: bool = False
    ) -> Generator[Iterate, None, Leg]:
        """Yield iterates until the reports end, a stopping test fires, or they no longer gain anything."""
        state = self._state
        requests = start.problem.requests
        state.begin_leg()
        # A method that takes over a turn begins with the iterate that the other has just reported.
        repeats_first = self.stopping.resumes() or goes_on
        stagnation = Stagnation(start.x.size)
        has_moved = False
        optimality = math.nan
        finding = None
        try:
            with requests.limited():
                for count, report in enumerate(reports):
                    is_new = count > 0 or not repeats_first
                    iterate = state.record(report, is_counted=is_new)
                    if is_new:
                        state.show(iterate)
                        yield iterate
                    has_moved = has_moved or iterate.step > LEAST_MOVE
                    optimality = 0.0 if iterate.settled else iterate.optimality
                    if self.stopping.fires(iterate) or stagnation.creeps(iterate, report.point):
                        break
                    requests.reset()
                    if count == LONG_RUN * (start.x.size + 10):
                        finding = self._finding_of_wrong_units()
                    if finding is not None:
                        break
        except Spinning:
            state.counts["endless_iterations"] += 1
        if state.latest is None:  # the scheme has spun before its first report
            return (yield from self._follow(start, [report_on(start, self._scheme.uses_gradient)]))
        if self.stopping.budget is None and finding is None:
            yield from self._land()
        return Leg(has_moved, optimality, finding)

    def _land(self) -> Generator[Iterate, None, None]:
        """Put the last iterate of an interior method on the constraints that it has been closing in on."""
        state = self._state
        report = landed(state.current.report, state.current.curvatures.nearby)
        if report is not None:
            iterate = state.record(report, is_counted=False)
            state.show(iterate)
            yield iterate

    def _check(self, thorough: bool) -> Finding:
        state = self._state
        point = state.current.report.point
        with point.problem.own_differences():
            return check(
                point,
                state.evidence,
                working=state.current.report.working,
                residual=state.current.residual,
                certificate=state.current.certificate(),
                thorough=thorough,
                tol=state.options.tol or 0.0,
                conceded=self.stopping.goals.conceded(),
            )

    def _finding_of_wrong_units(self) -> Finding | None:
        """Check a long run on its way. A dense model learns the units, but a few secants cannot."""
        if self._scheme.dense or not (self._is_last and self._state.options.check_restarts):
            return None
        finding = self._check(thorough=False)
        return finding if finding.better is not None and shows_new_units(finding) else None

    def _restored(self, finding: Finding) -> Finding:
        """Where a method has stopped short of the nonlinear constraints, find a nearer point or show none."""
        point = self._state.current.report.point
        if finding.kind is not Kind.UNMET or finding.better is not None or not point.violations.any():
            return finding
        self._state.counts["restorations"] += 1
        x, is_least_violation = restore(point, self._state.run_aside)
        nearer = point.problem.at(point.problem.nonlinear.pulled_inside(x))
        return Finding(Kind.UNREACHABLE if is_least_violation else Kind.UNMET, better=nearer)

    def _is_stopped_early(self, finding: Finding, leg: Leg) -> bool:
        """Tell whether a stopping test has fired although the KKT residual was still large.

        Such a test asks for an early stop, so the run ends there even if the check has found a lower point.
        """
        if not self.stopping.reason or finding.kind in _STATIONARY_KINDS:
            return False
        most_residual = max(MOST_STATIONARY_RESIDUAL, self._state.options.tol or 0.0)
        return not (leg.optimality <= most_residual or self.stopping.goals.met)

    def _situation(self, finding: Finding, leg: Leg, method_has_run: bool) -> Situation:
        state = self._state
        lowest = math.inf if finding.better is None else finding.better.value
        return Situation(
            may_restart=state.options.check_restarts,
            descends=self._scheme.feasible,
            is_nonlinear=state.current.report.point.problem.is_nonlinear,
            drop=state.evidence.drop(lowest),
            has_moved=leg.has_moved,
            is_idle=method_has_run and not (leg.has_moved or self.stopping.reason),
        )

    def _report_on(self, point: Point) -> Report:
        """Return the report on a point that the check has found, with the method's curvature to hand on."""
        needs_gradient = point.problem.has_gradient or point.problem.is_nonlinear
        return report_on(point, needs_gradient, self._state.current.report.curvature)
