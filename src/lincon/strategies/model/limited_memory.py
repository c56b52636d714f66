"""A Hessian estimate from the last few steps, in O(n) numbers."""

from collections import deque
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.linalg.blas import daxpy

from lincon.linalg.arrays import UNDERFLOW, Array, finite, inner, norm, peak, sizes
from lincon.linalg.interior.newton import Hessian
from lincon.strategies.base import TRUTH, WHOLE, Memory
from lincon.strategies.model.base import HessianModel, Lagrangian

FEWEST_PAIRS = 10
"""The fewest steps that are kept by default. Each stiff direction of f needs a few of them."""

MOST_PAIRS = 50
"""The most steps that are kept by default."""

STORED = 200_000
"""Between those limits, they hold about this many numbers."""

LEAST_COSINE = 1e-8
"""A step counts as curving upwards if its cosine with the change of the gradient is at least this."""

FORGETTING = 0.1
"""The weight of a step in the diagonal beside that of the next, if f is separable."""

AVERAGING = 0.5
"""The same if it is not. Where variables are coupled, one step says little about each of them."""

SOFTEST = 1e-6
"""No entry of the diagonal is below this share of the uniform estimate."""

FLATTENING = 0.1
"""The factor on the whole estimate after a step over which f did not curve upwards."""

FLATTEST = 1e-8
"""That stops at the curvature which would end a step of the largest size divided by this."""

SEPARABLE = 0.99
"""A diagonal that predicts a step's change of the gradient this well needs none of the steps before it."""


@attrs.frozen(kw_only=True)
class LimitedMemory(HessianModel):
    """The BFGS matrix of the last few steps. It forms no n × n array.

    Source: Byrd, Nocedal and Schnabel, Mathematical Programming 63 (1994), 129-156.

    Attributes:
        pairs: How many steps it keeps. By default that is the scheme's setting of this name; or 50 up to
            4,000 variables, and then fewer, down to 10 from 20,000.
        diagonal: Whether it may start from a diagonal that is fitted to the steps, and so is exact for a
            separable quadratic. If not, it starts from `yᵀy / sᵀy` throughout, which costs less.
    """

    dense: ClassVar[bool] = False

    pairs: int | None = attrs.field(default=None, validator=attrs.validators.optional(WHOLE))
    diagonal: bool = attrs.field(default=True, validator=TRUTH)

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> "LimitedHessian":
        point = lagrangian.point
        before = lagrangian.before
        if "hessian" not in memory:
            pairs = lagrangian.pairs if self.pairs is None else self.pairs
            if pairs is None:
                pairs = min(max(STORED // point.x.size, FEWEST_PAIRS), MOST_PAIRS)
            first = _unit_curvature(lagrangian) or 1.0
            memory["hessian"] = LimitedHessian(int(pairs), first, point.x.size, self.diagonal)
        elif before is not None:
            s = point.x - before.x
            # A variable that a bound has held shows nothing of the curvature along the face.
            y = (lagrangian.gradient(point) - lagrangian.gradient(before)) * (s != 0.0)
            if not memory["hessian"].learn(s, y):
                lagrangian.task.counts["skipped_updates"] += 1
                memory["hessian"].flatten(FLATTEST * _unit_curvature(lagrangian) / peak(sizes(point.x)))
        hessian: LimitedHessian = memory["hessian"]
        return hessian


def _unit_curvature(lagrangian: Lagrangian) -> float:
    """Return the curvature at which a free step moves no variable by more than its size."""
    return peak(lagrangian.task.gradient(lagrangian.point) / sizes(lagrangian.point.x))


class LimitedHessian:
    """The estimate, which changes as it learns. `numpy.asarray` gives the matrix.

    Its first matrix is diagonal: either one ratio of y to s throughout, or that ratio for each variable, over
    the recent steps. Each step shows which of the two predicts it better.
    """

    def __init__(self, pairs: int, first: float, n: int, fits_diagonal: bool) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=pairs)  # s, y and sᵀy
        self._n = n
        self._fits_diagonal = fits_diagonal
        self._uniform = first
        self._moved: Array | float = 0.0  # the faded sums of s² / sᵀy
        self._changed: Array | float = 0.0  # and of y² / sᵀy
        self._fitted: Array | None = None
        self._advantage = 0.0  # of the fitted diagonal over the uniform one

    @property
    def _diagonal(self) -> Array | float:
        return self._fitted if self._fitted is not None and self._advantage > 0.0 else self._uniform

    def compact(self) -> Hessian:
        """Return it as a diagonal and a part of low rank."""
        diagonal = np.zeros(self._n) + self._diagonal
        if not self._pairs:
            return Hessian(diagonal)
        k = len(self._pairs)
        roots = np.sqrt([[curvature] for _, _, curvature in self._pairs])
        steps = np.array([s for s, _, _ in self._pairs])
        steps /= roots
        rows = np.empty((2 * k, self._n))
        np.multiply(steps, diagonal, out=rows[:k])
        np.divide([y for _, y, _ in self._pairs], roots, out=rows[k:])
        products = steps @ rows.T
        middle = -np.eye(2 * k)
        middle[:k, :k] = products[:, :k]
        middle[:k, k:] = np.tril(products[:, k:], -1)
        middle[k:, :k] = middle[:k, k:].T
        return Hessian(diagonal, None, rows, middle)

    def descent(self, slopes: Array) -> Array:
        """Return `−B⁻¹ slopes`, by the two loops of Nocedal (Mathematics of Computation 35, 1980)."""
        step = -slopes
        shares = []
        for s, y, curvature in reversed(self._pairs):
            shares.append(inner(s, step) / curvature)
            step = daxpy(y, step, a=-shares[-1])
        step /= self._diagonal + UNDERFLOW
        for s, y, curvature in self._pairs:
            step = daxpy(s, step, a=shares.pop() - inner(y, step) / curvature)
        return step

    def learn(self, s: Array, y: Array) -> bool:
        """Take in a step and the change of the gradient over it, unless f did not curve upwards."""
        curvature = inner(s, y)
        if not (finite(y) and np.inf > curvature > LEAST_COSINE * norm(s) * norm(y) > 0.0):
            return False
        if self._fits_diagonal:
            self._fit_diagonal(s / np.sqrt(curvature), y / np.sqrt(curvature))
        else:
            self._uniform = norm(y) / curvature * norm(y)
        self._pairs.append((s, y, curvature))
        return True

    def flatten(self, least: float) -> None:
        """Forget the steps, and lower the curvature, but not below `least`."""
        self._pairs.clear()
        factor = min(max(FLATTENING, least / self._uniform), 1.0)
        self._uniform = factor * self._uniform
        self._changed = factor**2 * self._changed
        self._fitted = None if self._fitted is None else factor * self._fitted

    def _fit_diagonal(self, s: Array, y: Array) -> None:
        moved = s * s
        changed = y * y
        if self._fitted is not None:
            # With sᵀy = 1, the misfit (sᵀDs)(yᵀD⁻¹y) is 1 if y is a multiple of D s, and otherwise more.
            misfit = float(moved @ self._fitted) * float(changed @ (1.0 / self._fitted))
            self._advantage = 0.5 * self._advantage + np.log(moved.sum() * changed.sum() / misfit)
            if SEPARABLE * misfit <= 1.0 and self._advantage > 0.0:
                self._pairs.clear()
        self._uniform = norm(y) / norm(s)
        kept = AVERAGING if self._pairs else FORGETTING
        self._moved = kept * self._moved + moved
        self._changed = kept * self._changed + changed
        ratios = np.full(s.size, np.square(self._uniform))
        np.divide(self._changed, self._moved, out=ratios, where=self._moved > 0.0)
        self._fitted = np.clip(np.sqrt(ratios), SOFTEST * self._uniform, self._uniform / SOFTEST**2)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        compact = self.compact()
        return np.array([compact.times(axis) for axis in np.eye(self._n)], dtype=dtype)
