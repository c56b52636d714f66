"""The Hessian of each Newton system: the user's, made convex; or an estimate."""

from typing import Any

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array, inner, peak, sizes, squared
from lincon.linalg.interior.barrier import Barrier
from lincon.linalg.interior.newton import Hessian, Newton, split_hessian
from lincon.schemes.contract import Point, Task
from lincon.schemes.interior.limited_memory import LimitedMemory
from lincon.strategies.model.vetting import HessianTest

FLOOR = 1e-8
"""Each variable has at least the curvature that would end a step of the largest size divided by this."""

WALL = 0.03
"""It also has this share of what the barrier gives to a bound that is its own size away."""

FIRST_SHIFT = 1e-2
"""A Hessian that is not convex gets this share of what would make its diagonal dominant, and then more.

The next iteration begins with less, after Wächter and Biegler, Mathematical Programming 106 (2006). One shift
for all would let only the most concave directions move."""

GROWTH = 4.0
"""The factor by which a shift that was too small grows."""

MAX_SHIFTS = 40
"""The most shifts that one iteration tries."""

RELAXING = 0.2
"""The factor on the damping after a step that the line search has not cut."""


class Curvature:
    """Chooses the Hessian, and factorises the Newton system with it.

    Attributes:
        given: The user's Hessian, if the last system had it.
    """

    def __init__(self, task: Task, pairs: int, point: Point) -> None:
        self._task = task
        self._pairs = pairs
        self._test = HessianTest()
        self._share = 0.0
        self._damping = 0.0
        self._estimate = self._first_estimate(point)
        self.given: Any = None

    def _first_estimate(self, point: Point) -> LimitedMemory:
        """Begin with the curvature at which a free step moves no variable by more than its size."""
        return LimitedMemory(self._pairs, self._unit_curvature(point) or 1.0, point.x.size)

    def _unit_curvature(self, point: Point) -> float:
        return peak(self._task.gradient(point) / sizes(point.x))

    def factorise(self, barrier: Barrier, point: Point) -> Newton | None:
        """Return the Newton system at a point, or None if no Hessian makes it convex.

        An operator cannot be factorised, so the estimate's system preconditions its products.
        """
        self.given = self._task.hessian(point) if self._test.is_trusted else None
        size = sizes(point.x)
        matrix = split_hessian(self.given)
        if matrix is None:
            self.given = self.given if isinstance(self.given, LinearOperator) else None
            return barrier.factorise(self._estimate.hessian(), self.given)
        steepest = peak(self._task.gradient(point) * size) or peak(matrix.diagonal * size**2) or 1.0
        least = FLOOR * steepest / peak(size) ** 2 + (WALL * barrier.gap + self._damping) / size**2
        share = 0.0
        lacking = 0.0
        for _ in range(MAX_SHIFTS):
            if newton := barrier.factorise(
                attrs.evolve(matrix, diagonal=matrix.diagonal + least + share * lacking)
            ):
                self._share = share or self._share
                if share:
                    self._task.counts["shifted_hessians"] += 1
                return newton
            share = GROWTH * share or self._share / 3.0 or FIRST_SHIFT
            lacking = _lacking(matrix, size) + least
        return None

    def learn(self, before: Point, after: Point, cut: bool) -> None:
        """Take in a step, which the line search may have `cut`."""
        s = after.x - before.x
        y = self._task.gradient(after) - self._task.gradient(before)
        if self.given is not None:
            self._test.follow(self._task, self.given, before, after, self._task.gradient)
        if self.given is not None and not isinstance(self.given, LinearOperator):
            # Where f curves more further on, as a robust loss does, one variable's overshoot would cut every
            # step. So the next is damped by the curvature that this one has met, as Levenberg's are.
            met = inner(s, y) / squared(s / sizes(before.x)) if cut and s.any() else 0.0
            self._damping = max(RELAXING * self._damping, min(met, 2.0 * GROWTH * self._damping or met))
        elif not self._estimate.learn(s, y, FLOOR * self._unit_curvature(after) / peak(sizes(after.x))):
            self._task.counts["skipped_updates"] += 1

    def reset(self, point: Point) -> bool:
        """Fall back on a plainer Hessian after a step has failed, and tell whether there was one."""
        if self.given is None and self._estimate.fresh:
            return False
        if self.given is not None:
            self._test.abandon(self._task)
        self._task.counts["restarts"] += 1
        self._estimate = self._first_estimate(point)
        return True


def _lacking(matrix: Hessian, size: Array) -> Any:
    """Return what each entry of the diagonal lacks of the rest of its row."""
    couplings: Any = matrix.couplings
    return np.maximum((0.0 if couplings is None else abs(couplings) @ size / size) - matrix.diagonal, 0.0)
