"""A solve in progress."""

import contextlib
import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeAlias

import attrs
from scipy.optimize import OptimizeResult

from lincon.linalg.arrays import Array
from lincon.linalg.interior.size import FEW_VARIABLES
from lincon.problem.constraints import read_constraints
from lincon.problem.fit import FitObjective, objective_of
from lincon.problem.halts import CarriedStop
from lincon.problem.inputs import read_start
from lincon.problem.memory import dense_fits
from lincon.problem.options import Options, differences_for
from lincon.problem.sampling.steps import Steps
from lincon.problem.statement import Problem
from lincon.problem.workers import Workers
from lincon.result.fit import with_fit
from lincon.result.result import Outcome, build_result, largest_violation
from lincon.result.source import Source
from lincon.result.status import FINAL, Status
from lincon.run.admission import admit, admit_size, warn_of_unused_hessian
from lincon.run.alternation import Alternation, Link, methods_of
from lincon.run.automatic import DENSE, INTERIOR, choose
from lincon.run.fits import completed, hands_over
from lincon.run.handover import read_warm_start
from lincon.run.method import Method
from lincon.run.outcomes import at_best, at_last
from lincon.run.route import Route
from lincon.run.state import RunState
from lincon.run.turns import take_turns
from lincon.strategies.convergence.iterate import Iterate

MOST_STEPS_ASIDE = 200
"""The most Newton steps of a large problem's restoration."""

SolverOf: TypeAlias = Callable[[tuple[Link, ...]], object]
"""Makes the solver that a result names, from the methods that ran."""


class Solve:
    """One solve: it reads the problem, runs each method of the chain, and builds the result.

    Attributes:
        iterates: Drives it.
    """

    def __init__(
        self, solver_of: SolverOf, links: tuple[Link, ...], problem: Problem, options: Options
    ) -> None:
        self._problem = problem
        self._solver_of = solver_of
        x0 = read_start(problem.x0)
        admit_size(links, problem, x0.size, options)
        self._workers = Workers(options.workers)
        warm_start = read_warm_start(options.warm_start, x0.size)
        try:
            constraints = read_constraints(problem, options.maxcev, dense_fits(x0.size, options))
            objective = objective_of(problem, constraints, self._workers, options)
            if isinstance(objective, FitObjective) and x0.size > FEW_VARIABLES:
                objective.look_at_jacobian(x0)
        except CarriedStop as stop:
            raise stop.original from None
        self._routes = [choose(link, objective, options) for link in completed(links, objective, options)]
        self._links = [route[0] for route in self._routes]  # and each fallback, once it runs
        admit(methods_of(self._links), objective, options)

        is_relative = options.finite_diff_rel_step is not None
        steps = Steps(_asks_for_central(problem, options), options.steps(x0.size), is_relative)
        self._state = RunState(objective, options, steps, x0, warm_start, self._run_aside)
        self._outcome: Outcome | None = None
        self.iterates = self._chain(x0)

    def _chain(self, x: Array) -> Generator[Iterate, None, None]:
        """Run each link from the end of the last."""
        state = self._state
        opened = None
        try:
            for number, (link, *fallbacks) in enumerate(self._routes, start=1):
                later = len(self._routes) - number
                if isinstance(link, Alternation):
                    outcome = yield from take_turns(link, state, x, not later)
                    is_spent = outcome.status in (Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS)
                else:
                    route = Route(
                        [link, *methods_of(fallbacks)], state, not later, partial(self._note_fallback, later)
                    )
                    _, outcome, is_spent, _ = yield from route.run(x, opened)
                has_opened = hands_over(link) and outcome.status is Status.STOPPED
                opened = state.current.iterate if has_opened else None
                if (is_spent and not has_opened) or outcome.status in FINAL:
                    break
                x = outcome.x
            self._end(outcome)
            state.objective.leave_model_at(outcome.x)
            warn_of_unused_hessian(state.objective, state.last and state.last.iterate)
        finally:
            self._workers.close()

    def _note_fallback(self, later: int, method: Method) -> None:
        """Name a fallback in the result, before so many later links."""
        self._links.insert(len(self._links) - later, method)

    def abandon(self, status: Status) -> None:
        """End the run now, with this status."""
        self.iterates.close()
        self._outcome = at_best(self._state, status)
        if status is Status.CALLBACK:
            with contextlib.closing(self._workers):
                self._end(at_last(self._state, status))

    def _end(self, outcome: Outcome) -> None:
        state = self._state
        if isinstance(state.objective, FitObjective):
            outcome = with_fit(outcome, state.objective, state.latest and state.latest.report.point)
        self._outcome = outcome

    def result(self) -> OptimizeResult:
        """Return the result so far."""
        state = self._state
        handover = state.handover()
        trusted = self._trusted()
        return build_result(
            self._outcome or at_best(state, Status.INTERRUPTED),
            state.objective,
            trusted,
            nit=state.last.iterate.nit if state.last else 0,
            counts=dict(state.counts),
            solver=self._solver_of(tuple(self._links)),
            handover=handover,
            source=Source(trusted),
            **({"history": list(state.history)} if state.options.history else {}),
        )

    def _trusted(self) -> Problem:
        """Return the problem without the derivatives that the run has found wrong."""
        problem = self._problem
        is_blamed = self._outcome is not None and self._outcome.status is Status.WRONG_GRADIENT
        if self._state.objective.gradient_is_aside or is_blamed:
            is_paired = not callable(problem.jac) and bool(problem.jac)
            fun = (lambda *given: problem.fun(*given)[0]) if is_paired else problem.fun
            return attrs.evolve(problem, fun=fun, jac=None, hess=None, hessp=None)
        if self._state.counts["abandoned_hessians"]:
            return attrs.evolve(problem, hess=None, hessp=None)
        return problem

    def details(self) -> dict[str, Any]:
        """Return what a callback sees of the last iterate, and an `Iterate` does not hold."""
        point = self._state.current.report.point
        x = self._state.current.iterate.x
        details: dict[str, Any] = {
            "constr_violation": largest_violation(point.problem.constraints, x, point.raw_residuals)
        }
        if point.problem.fit:
            details["residuals"] = point.plain_residuals.copy()
        return details

    def _run_aside(self, problem: Problem) -> "Run":
        is_large = problem.hess is not None
        options = Options(max_memory=math.inf, maxiter=MOST_STEPS_ASIDE if is_large else None)
        return Run(Solve(self._solver_of, (INTERIOR if is_large else DENSE,), problem, options))


class Run:
    """One solve in progress: an iterator of `Iterate`s. Only `Solver.iterate` makes one."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve

    def __iter__(self) -> "Run":
        return self

    def __next__(self) -> Iterate:
        return next(self._solve.iterates)

    def result(self) -> OptimizeResult:
        """Return the result. Before the run has ended, that is the best point so far, and no success."""
        return self._solve.result()


def _asks_for_central(problem: Problem, options: Options) -> bool:
    jac = differences_for(problem.jac)
    return options.differences == "central" or (isinstance(jac, str) and jac == "3-point")
