"""The one loop: run a method, check where it ends, and run it again while the check finds a way on."""

import math
from collections.abc import Generator, Iterable
from typing import TypeAlias

import attrs

from lincon.check.finding import Finding, Kind
from lincon.check.verdict import check
from lincon.linalg.arrays import Array
from lincon.linalg.interior.elimination import FactorTooLarge
from lincon.problem.halts import BudgetSpent, NotLinear, Spinning, Unbounded
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.problem.sampling.units import proportional
from lincon.result.result import Outcome
from lincon.result.status import Status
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

MAX_SETBACKS = 3
"""A run ends when its method has this often failed to move, met a kink, or left nonlinear constraints."""

STATIONARY = 1e-4
"""A stopping test that fires at a larger KKT residual means to stop early, and is not overruled."""

MOVED = 1e-6
"""A relative step that shows a method to be at work."""

WORTH_A_KINK = 1e-3
"""At a kink, only a gain of this share of the run's whole drop makes another attempt worth while."""

LONG_RUN = 5
"""After this many iterations for each variable, and for ten more, the units are in doubt."""

_SECOND_ORDER = (Kind.MINIMUM, Kind.SADDLE, Kind.MAXIMUM)


class Stage:
    """One method's part of a run."""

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
        self._audited: Finding | None = None
        self._optimality = math.nan  # as the stopping test has last seen it

    def run(self, x: Array, handover: Handover | None) -> Iterates:
        """Yield the iterates, and turn whatever halts them into an outcome."""
        self._objective.guarded = self._scheme.feasible
        self._objective.limit = self.stopping.max_evaluations
        while True:
            try:
                start = self._starter.begin(x, handover)
                return (
                    start
                    if isinstance(start, Outcome)
                    else (yield from self._persist(start, handover is not None))
                )
            except BudgetSpent:
                return self._incumbent.best(Status.MAX_EVALUATIONS)
            except Unbounded:
                return self._incumbent.best(Status.UNBOUNDED)
            except FactorTooLarge:
                return self._incumbent.best(Status.OUT_OF_MEMORY)
            except NotLinear as departure:
                if not self._scheme.takes_nonlinear:
                    return self._incumbent.best(Status.NOT_LINEAR, departure.name)
                departure.demote()
                x = self._monitor.state.x if self._monitor.state else x
                handover = None
                self._monitor.step = None  # its multipliers belong to the old constraints
                self._shared.noise.constraints = None  # and so does their noise

    def _persist(self, setup: Setup, informed: bool) -> Iterates:
        steps: Iterable[Step] = scheme_steps(self._scheme, setup)
        setbacks = 0
        settled = False
        for checks in range(MAX_CHECKS):
            moved, steps = (yield from self._follow(setup.problem, steps)), ()  # the check needs its memory
            if self._monitor.step is None:  # the scheme has spun before its first iterate
                start = completed(setup.problem, setup.start, self._scheme.uses_gradient)
                yield from self._follow(setup.problem, [start])
            if self.stopping.budget is not None:
                return self._incumbent.best(self.stopping.budget, self.stopping.reason)
            if not self._last or self.stopping.hands_over(moved):
                return self._incumbent.last(Status.STOPPED, self.stopping.reason or self._method.preset)
            thorough = not self._scheme.feasible or not (moved or checks or informed)
            finding = self._restored(self._audited or self._check(thorough))
            stopped_early = not settled and self._stopped_early(finding)
            outcome = self._incumbent.conclude(finding, self.stopping.reason if stopped_early else "")
            if finding.better is None or stopped_early or not self._may_go_on(finding):
                break
            idle = not (moved or settled or self.stopping.reason)
            setbacks += (
                idle
                or finding.kind in (Kind.KINK, Kind.JUMP, Kind.VIOLATED)
                or bool(setup.problem.nonlinear and moved and not finding.settled)
            )
            settled = finding.settled and (finding.kind is Kind.ORIGIN or not setup.problem.nonlinear)
            if settled:
                steps = [self._step_to(finding.better)]
            else:
                if setbacks > MAX_SETBACKS:
                    break
                again = self._starter.restart(setup, finding, finding.better, moved)
                if not isinstance(again, Setup):
                    return again or outcome
                self.stopping.goals.tighten()
                setup = again
                steps = scheme_steps(self._scheme, again)
            if finding.kind is not Kind.ORIGIN:
                setup.counts["check_restarts"] += 1
        return outcome

    def _follow(self, problem: ScaledProblem, steps: Iterable[Step]) -> Generator[Iterate, None, bool]:
        """Yield iterates until they end or a stopping test fires; return whether they moved."""
        self._monitor.begin(problem)
        resumed = self.stopping.resumes()
        moved = False
        stagnation = Stagnation(self._monitor)
        self._audited = None
        try:
            with problem.requests.limited():
                for count, step in enumerate(steps):
                    counted = bool(count) or not resumed
                    state = self._monitor.observe(step, counted)
                    moved = moved or state.step > MOVED
                    self._incumbent.enter(state)
                    if counted:
                        self._shared.watch(state)
                        yield state
                    self._optimality = 0.0 if state.settled else state.optimality
                    if self.stopping.fires(state) or stagnation.creeps(state, step.point):
                        break
                    problem.requests.reset()
                    if count == LONG_RUN * (10 + step.x.size) and self._has_wrong_units():
                        break
        except Spinning:
            self._shared.counts["endless_iterations"] += 1
        if self.stopping.budget is None and self._audited is None:
            yield from self._land()
        return moved

    def _land(self) -> Generator[Iterate, None, None]:
        """Put the last iterate of an interior method on the constraints that it has been closing in on."""
        monitor = self._monitor
        if monitor.step and (step := landed(monitor.problem, monitor.step, monitor.curvature)):
            state = monitor.observe(step, counted=False)
            self._incumbent.enter(state)
            self._shared.watch(state)
            yield state

    def _restored(self, finding: Finding) -> Finding:
        """Where a method has stopped short of the nonlinear constraints, find a nearer point or show none."""
        problem = self._monitor.problem
        step = self._monitor.latest[0]
        if (
            finding.kind is not Kind.UNMET
            or finding.better is not None
            or not problem.misses(step.point).any()
        ):
            return finding
        self._shared.counts["restorations"] += 1
        x, least = restore(problem, step.point, self._shared.minimise)
        return Finding(Kind.UNREACHABLE if least else Kind.UNMET, better=problem.inside(x))

    def _has_wrong_units(self) -> bool:
        """Check a long run on its way. A dense model learns the units, but a few secants cannot."""
        if self._scheme.dense or not (self._last and self._shared.options.check_restarts):
            return False
        finding = self._check(thorough=False)
        if finding.better is not None and finding.units is not None and not proportional(finding.units):
            self._audited = finding
        return self._audited is not None

    def _check(self, thorough: bool) -> Finding:
        monitor = self._monitor
        step = self._monitor.latest[0]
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

    def _stopped_early(self, finding: Finding) -> bool:
        """Tell whether a stopping test has fired on a slope that it could see."""
        stationary = self._optimality <= max(STATIONARY, self._shared.options.tol or 0.0)
        stationary = stationary or self.stopping.goals.met or finding.kind is Kind.ORIGIN
        return bool(self.stopping.reason) and not stationary and finding.kind not in _SECOND_ORDER

    def _may_go_on(self, finding: Finding) -> bool:
        """The methods that solve the KKT equations would only return to a saddle."""
        returns = not self._scheme.feasible and finding.kind in (Kind.SADDLE, Kind.MAXIMUM)
        drop = self._monitor.evidence.drop(finding.better.value if finding.better else math.inf)
        kinked = finding.kind is Kind.TIP or (
            finding.kind is Kind.KINK and finding.gain < WORTH_A_KINK * drop
        )
        futile = (kinked or finding.kind is Kind.UNREACHABLE) and (
            finding.units is None or proportional(finding.units)
        )
        return (self._shared.options.check_restarts or finding.kind is Kind.ORIGIN) and not (
            returns or futile
        )

    def _step_to(self, point: Point) -> Step:
        """Return the step to a point that the check has found, with the method's curvature to hand on."""
        problem = self._monitor.problem
        step = completed(problem, point, problem.exact or bool(problem.nonlinear))
        return attrs.evolve(step, curvature=self._monitor.latest[0].curvature)
