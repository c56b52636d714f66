"""A Hessian estimate from the last few steps, in O(n) numbers."""

from collections import deque

import numpy as np

from lincon.linalg.arrays import Array, finite, norm
from lincon.linalg.interior.newton import Hessian

CURVED = 1e-8
"""A step counts as curving upwards if its cosine with the change of the gradient is at least this."""

FORGETTING = 0.1
"""The weight of a step in the diagonal beside that of the next, if f is separable."""

AVERAGING = 0.5
"""The same if it is not. Where variables are coupled, one step says little about each of them."""

SOFTEST = 1e-6
"""No entry of the diagonal is below this share of the uniform estimate."""

FLATTENING = 0.1
"""The factor on the whole estimate after a step over which f did not curve upwards."""

SEPARABLE = 0.99
"""A diagonal that predicts a step's change of the gradient this well needs none of the steps before it."""


class LimitedMemory:
    """The BFGS matrix in the compact form of Byrd, Nocedal and Schnabel (Mathematical Programming 63, 1994).

    It starts from a diagonal: either `‖y‖ / ‖s‖` throughout, or the same ratio for each variable, over the
    recent steps. The second is exact for a separable quadratic. Each step shows which predicts it better.
    """

    def __init__(self, pairs: int, first: float, n: int) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=pairs)
        self._uniform = first
        self._moved = np.zeros(n)
        self._changed = np.zeros(n)
        self._own: Array | None = None
        self._advantage = 0.0

    @property
    def fresh(self) -> bool:
        """Whether it is a multiple of the identity."""
        return self._own is None

    def hessian(self) -> Hessian:
        """Return the estimate."""
        diagonal = (
            self._own
            if self._own is not None and self._advantage > 0.0
            else np.full(self._moved.size, self._uniform)
        )
        if not self._pairs:
            return Hessian(diagonal)
        k = len(self._pairs)
        steps = np.array([s for s, _ in self._pairs])
        rows = np.empty((2 * k, diagonal.size))
        np.multiply(steps, diagonal, out=rows[:k])
        rows[k:] = [y for _, y in self._pairs]
        products = steps @ rows.T
        middle = -np.eye(2 * k)
        middle[:k, :k] = products[:, :k]
        middle[:k, k:] = np.tril(products[:, k:], -1)
        middle[k:, :k] = middle[:k, k:].T
        return Hessian(diagonal, None, rows, middle)

    def learn(self, s: Array, y: Array, least: float) -> bool:
        """Take in a step and the change of the gradient over it, and tell whether f curved upwards.

        If it did not, the estimate is flattened, but not below `least`.
        """
        if not (finite(y) and (curvature := float(s @ y)) > CURVED * norm(s) * norm(y) > 0.0):
            self._pairs.clear()
            factor = min(max(FLATTENING, least / self._uniform), 1.0)
            self._uniform = factor * self._uniform
            self._changed = factor**2 * self._changed
            self._own = None if self._own is None else factor * self._own
            return False
        s = s / np.sqrt(curvature)
        y = y / np.sqrt(curvature)
        squares = s * s, y * y
        if self._own is not None:
            # These are 1 if y is a multiple of `diagonal * s`, and otherwise more.
            misfit = float(squares[0] @ self._own) * float(squares[1] @ (1.0 / self._own))
            self._advantage = 0.5 * self._advantage + np.log(squares[0].sum() * squares[1].sum() / misfit)
            if SEPARABLE * misfit <= 1.0 and self._advantage > 0.0:
                self._pairs.clear()
        self._uniform = norm(y) / norm(s)
        kept = AVERAGING if self._pairs else FORGETTING
        self._moved = kept * self._moved + squares[0]
        self._changed = kept * self._changed + squares[1]
        seen = self._moved > 0.0
        ratios = np.divide(
            self._changed, self._moved, out=np.full(s.size, np.square(self._uniform)), where=seen
        )
        self._own = np.clip(np.sqrt(ratios), SOFTEST * self._uniform, self._uniform / SOFTEST**2)
        self._pairs.append((s, y))
        return True
