"""The contract of a globalisation."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from lincon.strategies.base import Memory, Part
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task


@attrs.frozen(kw_only=True)
class Globalisation(Part):
    """Accepts the step of a subproblem, shortens it, or solves the subproblem again.

    The default overrules it in two ways. It cuts back a step at whose end the derivatives are not finite, or
    the gradient has grown twentyfold on a constraint; nothing turns that off. And under nonlinear
    constraints, steps that are cut to a hundredth on average make the model begin afresh.

    Attributes:
        searches: Whether it calls the line search. If not, the builder refuses the choice of one.
    """

    searches: ClassVar[bool] = True

    @abstractmethod
    def advance(self, task: "Task", proposal: Proposal, initial: float, memory: Memory) -> Point:
        """Return the next iterate, which has a finite value; or `proposal.origin` to give up.

        It must end after finitely many evaluations. Under linear constraints alone, f should not rise.

        Args:
            task: The problem.
            proposal: The subproblem's solution at the present iterate. Its step is not zero.
            initial: The share of that step that the scheme suggests trying first, at most 1.
            memory: A dict for its state. It is emptied only when it has given up and the model begins afresh,
                or when the final check restarts the scheme.
        """
