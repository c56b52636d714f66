"""Hold the user's Hessian against the gradients, so that a wrong one costs no more than a few steps."""

import math
from functools import partial

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, norm
from lincon.sampling.hessians import gradient_of_terms, known_hessian
from lincon.sampling.point import Point
from lincon.schemes.base import Setup

MISMATCH = 0.3
"""The share of a change of the gradient that the Hessian may fail to explain."""

PROBE = 0.01
"""The share of a step over which f is taken to be quadratic, however far from that it is over the whole."""

MAX_FAILURES = 2
"""The Hessian is given up once this many of its steps have found nothing lower, or its runs stopped short."""


class VettedHessian:
    """The given terms of the Lagrangian's Hessian at each iterate of a run, until they prove wrong."""

    def __init__(self, setup: Setup) -> None:
        self._problem, self._counts = setup.problem, setup.counts
        self._memory = setup.memory.part("hessian")  # it lasts through restarts
        self._last: tuple[Point, Array] | None = None
        self._mismatches, self._patience = 0, 2
        if "failures" in self._memory:  # the check has found more to gain, as if the Hessian were too stiff
            self.note_failure()
        self._memory.setdefault("failures", 0)

    @property
    def trusted(self) -> bool:
        """Whether the Hessian is still in use."""
        return bool(self._memory["failures"] < MAX_FAILURES)

    def note_failure(self, weight: int = 1) -> None:
        """Count a failure against the Hessian."""
        if self.trusted:
            self._memory["failures"] += weight
            if not self.trusted:
                self._counts["abandoned_hessians"] += 1

    def at(self, point: Point, face: Array, multipliers: Array) -> Array | None:
        """Return the Hessian at the next iterate; or None if it is not finite, or has been given up.

        Args:
            point: The iterate.
            face: Columns of unit curvature in the model, which span the face that the step ended on.
            multipliers: Those of the nonlinear constraints.
        """
        if not self.trusted:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            hessian, last = known_hessian(self._problem, point, multipliers), self._last
            self._last = (point, hessian) if finite(hessian) else None
            if last and self._last:
                explains = partial(self._explains, point, face, multipliers)
                self._mismatches += not explains(last[0], 0.5 * (last[1] + hessian))
                if (probe := self._probe(point, last[0])) is not None and not explains(probe, hessian):
                    self.note_failure(MAX_FAILURES)
        return hessian if self._last and self.trusted else None

    def _probe(self, point: Point, before: Point) -> Point | None:
        """Long steps can only raise a suspicion. A short probe settles it, and is made ever more rarely."""
        if self._mismatches < self._patience:
            return None
        self._mismatches, self._patience = 0, 4 * self._patience
        probe = self._problem.at(point.x + PROBE * (before.x - point.x))
        return probe if finite(self._problem.gradient(probe)) else None

    def _explains(self, point: Point, face: Array, multipliers: Array, other: Point, hessian: Array) -> bool:
        here, there = (gradient_of_terms(self._problem, end, multipliers, True) for end in (point, other))
        seen, foretold, size = there - here, hessian @ (other.x - point.x), self._problem.size(point.x)
        precision = EPS if self._problem.constraints.has_jacobians else math.sqrt(EPS)
        error = sum(map(self._problem.error, (point, other))) + precision * norm(
            self._problem.gradient(point) * size
        )
        if norm((seen - foretold) * size) <= 10.0 * error:
            return True
        return norm((seen - foretold) @ face) <= MISMATCH * max(norm(seen @ face), norm(foretold @ face))
