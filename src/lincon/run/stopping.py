"""Apply a solver's stopping test together with the options of a run."""

import math

import attrs

from lincon.problem.evaluation.point import Point
from lincon.problem.fit import FitObjective
from lincon.result.status import Status
from lincon.run.defaults import DEFAULT_STOP
from lincon.run.goals import Goals
from lincon.run.state import RunState
from lincon.strategies import ConvergenceTest, MaxEvaluations, MaxIterations, MaxTime
from lincon.strategies.base import Memory
from lincon.strategies.convergence.base import fired
from lincon.strategies.convergence.budgets import hard_limit
from lincon.strategies.convergence.iterate import Iterate
from lincon.strategies.convergence.progress import USUAL, with_tolerance

MOST_PATIENT = 500
"""A run on more variables than this is given no longer to get going again."""

_BUDGETS = {
    MaxIterations: Status.MAX_ITERATIONS,
    MaxEvaluations: Status.MAX_EVALUATIONS,
    MaxTime: Status.MAX_TIME,
}


@attrs.define(eq=False)
class Turn:
    """One turn of a method that alternates with others.

    Attributes:
        condition: Ends the turn, as the method's own budgets do.
        origin: The iterate before the turn, from which it counts.
        decisive: Whether its end must be checked, whatever brings it about.
        over: Whether the condition or a budget has ended it.
        begun: Whether its method has been started.
        checked: Whether the check has been asked in it.
    """

    condition: ConvergenceTest | None
    memory: Memory
    origin: Iterate | None
    decisive: bool
    over: bool = False
    begun: bool = False
    checked: bool = False

    def begin(self) -> bool:
        """Note that the method is started, and tell whether it takes over from another's turn."""
        takes_over = not self.begun and self.origin is not None
        self.begun = True
        return takes_over

    def end_if(self, is_over: bool) -> None:
        """Note whether the condition or a budget has fired at the last iterate."""
        self.over = is_over

    def passes_on(self, is_idle: bool) -> bool:
        """Note that the method has stopped, and tell whether the next one takes over without a check.

        It does if the condition or a budget has ended the turn, or if the method is idle and has not been
        checked in this turn. But the first stop of a `decisive` turn is always checked.
        """
        if self.decisive:
            self.decisive = False
            self.over = False
        elif is_idle and not self.checked:
            self.over = True
        self.checked = not self.over
        return self.over

    def view(self, state: Iterate) -> Iterate:
        """Return the iterate with its counts taken from the start of the turn."""
        origin = self.origin
        if origin is None:
            return state
        spent = {name: getattr(state, name) - getattr(origin, name) for name in ("nit", "nfev", "elapsed")}
        return attrs.evolve(state, **spent)


class Stopping:
    """The stopping rule of one method in one run.

    Attributes:
        fired: The tests that fired at the last iterate.
        reason: The same as text, or the condition that has ended a turn; or "".
        budget: The status to end with, if none of them suggests convergence.
        goals: The options `ftol` and `gtol`.
        turn: The turn in progress, if the method alternates. Its budgets then end a turn, and not the run.
    """

    def __init__(self, test: ConvergenceTest, state: RunState, memory: Memory, alternates: bool) -> None:
        options = state.options
        self._state = state
        self._memory = memory
        self.goals = Goals(state)
        tol = options.tol
        if tol is None and isinstance(state.objective, FitObjective) and test == DEFAULT_STOP:
            tol = USUAL  # the differences of a fit give its last digits as cheaply as a Jacobian would
        self._test = test if tol is None else with_tolerance(test, tol)

        self._maxfev = math.inf if options.maxfev is None else options.maxfev
        most_evaluations = math.inf if alternates else hard_limit(test, MaxEvaluations)
        most_iterations = math.inf if alternates else hard_limit(test, MaxIterations)
        self.max_evaluations = min(self._maxfev, most_evaluations)
        # Some limit must always stand, so that no run goes on for ever.
        has_budget = min(self.max_evaluations, most_iterations, options.max_nfev or math.inf) < math.inf
        default = 10**6 if has_budget else 1000 + 100 * state.start.size
        self._maxiter = default if options.maxiter is None else options.maxiter
        self.fired: list[ConvergenceTest] = []
        self.reason = ""
        self.budget: Status | None = None
        self.turn: Turn | None = None

    def begin_turn(self, turn: Turn) -> None:
        """Count from the start of this turn, and let its condition end it."""
        self.turn = turn

    def resumes(self) -> bool:
        """Note that the method is started, and tell whether it takes over from another's turn."""
        return self.turn is not None and self.turn.begin()

    def fires(self, iterate: Iterate) -> bool:
        """Show the test an iterate, set `reason` and `budget`, and tell whether to stop."""
        turn = self.turn
        seen = turn.view(iterate) if turn else iterate
        tests = self.goals.amend(fired(self._test, seen, self._memory), iterate)
        has_converged = any(test.converges for test in tests)
        conditions = fired(turn.condition, seen, turn.memory) if turn and turn.condition is not None else []
        is_out_of_iterations = iterate.nit >= self._maxiter
        if is_out_of_iterations:
            if turn and not has_converged:  # the budget of the run counts, and not that of the turn
                tests = []
            tests = [*tests, MaxIterations(iterate.nit)]

        self.fired = tests
        self.reason = " and ".join(map(repr, tests or conditions))
        if turn:
            turn.end_if(bool(self.reason) and not has_converged)
        ends_the_run = tests and not has_converged and (is_out_of_iterations or not turn)
        self.budget = _status_of(tests[0]) if ends_the_run else None
        return bool(self.reason)

    def hands_over(self, moved: bool) -> bool:
        """Tell whether the next method takes over now, without a check, as when this one is idle."""
        turn = self.turn
        if turn is None:
            return False
        if turn.decisive and turn.over:
            self.reason = ""  # the check is to judge the point, and not the condition that ended the turn
        return turn.passes_on(is_idle=not (moved or self.reason))

    def is_whole_budget_spent(self) -> bool:
        """Tell whether the options leave nothing for the next method."""
        last = self._state.last
        is_out_of_iterations = last is not None and last.iterate.nit >= self._maxiter
        return self._state.objective.nfev >= self._maxfev or is_out_of_iterations


def _status_of(test: ConvergenceTest) -> Status:
    """Return the status after a test that fires without suggesting convergence."""
    for kind, status in _BUDGETS.items():
        if isinstance(test, kind):
            return status
    return Status.STOPPED


class Stagnation:
    """Ends a run that has long been creeping, as one with a wrong gradient or a kink can for ever."""

    def __init__(self, n: int) -> None:
        self._patience = 30 + 2 * min(n, MOST_PATIENT)
        self._mark: Iterate | None = None  # the last iterate that showed progress
        self._travelled = 0.0  # since then

    def creeps(self, iterate: Iterate, point: Point) -> bool:
        """Tell whether neither the residual nor the point and its value have changed to speak of."""
        mark = self._mark
        if mark is not None:
            self._travelled += iterate.step
            has_halved = iterate.optimality < 0.5 * mark.optimality
            has_moved = self._travelled > 1e-5 and abs(mark.fun - iterate.fun) > 100.0 * point.noise
            if not (has_halved or has_moved):
                return iterate.nit - mark.nit >= self._patience
        self._mark = iterate
        self._travelled = 0.0
        return False
