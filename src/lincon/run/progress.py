"""A solve in progress."""

import contextlib
import math
from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import attrs
from scipy.optimize import OptimizeResult

from lincon.linalg.arrays import Array
from lincon.problem.constraints import read_constraints
from lincon.problem.fit import FitObjective, objective_of
from lincon.problem.halts import CarriedStop
from lincon.problem.inputs import read_start
from lincon.problem.memory import dense_fits
from lincon.problem.options import Options, differences_for
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps
from lincon.problem.statement import Problem
from lincon.problem.workers import Workers
from lincon.result.fit import with_fit
from lincon.result.result import Outcome, build_result, largest_violation
from lincon.result.status import FINAL, Status
from lincon.run.admission import admit, admit_size, warn_of_unused_hessian
from lincon.run.alternation import Alternation, Link, methods_of
from lincon.run.automatic import DENSE, UNFINISHED, choose, watched
from lincon.run.handover import Handover, read_warm_start
from lincon.run.incumbent import Incumbent
from lincon.run.monitor import Monitor
from lincon.run.observers import print_row
from lincon.run.shared import Shared
from lincon.run.stage import Stage
from lincon.run.turns import take_turns
from lincon.strategies.convergence.iterate import Iterate

SolverOf: TypeAlias = Callable[[tuple[Link, ...]], object]
"""Makes the solver that a result names, from the methods that ran."""


class Progress:
    """The state of one solve.

    Attributes:
        iterates: Drives it.
    """

    def __init__(
        self, solver_of: SolverOf, links: tuple[Link, ...], problem: Problem, options: Options
    ) -> None:
        self._problem = problem
        x0 = read_start(problem.x0)
        admit_size(links, problem, x0.size, options)
        self._solver_of = solver_of
        self._workers = Workers(options.workers)
        self._given = read_warm_start(options.warm_start, x0.size)
        try:
            objective = objective_of(
                problem,
                read_constraints(problem, options.maxcev, dense_fits(x0.size, options)),
                self._workers,
            )
        except CarriedStop as stop:
            raise stop.original from None
        self._plan = [choose(link, objective, options) for link in links]
        admit(methods_of(link for link, _ in self._plan), objective, options)
        monitor = Monitor()
        is_relative = options.finite_diff_rel_step is not None
        steps = Steps(_asks_for_central(problem, options), options.steps(x0.size), is_relative)
        objective.trial_limit = options.max_nfev or math.inf
        measured = self._given.noise if self._given else None
        noise = Noise(measured) if options.noise is None else Noise(options.noise, stated=True)
        if self._given is not None:
            monitor.evidence.slopes.extend(self._given.slopes)
            monitor.evidence.earlier_drop = self._given.drop
        self._shared = Shared(
            options,
            objective,
            noise,
            steps,
            monitor,
            Incumbent(objective, monitor, x0),
            self._watch,
            self._aside,
        )
        self._history: list[Iterate] = []
        self._outcome: Outcome | None = None
        self.iterates = self._chain(x0)

    def result(self) -> OptimizeResult:
        """Return the result so far."""
        shared = self._shared
        handover = self._handover()
        return build_result(
            self._outcome or shared.incumbent.best(Status.INTERRUPTED),
            shared.objective,
            self._trusted(),
            nit=shared.monitor.state.nit if shared.monitor.state else 0,
            counts=dict(shared.counts),
            solver=self._solver_of(tuple(link for link, _ in self._plan)),
            handover=handover,
            **({"history": list(self._history)} if shared.options.history else {}),
        )

    def _trusted(self) -> Problem:
        """Return the problem without the derivatives that the run has found wrong."""
        problem, outcome = self._problem, self._outcome
        is_blamed = outcome is not None and outcome.status is Status.WRONG_GRADIENT
        if self._shared.objective.gradient_is_aside or is_blamed:
            is_paired = not callable(problem.jac) and bool(problem.jac)
            fun = (lambda *given: self._problem.fun(*given)[0]) if is_paired else problem.fun
            return attrs.evolve(problem, fun=fun, jac=None, hess=None, hessp=None)
        if self._shared.counts["abandoned_hessians"]:
            return attrs.evolve(problem, hess=None, hessp=None)
        return problem

    def details(self) -> dict[str, Any]:
        """Return what a callback sees of the last iterate, and an `Iterate` does not hold."""
        problem = self._shared.monitor.problem
        (step, state) = self._shared.monitor.latest
        violation = largest_violation(problem.constraints, state.x, problem.known(step.point).residuals)
        return {"constr_violation": violation} | (
            {"residuals": problem.fit.residuals(state.x).copy()} if problem.fit else {}
        )

    def _chain(self, x: Array) -> Generator[Iterate, None, None]:
        shared = self._shared
        try:
            for number, (link, relief) in enumerate(self._plan, start=1):
                last = number == len(self._plan)
                if isinstance(link, Alternation):
                    outcome = yield from take_turns(link, shared, x, self._handover, last)
                    spent = outcome.status in (Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS)
                else:
                    stage = Stage(watched(link, relief, x.size) if relief else link, shared, last)
                    outcome = yield from stage.run(x, self._handover())
                    spent = stage.stopping.whole_budget_spent(shared)
                if relief and not spent and outcome.status in UNFINISHED:
                    self._plan.insert(number, (relief, None))
                elif spent or outcome.status in FINAL:
                    break
                x = outcome.x
            self._end(outcome)
            shared.objective.leave_model_at(outcome.x)
            warn_of_unused_hessian(shared.objective, shared.monitor.state)
        finally:
            self._workers.close()

    def _handover(self) -> Handover | None:
        monitor = self._shared.monitor
        return Handover.of(monitor.problem, monitor.step, monitor.evidence) if monitor.step else self._given

    def _aside(self, problem: Problem) -> "Run":
        return Run(Progress(self._solver_of, (DENSE,), problem, Options(max_memory=math.inf)))

    def _watch(self, state: Iterate) -> None:
        if self._shared.options.history:
            self._history.append(state)
        if self._shared.options.disp:
            print_row(state)

    def abandon(self, status: Status) -> None:
        """End the run now, with this status."""
        self.iterates.close()
        incumbent = self._shared.incumbent
        self._outcome = incumbent.best(status)
        if status is Status.CALLBACK:
            with contextlib.closing(self._workers):
                self._end(incumbent.last(status))

    def _end(self, outcome: Outcome) -> None:
        objective, step = self._shared.objective, self._shared.monitor.step
        self._outcome = (
            with_fit(outcome, objective, step.point if step else None)
            if isinstance(objective, FitObjective)
            else outcome
        )


class Run:
    """One solve in progress: an iterator of `Iterate`s. Only `Solver.iterate` makes one."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def __iter__(self) -> "Run":
        return self

    def __next__(self) -> Iterate:
        return next(self._progress.iterates)

    def result(self) -> OptimizeResult:
        """Return the result. Before the run has ended, that is the best point so far, and no success."""
        return self._progress.result()


def _asks_for_central(problem: Problem, options: Options) -> bool:
    jac = differences_for(problem.jac)
    return options.differences == "central" or (isinstance(jac, str) and jac == "3-point")
