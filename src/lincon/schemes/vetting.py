"""The user's Hessian of a large problem, for as long as it explains the gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lincon.linalg.arrays import Array, norm, sizes
from lincon.schemes.contract import Point, Task
from lincon.strategies.model.newton import PROBE

MISMATCH = 0.5
"""The share of a change of the gradient that the Hessian may fail to explain."""

BLUR = 1e-9
"""The share of the terms of that change that is put down to rounding."""


class Vetting:
    """Gives up a wrong Hessian. Long steps only raise a suspicion, which ever rarer probes settle."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._trusted = True
        self._mismatches = 0
        self._patience = 2

    def hessian(self, point: Point) -> Any:
        """Return the user's Hessian, or None."""
        return self._task.hessian(point) if self._trusted else None

    def vet(self, times: Callable[[Array], Array], before: Point, after: Point) -> None:
        """Hold the Hessian at the start of a step, which has these products, against that step."""
        if not self._explains(times, before, after):
            self._mismatches += 1
        if self._mismatches >= self._patience:
            self._mismatches = 0
            self._patience = 4 * self._patience
            if not self._explains(
                times, before, self._task.evaluate(before.x + PROBE * (after.x - before.x))
            ):
                self.abandon()

    def _explains(self, times: Callable[[Array], Array], before: Point, after: Point) -> bool:
        size = sizes(before.x)
        gradient = self._task.gradient(before)
        s = after.x - before.x
        seen = size * (self._task.gradient(after) - gradient)
        foretold = size * times(s)
        terms = norm(gradient * size) + norm(foretold) / (np.abs(s / size).max() or 1.0)
        return not norm(seen - foretold) > MISMATCH * max(norm(seen), norm(foretold)) + BLUR * terms

    def abandon(self) -> None:
        """Do without it from now on."""
        self._task.counts["abandoned_hessians"] += self._trusted
        self._trusted = False
