"""A lower bound on the Hessian, from steps and the changes of the gradient over them."""

import math

import numpy as np

from lincon.check.tolerance import Tolerance
from lincon.linalg.arrays import Array, norm

INDEPENDENT = 1e-10
"""The share of a step's curvature that earlier steps must leave unexplained. Less is rounding."""

HIGHEST = 100.0
"""A secant over which f curved by more heights than this was taken too far away to count."""

TRUSTED = 0.75
"""The trust that a secant of the run needs. It was not made to measure, and may be out of date."""


class Secants:
    """Conjugate steps S of unit curvature, and their images `W = H S`.

    If H is positive semidefinite then so is `H − W Wᵀ`, in any variables: `W Wᵀ` is Nyström's approximation.
    It is exact along the steps, and claims nothing in the directions that are conjugate to them.
    """

    def __init__(self, n: int, tolerance: Tolerance) -> None:
        self._tolerance = tolerance
        self._given = list[tuple[Array, Array, float]]()
        self._steps = np.zeros((0, n))
        self._images = np.zeros((0, n))
        self._trust = np.zeros(0)

    @property
    def count(self) -> int:
        """The dimension of the space in which the curvature is known."""
        return self._trust.size

    @property
    def rows(self) -> Array:
        """`Wᵀ`, with each row shortened as far as its curvature is in doubt."""
        return np.sqrt(self._trust)[:, None] * self._images

    def softest(self, diagonal: Array) -> float:
        """Return the least ratio of the curvature along a step to what this diagonal would give it, or 1."""
        return 1.0 / float(np.einsum("ij,ij,j->i", self._steps, self._steps, diagonal).max(initial=1.0))

    def recall(self, s: Array, y: Array, second_order: float, error: float) -> bool:
        """Take in a secant that was made for another purpose, if f is quadratic over it.

        Args:
            s: The step.
            y: The change of the gradient.
            second_order: How much more f rose than its slope at the point predicted.
            error: The error of `s @ y`.
        """
        # The cubic through both values and both slopes differs by this much in its curvature at the point.
        tolerance = self._tolerance
        whole = float(s @ y)
        cubic = 6.0 * (abs(second_order - 0.5 * whole) - 2.0 * max(tolerance.noise, tolerance.rounding))
        # Over a shorter step, a kink could pass for any curvature.
        local = second_order < math.inf and tolerance.gain <= whole <= HIGHEST * tolerance.height
        return local and self.add(s, y, error + max(cubic, 0.0), TRUSTED)

    def insist(self, s: Array, y: Array) -> None:
        """Take in a probe. If the earlier secants leave it nothing to show, they give way to it."""
        if s @ y > 0.0 and not self.add(s, y, 0.0, 1.0 - TRUSTED):
            given = self._given
            self._given = []
            self._steps = self._steps[:0]
            self._images = self._images[:0]
            self._trust = self._trust[:0]
            self.add(s, y)
            for earlier in given[::-1]:
                self.add(*earlier, TRUSTED)

    def downward(self, s: Array, y: Array) -> Array | None:
        """Return the part of a step that is conjugate to the others, if f curves down along it."""
        new_s = s - (self._images @ s) @ self._steps
        least = INDEPENDENT * abs(s @ y) + 4.0 * self._tolerance.noise
        return new_s if new_s @ (y - (self._steps @ y) @ self._images) < -least else None

    def add(self, s: Array, y: Array, error: float = 0.0, least_trust: float = 0.0) -> bool:
        """Take in a secant, unless it shows nothing new beyond doubt; and tell which.

        Its trust is the share that the new curvature has in its sum with the error, which counts the
        secant's disagreement with the earlier ones.
        """
        along = self._images @ s
        seen = self._steps @ y
        new_s = s - along @ self._steps
        new_y = y - seen @ self._images
        curvature = float(new_s @ new_y)
        if not curvature > INDEPENDENT * abs(float(s @ y)):
            return False
        trust = curvature / (curvature + error + norm(along - seen) * norm(along))
        if not trust >= least_trust:
            return False
        root = math.sqrt(curvature)
        self._given.append((s, y, error))
        self._steps = np.concatenate([self._steps, [new_s / root]])
        self._images = np.concatenate([self._images, [new_y / root]])
        self._trust = np.concatenate((self._trust, (trust,)))
        return True
