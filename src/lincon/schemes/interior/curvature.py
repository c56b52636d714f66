"""The Hessian of each Newton system: the user's, made convex; or an estimate."""

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import inner, norm, peak, sizes, squared
from lincon.linalg.interior.barrier import Barrier
from lincon.linalg.interior.newton import Hessian, Newton, split_hessian
from lincon.schemes.contract import Point, Task
from lincon.schemes.interior.limited_memory import LimitedMemory
from lincon.strategies.model.newton import PROBE

FLOOR = 1e-8
"""Each variable has at least the curvature that would end a step of its size divided by this."""

FIRST_SHIFT, GROWTH, DECAY, MAX_SHIFTS = 1e-4, 8.0, 4.0, 40
"""A Hessian that is not convex is shifted by this share of its largest entry, and then more and more.

The next iteration begins with less, after Wächter and Biegler, Mathematical Programming 106 (2006)."""

MISMATCH, BLUR = 0.5, 1e-9
"""The share of a change of the gradient that the Hessian may fail to explain, and the same of its terms."""

RELAXING = 0.2
"""The factor on the damping after a step that the line search has not cut."""


class Curvature:
    """Chooses the Hessian, and factorises the Newton system with it."""

    def __init__(self, task: Task, pairs: int, point: Point) -> None:
        self._task, self._pairs, self._trusted = task, pairs, True
        self._shift, self._damping = 0.0, 0.0
        self._estimate = self._first_estimate(point)
        self._given: Hessian | None = None
        self._mismatches, self._patience = 0, 2

    @property
    def is_given(self) -> bool:
        """Whether the last system had the user's Hessian."""
        return self._given is not None

    def _first_estimate(self, point: Point) -> LimitedMemory:
        """Begin with the curvature at which a free step moves no variable by more than its size."""
        return LimitedMemory(self._pairs, self._unit_curvature(point) or 1.0, point.x.size)

    def _unit_curvature(self, point: Point) -> float:
        return peak(self._task.gradient(point) / sizes(point.x))

    def factorise(self, barrier: Barrier, point: Point) -> Newton | None:
        """Return the Newton system at a point, or None if no Hessian makes it convex."""
        matrix = self._task.hessian(point) if self._trusted else None
        if isinstance(matrix, LinearOperator):
            self._abandon()
        given = self._given = split_hessian(matrix)
        if given is None:
            return barrier.factorise(self._estimate.hessian())
        size = sizes(point.x)
        steepest = peak(self._task.gradient(point) * size)
        first = FIRST_SHIFT * (max(peak(given.diagonal * size**2), steepest) or 1.0)
        shift = FLOOR * (steepest or first) + self._damping
        for trial in range(MAX_SHIFTS):
            if newton := barrier.factorise(attrs.evolve(given, diagonal=given.diagonal + shift / size**2)):
                if trial:
                    self._shift = shift
                    self._task.counts["shifted_hessians"] += 1
                return newton
            shift = max(GROWTH * shift, self._shift / DECAY if self._shift else first)
        return None

    def learn(self, before: Point, after: Point, cut: bool) -> None:
        """Take in a step, which the line search may have `cut`."""
        s, y = after.x - before.x, self._task.gradient(after) - self._task.gradient(before)
        if self._given is not None:
            self._vet(self._given, before, after)
            # Where f bends more further on, as a robust loss does, one variable's overshoot would cut every
            # step. So the next is damped by the curvature that this one has met, as Levenberg's are.
            met = inner(s, y) / squared(s / sizes(before.x)) if cut and s.any() else 0.0
            self._damping = max(RELAXING * self._damping, min(met, GROWTH * self._damping or met))
        elif not self._estimate.learn(s, y, FLOOR * self._unit_curvature(after) / peak(sizes(after.x))):
            self._task.counts["skipped_updates"] += 1

    def _vet(self, hessian: Hessian, before: Point, after: Point) -> None:
        """Give up a wrong Hessian. Long steps only raise a suspicion, which ever rarer probes settle."""
        self._mismatches += not self._explains(hessian, before, after)
        if self._mismatches >= self._patience:
            self._mismatches, self._patience = 0, 4 * self._patience
            probe = self._task.evaluate(before.x + PROBE * (after.x - before.x))
            if not self._explains(hessian, before, probe):
                self._abandon()

    def _explains(self, hessian: Hessian, before: Point, after: Point) -> bool:
        size, gradient = sizes(before.x), self._task.gradient(before)
        seen, foretold = self._task.gradient(after) - gradient, hessian.times(after.x - before.x)
        terms = np.abs(gradient) + np.abs(hessian.diagonal) * size
        allowed = MISMATCH * max(norm(seen * size), norm(foretold * size)) + BLUR * norm(terms * size)
        return not norm((seen - foretold) * size) > allowed

    def reset(self, point: Point) -> bool:
        """Fall back on a plainer Hessian after a step has failed, and tell whether there was one."""
        if self._given is None and self._estimate.fresh:
            return False
        if self._given is not None:
            self._abandon()
        self._task.counts["restarts"] += 1
        self._estimate = self._first_estimate(point)
        return True

    def _abandon(self) -> None:
        self._task.counts["abandoned_hessians"] += self._trusted
        self._trusted = False
