"""Points of a profile: the least cost for each value of a quantity.

A minimum of the cost plus a pull on the quantity is such a point, wherever the quantity comes to rest. The
pull adds no constraint, so every limit holds as it did, and a value that is out of reach does no harm.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from lincon.api.intervals.quantities import Quantity
from lincon.linalg.arrays import EPS, Array, finite_part, squared
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.statement import Problem

MATERIAL = 1e-2
"""A cost that differs from the result's by this share of the threshold is another one."""


class Pull(NamedTuple):
    """The term `((quantity(x) − target) / width)²`, in units of the threshold."""

    quantity: Quantity
    target: float
    width: float

    def root(self, x: Array) -> float:
        """Return its signed root."""
        return (self.quantity.value(x) - self.target) / self.width


class Lower(NamedTuple):
    """A feasible point below the result's minimum, and how far below."""

    x: Array
    fall: float


class Run(NamedTuple):
    """The end of a run on the cost plus a pull. Its value is not finite unless the point is feasible."""

    x: Array
    value: float
    is_minimum: bool


class Found(NamedTuple):
    """Where a pull has come to rest.

    Attributes:
        height: The root of the cost's rise, in units of the threshold; NaN without a feasible point.
        is_minimum: Whether the run had success.
    """

    x: Array
    height: float
    is_minimum: bool


class Profile(ABC):
    """The cost round a minimum.

    Attributes:
        x: The minimum.
        lower: The lowest point that was found below it, or None.
    """

    def __init__(self, result: OptimizeResult, least: float, unit: float) -> None:
        self._result = result
        self._problem: Problem = result.source.problem
        args = self._problem.args
        self._args = args if isinstance(args, tuple) else (args,)
        self._least = least
        self.x: Array = result.x
        self.lower: Lower | None = None
        now = self._cost(self.x)
        if not abs(now - least) <= MATERIAL * unit + math.sqrt(EPS) * abs(least):
            raise ValueError(
                f"The cost at x is now {now!r}, and was {least!r}. Call intervals before you change the "
                "function's data."
            )

    @abstractmethod
    def threshold(self, quantity: Quantity) -> float:
        """Return the rise of the cost at the ends of the quantity's interval."""

    @abstractmethod
    def _cost(self, x: Array) -> float:
        """Return the user's cost at a feasible point."""

    @abstractmethod
    def _run(self, pull: Pull, threshold: float, start: Array, is_near: bool) -> Run:
        """Minimise the cost plus the pull."""

    def tangent(self, quantity: Quantity) -> Array:
        """Return the move to the upper end if the cost were quadratic. It is 0 if that is not known."""
        move = times(self._result.hess_inv, quantity.gradient)
        with np.errstate(all="ignore"):
            return finite_part(move * np.sqrt(2.0 * self.threshold(quantity) / (quantity.gradient @ move)))

    def slope(self, quantity: Quantity) -> float:
        """Return the size of the cost's slope by the quantity. Only a limit can keep it from being 0."""
        gradient = finite_part(self._result.get("grad", self._result.jac))
        return abs(float(gradient @ quantity.gradient)) / (squared(quantity.gradient) or 1.0)

    def rest(self, pull: Pull, threshold: float, start: Array, is_near: bool = False) -> Found:
        """Return where the pull comes to rest from a start, which `is_near` if the cost seems quadratic."""
        with np.errstate(all="ignore"):  # the way to an open end may overflow
            run = self._run(pull, threshold, start, is_near)
            if not math.isfinite(run.value):
                return Found(run.x, math.nan, is_minimum=False)
            pulled = threshold * pull.root(run.x) ** 2
            rise = (self._cost(run.x) if pulled > threshold else run.value - pulled) - self._least
        known_fall = self.lower.fall if self.lower else MATERIAL * threshold
        if -rise > known_fall:
            self.lower = Lower(run.x, -rise)
        return Found(run.x, math.sqrt(max(rise, 0.0) / threshold), run.is_minimum)


def run_of(result: OptimizeResult) -> Run:
    """Return the end of a run that was checked."""
    is_feasible = result.success or result.maxcv <= FEASIBLE
    return Run(result.x, result.fun if is_feasible else math.nan, result.success)


def times(matrix: Any, vector: Array) -> Array:
    """Return the product with a covariance. What is undetermined counts only if it is in the vector."""
    if not isinstance(matrix, np.ndarray):
        return np.asarray(matrix @ vector)
    is_lost = ~np.isfinite(matrix.diagonal())
    return np.full(vector.size, math.nan) if vector[is_lost].any() else finite_part(matrix) @ vector
