"""The contract of a scheme."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs

from lincon.strategies.base import Part
from lincon.strategies.proposal import Point as Point
from lincon.task.task import Task as Task


@attrs.frozen(kw_only=True)
class Scheme(Part):
    """A whole iteration. Write `run`; the solver guards, counts, records, stops and checks it.

    Attributes:
        uses_gradient: Whether it takes gradients. If not, none is taken for the stopping test or the history.
        feasible: Whether it stays within the bounds and linear constraints. If not, it starts from x0 as
            given, is evaluated anywhere, takes no inequalities, and is not restarted from a saddle.
        takes_nonlinear: Whether it takes nonlinear constraints, which the task shows as residuals.
        takes_rows: Whether it takes linear constraints. If not, it is given bounds alone.
        dense: Whether it keeps n × n arrays. If not, `max_memory` admits far larger problems.
        hands_over: Whether it only opens a run. If no method follows it, `auto` does. A last point that it
            reports as settled is checked before that method runs.
    """

    uses_gradient: ClassVar[bool] = True
    feasible: ClassVar[bool] = True
    takes_nonlinear: ClassVar[bool] = False
    takes_rows: ClassVar[bool] = True
    dense: ClassVar[bool] = True
    hands_over: ClassVar[bool] = False

    @abstractmethod
    def run(self, task: Task) -> Iterator[Point]:
        """Yield `task.start`, and then a point for each iteration; return when no more progress can be made.

        The solver stops asking when a stopping test fires, checks the last point, and decides on the status.
        If the check finds a way on, it calls `run` again with a new task, whose units may differ.
        """

    def default_parts(self) -> Mapping[str, Any]:
        """Return a name or an instance for each kind of strategy that it calls; the builder refuses others.

        By default it calls a line search. An entry "convergence" replaces the stopping test of `auto`. If it
        uses gradients, it has the kind "gradient" without saying so.
        """
        return {"line_search": "backtracking" if self.uses_gradient else "parabolic"}

    def implied_parts(self, chosen: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return, as `default_parts` does, further defaults that follow from the strategies a user chose."""
        return {}

    def difference_rule(self) -> Any:
        """Return None, or what sets the step of differences: see `ModelDescent.difference_step`."""
        return None

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        """Say in a clause why it cannot run with these strategies, given by kind; or return None."""
        search = parts.get("line_search")
        if search is not None and search.needs_slope and not self.uses_gradient:
            return f"{search!r} needs slopes, but this method has no gradient"
        return None
