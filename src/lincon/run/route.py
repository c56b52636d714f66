"""Run the methods that `auto` has chosen, one after another until one finishes, and keep the best end."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias

import attrs

from lincon.check.tolerance import SHARE
from lincon.linalg.arrays import Array
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.sampling.limits import SAFETY
from lincon.result.result import Outcome
from lincon.result.status import Status
from lincon.run.automatic import patience
from lincon.run.loop import Stage
from lincon.run.method import Method
from lincon.run.state import RunState
from lincon.strategies import ConvergenceTest
from lincon.strategies.convergence.iterate import Iterate

UNFINISHED = (Status.STALLED, Status.NOT_LINEAR)
"""The ends of one method from which another may get on."""

UNMET = (Status.EQUALITIES_UNMET, Status.INEQUALITIES_UNMET)
"""The ends at a local minimum of the violation."""

SPENT = (Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME)
"""The ends by a budget."""


class End(NamedTuple):
    """How a method has ended.

    Attributes:
        is_spent: Whether the budget of the whole run is.
        was_slow: Whether it was stopped only to let another try.
    """

    method: Method
    outcome: Outcome
    is_spent: bool
    was_slow: bool

    @property
    def is_unfinished(self) -> bool:
        """Whether another method is worth trying."""
        status = self.outcome.status
        # A dense method has sought the constraints from several points before it calls them unmet.
        has_failed = status in UNFINISHED or (status in UNMET and not self.method.scheme.dense)
        has_failed = has_failed and not self.outcome.is_at_obstacle
        return (self.was_slow or has_failed) and not self.is_spent


Ends: TypeAlias = Generator[Iterate, None, End]


class Route:
    """One member of a chain: a method, and any fallbacks.

    Args:
        methods: In the order in which they are tried.
        state: That of the run.
        is_last: Whether the run ends with this member.
        note_fallback: Is told of each further method that runs.
    """

    def __init__(
        self, methods: list[Method], state: RunState, is_last: bool, note_fallback: Callable[[Method], None]
    ) -> None:
        self._methods = methods
        self._state = state
        self._is_last = is_last
        self._note_fallback = note_fallback

    def run(self, x: Array, opened: Iterate | None) -> Ends:
        """Yield the iterates. A fallback goes on from a feasible end, and else begins at x again."""
        first, *fallbacks = self._methods
        objective = self._state.objective
        test = patience(fallbacks[0], objective) if fallbacks else None
        best = last = yield from self._try(first, x, test, opened)
        for method, later in zip(fallbacks, [*fallbacks[1:], None], strict=False):
            if not last.is_unfinished:
                break
            self._note_fallback(method)
            start = best.outcome.x
            if not best.outcome.violation <= FEASIBLE:
                start = x
                self._state.begin_leg()  # so that nothing is handed over from that end
            last = yield from self._try(method, start, patience(later, objective))
            best = last if _replaces(last.outcome, best.outcome) else best
        if not best.was_slow:
            return best._replace(is_spent=last.is_spent)
        if last.is_spent or last.outcome.status is Status.MAX_TIME:
            status = last.outcome.status if last.outcome.status in SPENT else Status.MAX_EVALUATIONS
            return last._replace(outcome=attrs.evolve(best.outcome, status=status, detail=""))
        if best.method is not first:  # a fallback that creeps, as at a kink, would use up the whole budget
            return best._replace(outcome=attrs.evolve(best.outcome, status=Status.STALLED, detail=""))
        self._note_fallback(first)  # no other has done better, so it has all the time that is left
        self._state.begin_leg()
        return (yield from self._try(best.method, best.outcome.x, None))

    def _try(
        self, method: Method, x: Array, test: ConvergenceTest | None, opened: Iterate | None = None
    ) -> Ends:
        watched = method if test is None else attrs.evolve(method, convergence=method.convergence | test)
        stage = Stage(watched, self._state, self._is_last)
        outcome = yield from stage.run(x, self._state.handover(), opened)
        was_slow = outcome.status is Status.STOPPED and stage.stopping.fired == [test]
        return End(method, outcome, stage.stopping.is_whole_budget_spent(), was_slow)


def _replaces(later: Outcome, earlier: Outcome) -> bool:
    """Tell whether a fallback's end stands. It must be feasible and no higher, or far less infeasible."""
    if not earlier.violation <= FEASIBLE:
        return later.violation <= max(earlier.violation / SAFETY, FEASIBLE)
    if earlier.status is Status.NOT_LINEAR or not math.isfinite(earlier.fun):
        return True
    return later.violation <= FEASIBLE and later.fun <= earlier.fun + SAFETY * SHARE * abs(earlier.fun)
