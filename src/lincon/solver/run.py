"""The one loop."""

import math
from collections import Counter
from collections.abc import Generator
from typing import TYPE_CHECKING

import attrs
from scipy.optimize import OptimizeResult

from lincon.linalg.arrays import Array, peak
from lincon.methods.base import Setup
from lincon.problem.constraints import read_constraints
from lincon.problem.estimator import Accuracy
from lincon.problem.halts import BudgetSpent, CarriedStop, NotLinear, Unbounded
from lincon.problem.inputs import read_start
from lincon.problem.landscape import Landscape
from lincon.problem.objective import Objective
from lincon.problem.point import Point
from lincon.problem.scaling import alike, choose_scale
from lincon.problem.start import feasible_start, is_defined, settle
from lincon.problem.statement import Problem
from lincon.problem.workers import Workers
from lincon.solver.admission import admit
from lincon.solver.certificate import Certificate, certify
from lincon.solver.gauge import Gauge
from lincon.solver.handover import Handover, read_warm_start
from lincon.solver.ledger import Ledger
from lincon.solver.observers import print_row
from lincon.solver.options import Options
from lincon.solver.result import Outcome, build_result, list_limits
from lincon.solver.status import Status
from lincon.solver.stopping import Stopping, Watchdog
from lincon.strategies.convergence.iterate import Iterate

if TYPE_CHECKING:
    from lincon.solver.solver import Solver

TOLERANCE = 1e-5
"""The relative KKT residual up to which a point counts as optimal, unless `tol` allows more."""

MAX_RESTARTS = 20

_FINAL = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNDEFINED, Status.NOT_LINEAR)


class Run:
    """One solve in progress: an iterator of `Iterate`s. `Solver.iterate` makes it."""

    def __init__(self, solver: "Solver", problem: Problem, options: Options) -> None:
        self._solver, self._options = solver, options
        self._x0 = read_start(problem.x0)
        options.require_memory(self._x0.size)
        self._handover = read_warm_start(options.warm_start, self._x0.size)
        self._workers = Workers(options.workers)
        try:
            self._objective = Objective(problem, read_constraints(problem), self._workers)
        except CarriedStop as stop:
            raise stop.original from None
        admit(solver, self._objective, options)
        central = options.differences == "central" or (
            isinstance(problem.jac, str) and problem.jac == "3-point"
        )
        noise = self._handover.noise if self._handover and options.noise is None else options.noise
        self._accuracy = Accuracy(noise, options.noise is not None, central)
        self._gauge, self._counts = Gauge(), Counter[str]()
        self._history: list[Iterate] = []
        self._outcome: Outcome | None = None
        self._ledger = Ledger(self._objective, self._gauge, self._x0)
        self._iterates = self._drive()

    def __iter__(self) -> "Run":
        return self

    def __next__(self) -> Iterate:
        return next(self._iterates)

    def result(self) -> OptimizeResult:
        """Return the result. Before the run has ended, that is the best point so far, and no success."""
        gauge, outcome = self._gauge, self._outcome or self._ledger.best(Status.INTERRUPTED)
        return build_result(
            outcome,
            self._objective,
            nit=gauge.state.nit if gauge.state else 0,
            counts=dict(self._counts),
            solver=self._solver,
            handover=Handover.of(gauge.landscape, gauge.step) if gauge.step else self._handover,
            **({"history": list(self._history)} if self._options.history else {}),
        )

    def _abandon(self, status: Status) -> None:
        self._iterates.close()
        self._outcome = self._ledger.last(status) if status is Status.CALLBACK else self._ledger.best(status)

    def _drive(self) -> Generator[Iterate, None, None]:
        x = self._x0
        try:
            for stage in self._solver._stages():
                self._outcome = None
                outcome = yield from self._stage(stage, x)
                x, self._outcome = outcome.x, outcome
                if outcome.status in _FINAL or self._stopping.whole_budget_spent(
                    self._gauge.state, self._objective
                ):
                    break
                if self._gauge.step is not None:
                    self._handover = Handover.of(self._gauge.landscape, self._gauge.step)
        finally:
            self._workers.close()

    def _stage(self, stage: "Solver", x: Array) -> Generator[Iterate, None, Outcome]:
        """Run one method of a chain, and turn whatever halts it into an outcome."""
        self._stopping = Stopping(stage._convergence, self._options, x.size)
        self._objective.guarded, self._objective.limit = (
            stage._scheme.feasible,
            self._stopping.max_evaluations,
        )
        while True:
            try:
                return (yield from self._descend(stage, x))
            except BudgetSpent:
                return self._ledger.best(Status.MAX_EVALUATIONS)
            except Unbounded:
                return self._ledger.best(Status.UNBOUNDED)
            except NotLinear as departure:
                if not (departure.equalities_only and stage._scheme.takes_nonlinear):
                    return self._ledger.best(Status.NOT_LINEAR, departure.name)
                self._handover = None
                x = self._gauge.state.x if self._gauge.state else x

    def _descend(self, stage: "Solver", x: Array) -> Generator[Iterate, None, Outcome]:
        """Find a feasible start, and run the scheme from it."""
        constraints, handover = self._objective.constraints, self._handover
        polytope = constraints.polytope
        scale = handover.scale if handover else choose_scale(polytope, polytope.clip(x))
        found = feasible_start(polytope, x, scale)
        if found.conflict is not None:
            constraints.verify(found.x)
            names = list_limits(constraints.labels(found.conflict), 12)
            return Outcome(Status.INFEASIBLE, found.x, detail=names, conflict=found.conflict)
        x = found.x if stage._scheme.feasible else x
        self._ledger.begin(x)
        landscape, start = settle(self._objective, self._accuracy, x, scale, handover is not None)
        if not is_defined(landscape, start, stage._scheme.uses_gradient):
            culprit = "The objective" if start.value == math.inf else "The gradient or a constraint"
            return self._ledger.best(Status.UNDEFINED, culprit)
        prior = handover.prior(landscape) if handover else None
        setup = Setup(
            landscape=landscape,
            start=start,
            parts=stage._parts,
            prior=prior,
            tolerance=self._options.tol,
            counts=self._counts,
        )
        return (yield from self._persist(stage, setup))

    def _persist(self, stage: "Solver", setup: Setup) -> Generator[Iterate, None, Outcome]:
        """Run the scheme, check its last point, and run it again while the check finds a way on."""
        scheme, tolerance = stage._scheme, max(TOLERANCE, self._options.tol or 0.0)
        # Off nonlinear equalities a lower point proves little, and restarts could go round in circles.
        for attempt in range(3 if setup.landscape.nonlinear else MAX_RESTARTS):
            moved = yield from self._follow(stage, setup)
            if self._stopping.budget is not None:
                return self._ledger.best(self._stopping.budget, self._stopping.reason)
            if stage._then is not None:
                return self._ledger.last(Status.STOPPED, self._stopping.reason or stage._preset)
            thorough = not scheme.feasible or not (moved or attempt or setup.prior)
            verdict = certify(self._gauge, tolerance, thorough)
            told_to_stop = (
                self._stopping.reason and verdict.status is Status.STALLED and verdict.optimality > tolerance
            )
            if (
                told_to_stop
                or not scheme.feasible
                or not (again := self._second_wind(verdict, moved or not attempt))
            ):
                break
            if not is_defined(*again, scheme.uses_gradient):
                break
            self._counts["restarts"] += 1
            setup = attrs.evolve(setup, landscape=again[0], start=again[1], prior=None, search_memory={})
        return self._ledger.conclude(verdict, self._stopping.reason)

    def _second_wind(self, verdict: Certificate, progressed: bool) -> tuple[Landscape, Point] | None:
        """Return a new start: a lower point, or the same one in other units if the verdict is in doubt."""
        doubtful = progressed and (
            verdict.status is Status.STALLED or verdict.noise_limited or self._gauge.lopsided
        )
        if self._gauge.step is None or (verdict.lower is None and not doubtful):
            return None
        old = self._gauge.landscape
        x = old.to_user((verdict.lower or self._gauge.step.point).x)
        scale = choose_scale(old.constraints.polytope, x)
        if verdict.lower is None and alike(scale, old.scale):
            return None
        landscape, start = settle(self._objective, self._accuracy, x, scale, False)
        return None if verdict.lower is None and alike(landscape.scale, old.scale) else (landscape, start)

    def _follow(self, stage: "Solver", setup: Setup) -> Generator[Iterate, None, bool]:
        """Yield the scheme's iterates until it or a stopping test ends; return whether it moved."""
        self._gauge.begin(setup.landscape)
        moved, watchdog = False, Watchdog(setup.start.x.size)
        for step in stage._scheme.run(setup):
            state = self._gauge.observe(step)
            moved = moved or peak(step.point.x - setup.start.x) > 1e-6 * setup.landscape.extent(step.point.x)
            self._ledger.enter(state)
            if self._options.history:
                self._history.append(state)
            if self._options.disp:
                print_row(state)
            yield state
            if self._stopping.fires(state, step.point.guess is None) or watchdog.barks(
                state, setup.landscape.noise(step.point)
            ):
                break
        return moved
