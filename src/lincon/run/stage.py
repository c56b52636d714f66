"""The one loop: run a method, check where it ends, and run it again while the check finds a way on."""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple, TypeAlias

import attrs

from lincon.check.finding import Finding, Kind
from lincon.check.verdict import check
from lincon.linalg.arrays import Array
from lincon.linalg.interior.elimination import FactorTooLarge
from lincon.problem.halts import BudgetSpent, NotLinear, Spinning, Unbounded
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.result.result import Outcome
from lincon.result.status import Status
from lincon.run.actions import Action, Situation, is_setback, next_action, shows_new_units
from lincon.run.handover import Handover
from lincon.run.landing import landed
from lincon.run.method import Method
from lincon.run.restoration import restore
from lincon.run.scheme_steps import completed, scheme_steps
from lincon.run.shared import Shared
from lincon.run.starter import Starter
from lincon.run.stopping import Stagnation, Stopping
from lincon.strategies import Memory
from lincon.strategies.convergence.iterate import Iterate
from lincon.task.setup import Setup, Step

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
"""After this many iterations for each variable, and for ten more, the units are in doubt."""

_STATIONARY_KINDS = (Kind.MINIMUM, Kind.SADDLE, Kind.MAXIMUM)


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
        shared: The state of the whole run.
        last: Whether the run ends with this method, so that its point is checked.
        alternates: Whether it takes turns with others.
    """

    def __init__(self, method: Method, shared: Shared, last: bool, alternates: bool = False) -> None:
        self._method = method
        self._scheme = method.scheme
        self._shared = shared
        self._last = last
        self._objective = shared.objective
        self._monitor = shared.monitor
        self._incumbent = shared.incumbent
        memory = Memory(seed=shared.options.seed)
        n = self._objective.constraints.polytope.n
        self._starter = Starter(method, shared, memory)
        self.stopping = Stopping(method.convergence, shared, n, memory.part("convergence"), alternates)

    def run(self, x: Array, handover: Handover | None) -> Iterates:
        """Yield the iterates, and turn whatever halts them into an outcome."""
        self._objective.guarded = self._scheme.feasible
        self._objective.limit = self.stopping.max_evaluations
        while True:
            try:
                setup = self._starter.begin(x, handover)
                if isinstance(setup, Outcome):
                    return setup
                return (yield from self._run_and_check(setup, is_warm=handover is not None))
            except BudgetSpent:
                return self._incumbent.best(Status.MAX_EVALUATIONS)
            except Unbounded:
                return self._incumbent.best(Status.UNBOUNDED)
            except FactorTooLarge:
                return self._incumbent.best(Status.OUT_OF_MEMORY)
            except NotLinear as departure:
                if not self._scheme.takes_nonlinear:
                    return self._incumbent.best(Status.NOT_LINEAR, departure.name)
                # Begin again, with that constraint as a nonlinear one.
                departure.demote()
                if self._monitor.state is not None:
                    x = self._monitor.state.x
                handover = None
                self._monitor.forget_step()  # its multipliers belong to the old constraints
                self._shared.noise.forget_constraints()

    def _run_and_check(self, setup: Setup, is_warm: bool) -> Iterates:
        """Run the method, check its last point, and act on the finding, until one ends the run."""
        steps: Iterable[Step] = scheme_steps(self._scheme, setup)
        action = Action.RESTART
        setbacks = 0
        for checks in range(MAX_CHECKS):
            leg = yield from self._follow(setup, steps)
            steps = ()  # this frees the scheme's arrays, whose memory the check may need
            if self.stopping.budget is not None:
                return self._incumbent.best(self.stopping.budget, self.stopping.reason)
            if not self._last or self.stopping.hands_over(leg.has_moved):
                return self._incumbent.last(Status.STOPPED, self.stopping.reason or self._method.preset)

            # A descent method stops at no saddle that it has had to move to. Others may.
            has_descended = self._scheme.feasible and (leg.has_moved or checks > 0 or is_warm)
            finding = self._restored(leg.finding or self._check(thorough=not has_descended))
            method_has_run = action is Action.RESTART
            if method_has_run and self._is_stopped_early(finding, leg):
                return self._incumbent.conclude(finding, stopped_by=self.stopping.reason)
            outcome = self._incumbent.conclude(finding, stopped_by="")

            situation = self._situation(finding, leg, method_has_run)
            action = next_action(finding, situation)
            setbacks += is_setback(finding, situation)
            if action is Action.FINISH or finding.better is None:
                break
            if action is Action.RECHECK:
                steps = [self._step_to(finding.better)]
            else:
                if setbacks > MAX_SETBACKS:
                    break
                restarted = self._starter.restart(setup, finding, finding.better, leg.has_moved)
                if not isinstance(restarted, Setup):
                    return restarted or outcome
                self.stopping.goals.tighten()
                setup = restarted
                steps = scheme_steps(self._scheme, setup)
            if finding.kind is not Kind.ORIGIN:
                setup.counts["check_restarts"] += 1
        return outcome

    def _follow(self, setup: Setup, steps: Iterable[Step]) -> Generator[Iterate, None, Leg]:
        """Yield at least one iterate, even if the scheme spins before its first."""
        leg = yield from self._iterates(setup.problem, steps)
        if self._monitor.step is not None:
            return leg
        start = completed(setup.problem, setup.start, self._scheme.uses_gradient)
        return (yield from self._iterates(setup.problem, [start]))

    def _iterates(self, problem: ScaledProblem, steps: Iterable[Step]) -> Generator[Iterate, None, Leg]:
        """Yield iterates until the steps end, a stopping test fires, or they no longer gain anything."""
        self._monitor.begin(problem)
        # A method that takes over a turn begins with the iterate that the other has just reported.
        repeats_first = self.stopping.resumes()
        stagnation = Stagnation(self._monitor)
        has_moved = False
        optimality = math.nan
        finding = None
        try:
            with problem.requests.limited():
                for count, step in enumerate(steps):
                    is_new = count > 0 or not repeats_first
                    state = self._monitor.observe(step, counted=is_new)
                    has_moved = has_moved or state.step > LEAST_MOVE
                    self._incumbent.enter(state)
                    if is_new:
                        self._shared.watch(state)
                        yield state
                    optimality = 0.0 if state.settled else state.optimality
                    if self.stopping.fires(state) or stagnation.creeps(state, step.point):
                        break
                    problem.requests.reset()
                    if count == LONG_RUN * (10 + step.x.size):
                        finding = self._finding_of_wrong_units()
                    if finding is not None:
                        break
        except Spinning:
            self._shared.counts["endless_iterations"] += 1
        if self.stopping.budget is None and finding is None:
            yield from self._land()
        return Leg(has_moved, optimality, finding)

    def _land(self) -> Generator[Iterate, None, None]:
        """Put the last iterate of an interior method on the constraints that it has been closing in on."""
        monitor = self._monitor
        step = monitor.step and landed(monitor.problem, monitor.step, monitor.curvature)
        if step is None:
            return
        state = monitor.observe(step, counted=False)
        self._incumbent.enter(state)
        self._shared.watch(state)
        yield state

    def _check(self, thorough: bool) -> Finding:
        monitor = self._monitor
        step = monitor.latest[0]
        return check(
            monitor.problem,
            step.point,
            monitor.evidence,
            working=step.working,
            residual=monitor.residual,
            thorough=thorough,
            tol=self._shared.options.tol or 0.0,
            conceded=self.stopping.goals.conceded(),
        )

    def _finding_of_wrong_units(self) -> Finding | None:
        """Check a long run on its way. A dense model learns the units, but a few secants cannot."""
        if self._scheme.dense or not (self._last and self._shared.options.check_restarts):
            return None
        finding = self._check(thorough=False)
        return finding if finding.better is not None and shows_new_units(finding) else None

    def _restored(self, finding: Finding) -> Finding:
        """Where a method has stopped short of the nonlinear constraints, find a nearer point or show none."""
        if finding.kind is not Kind.UNMET or finding.better is not None:
            return finding
        problem = self._monitor.problem
        point = self._monitor.latest[0].point
        if not problem.misses(point).any():
            return finding
        self._shared.counts["restorations"] += 1
        x, is_least_violation = restore(problem, point, self._shared.minimise)
        return Finding(Kind.UNREACHABLE if is_least_violation else Kind.UNMET, better=problem.inside(x))

    def _is_stopped_early(self, finding: Finding, leg: Leg) -> bool:
        """Tell whether a stopping test has fired on a slope that it could see. Then it was meant to."""
        if not self.stopping.reason or finding.kind in (*_STATIONARY_KINDS, Kind.ORIGIN):
            return False
        most_residual = max(MOST_STATIONARY_RESIDUAL, self._shared.options.tol or 0.0)
        return not (leg.optimality <= most_residual or self.stopping.goals.met)

    def _situation(self, finding: Finding, leg: Leg, method_has_run: bool) -> Situation:
        lowest = math.inf if finding.better is None else finding.better.value
        return Situation(
            may_restart=self._shared.options.check_restarts,
            descends=self._scheme.feasible,
            is_nonlinear=self._monitor.problem.nonlinear > 0,
            drop=self._monitor.evidence.drop(lowest),
            has_moved=leg.has_moved,
            is_idle=method_has_run and not (leg.has_moved or self.stopping.reason),
        )

    def _step_to(self, point: Point) -> Step:
        """Return the step to a point that the check has found, with the method's curvature to hand on."""
        problem = self._monitor.problem
        needs_gradient = problem.exact or problem.nonlinear > 0
        step = completed(problem, point, needs_gradient)
        return attrs.evolve(step, curvature=self._monitor.latest[0].curvature)
