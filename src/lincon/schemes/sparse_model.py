"""How the sparse schemes call their `HessianModel`."""

from typing import Any

import numpy as np

from lincon.linalg.arrays import Array
from lincon.schemes.contract import Point, Task
from lincon.strategies import HessianModel, Lagrangian

_NO_MULTIPLIERS = np.zeros(0)


def objection_to_model(model: HessianModel) -> str | None:
    """Say why a sparse scheme cannot take a model, or return None."""
    return f"{model!r} keeps n × n arrays, or has not set `dense = False`" if model.dense else None


class SparseModel:
    """The model of one run.

    Attributes:
        has_learnt: Whether it has seen a step since it last began.
    """

    def __init__(self, task: Task, pairs: int | None) -> None:
        self._task = task
        self._pairs = pairs
        self._model = task.parts["model"]
        self._memory = task.memory.part("model")
        self._last: Point | None = None  # where it was last asked
        self.has_learnt = False

    def estimate(self, point: Point, multipliers: Array = _NO_MULTIPLIERS) -> Any:
        """Return its estimate of the Lagrangian's Hessian, after the step from where it was last asked."""
        before = None if self._last is point else self._last
        self._last = point
        self.has_learnt = self.has_learnt or before is not None
        lagrangian = Lagrangian(self._task, point, multipliers, before, pairs=self._pairs)
        return self._model.estimate(lagrangian, self._memory)

    def forget(self) -> bool:
        """Make it begin afresh, and tell whether it had learnt anything."""
        had_learnt = self.has_learnt
        self._memory.clear()
        self._last = None
        self.has_learnt = False
        return had_learnt
