"""The contract of a Hessian model."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from lincon.linalg.arrays import Array
from lincon.linalg.matrices import combined_rows
from lincon.strategies.base import Memory, Part
from lincon.strategies.model.metric import Metric
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task


@attrs.frozen(eq=False)
class Lagrangian:
    """The function `f - multipliers @ residuals`, near an iterate. Under linear constraints it is f.

    Attributes:
        task: The problem.
        point: The iterate.
        multipliers: Those of the nonlinear constraints, from the last subproblem; zeros at first.
        before: The last iterate, or None if there is no new step to learn from.
        inherited: What an earlier method or run knew of the curvature, if that is to be trusted.
        first_step: The scheme's setting, for a model that must guess its first estimate.
        damping: The scheme's setting, for a model that learns from steps.
        rescale: The same.
        pairs: The setting of a sparse scheme, for a model that keeps some steps; or None.
    """

    task: "Task"
    point: Point
    multipliers: Array
    before: Point | None = None
    inherited: Metric | None = None
    first_step: float = 1.0
    damping: float = 0.0
    rescale: bool = False
    pairs: int | None = None

    def value(self, point: Point) -> float:
        """Return its value at any point."""
        if not self.multipliers.size:
            return point.value
        return point.value - float(self.multipliers @ self.task.residuals(point))

    def gradient(self, point: Point) -> Array:
        """Return its gradient at any point."""
        if not self.multipliers.size:
            return self.task.gradient(point)
        return self.task.gradient(point) - combined_rows(self.multipliers, self.task.jacobian(point))


@attrs.frozen(kw_only=True)
class HessianModel(Part):
    """Gives the curvature of the quadratic model that each step of the default minimises.

    The default may overrule it in two ways. `DualActiveSet` makes its matrix convex; `PrimalActiveSet` under
    `TrustRegion` does not. And the first trial of a step is limited, unless `revise` returns a proposal; the
    setting `growth=inf` leaves only the limit of five times the size of x.

    `interior` and `projected` ask it only where the Hessian is neither given nor measured.

    Attributes:
        dense: Whether it keeps n × n arrays. If not, and it returns a sparse matrix, those two take it too.
    """

    dense: ClassVar[bool] = True

    @abstractmethod
    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        """Return an estimate of the Lagrangian's Hessian at `lagrangian.point`, in the task's units.

        That is a finite n × n array, dense or sparse, which is made symmetric; or a `Metric`, which is
        positive definite, and saves O(n³) for each step.

        Args:
            lagrangian: The function, the iterate and the step that led to it.
            memory: A dict for what it has learnt. It is emptied when a step fails, to make it begin afresh.
        """

    def revise(self, lagrangian: Lagrangian, proposal: Proposal, memory: Memory) -> Proposal | None:
        """Look at a step before the globalisation does, and return the proposal that is to be tried whole.

        A model that limits its own steps may try the end of one, which is paid for only once, and solve again
        with what it finds. By default it returns None, and the scheme limits the first trial.
        """
        return None
