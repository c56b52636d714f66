"""The contract of a solver of the subproblem."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from lincon.strategies.base import Memory, Part
from lincon.strategies.proposal import Proposal

if TYPE_CHECKING:
    from lincon.task.program import QuadraticProgram


@attrs.frozen(kw_only=True)
class Subproblem(Part):
    """Makes a step of the quadratic model, which it is handed as it is: convex or not.

    The default may overrule it in two ways. The globalisation shortens the step, or asks again with a radius;
    `FullStep` with the setting `growth=inf` takes it whole. And at a point where the gradient is within its
    own error of stationary, the step becomes 0.

    Attributes:
        releases: Whether it calls the `ConstraintRemovalTest`. If not, the builder refuses the choice of one.
        keeps_face: The same of the `ActiveSetManager`.
    """

    releases: ClassVar[bool] = False
    keeps_face: ClassVar[bool] = False

    @abstractmethod
    def solve(self, program: "QuadraticProgram", memory: Memory) -> Proposal:
        """Return `program.propose(step)` for a feasible step that lowers the model, or for 0 if none does.

        The step need not be the minimiser. But a line search needs `program.gradient @ step < 0`, unless the
        step leads back to nonlinear constraints. It is called several times in an iteration.

        Args:
            program: The model and its constraints.
            memory: A dict that lasts until the final check restarts the scheme.
        """
