"""The contract of a gradient estimator."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import attrs
from numpy.typing import ArrayLike

from lincon.strategies.base import Memory, Part
from lincon.strategies.proposal import Point

if TYPE_CHECKING:
    from lincon.task.task import Task


@attrs.frozen(eq=False)
class Estimate:
    """What an estimator knows of the derivatives at a point, in the task's units.

    Attributes:
        gradient: The gradient. Its part across the linear equalities does not matter.
        error: About the error of each entry, as one number or n. A slope within it is not followed.
        hessian: An n × n estimate of the Hessian, or None. Without nonlinear constraints the model `auto`
            takes it in place of its own.
    """

    gradient: ArrayLike
    error: ArrayLike = 0.0
    hessian: Any = None


@attrs.frozen(kw_only=True)
class GradientEstimator(Part):
    """Gives the gradient of the objective where the user gave none.

    Feasible differences overrule it in three places, and nothing turns that off: at the start, which must be
    shown to have a gradient; at a point from which a step has failed, once the scheme calls `task.refine`;
    and in the final check, which takes no estimate on trust. A solver with a chosen estimator refuses a
    problem with `jac`, and a fit, whose residuals are differenced instead.
    """

    @abstractmethod
    def estimate(self, task: "Task", point: Point, memory: Memory) -> Estimate:
        """Return the estimate at a point with a finite value. It is asked once for each point.

        It may read `task.points`, which cost nothing, call `task.evaluate`, or return
        `task.differences(point)`. Within this call, `task.gradient` gives differences too.

        Args:
            task: The problem.
            point: The point.
            memory: A dict that lasts until the final check restarts the scheme, perhaps in other units.
        """
