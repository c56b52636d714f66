"""Projected limited-memory BFGS, or Newton's method, for bounds alone."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, Mask, finite, inner, peak, sizes
from lincon.linalg.conjugate import truncated_newton
from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.model_descent import SETTLED
from lincon.schemes.sparse_model import SparseModel, objection_to_model
from lincon.strategies import LimitedMemory, Line
from lincon.strategies.base import WHOLE
from lincon.strategies.model.limited_memory import LimitedHessian
from lincon.strategies.model.vetting import HessianTest
from lincon.task.ray import RESOLUTION

LONGEST = 10.0
"""The longest first trial of a Newton step, relative to the size of the variables."""


@attrs.frozen(kw_only=True)
class ProjectedDescent(Scheme):
    """Steps in the variables that no bound holds, along a path that turns at each bound that it meets.

    It keeps a few vectors, and factorises nothing. With `hess` or `hessp`, the steps are Newton's, by
    conjugate gradients. Source: Bertsekas, SIAM Journal on Control and Optimization 20 (1982), 221-246.

    Attributes:
        pairs: How many steps the model `limited-memory` keeps.
    """

    dense: ClassVar[bool] = False
    takes_rows: ClassVar[bool] = False

    pairs: int = attrs.field(default=8, validator=WHOLE)

    def default_parts(self) -> Mapping[str, Any]:
        return {"model": LimitedMemory(diagonal=False), "line_search": "frugal"}

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        return objection_to_model(parts["model"]) or super().objection(parts)

    def run(self, task: Task) -> Iterator[Point]:
        point = task.start
        bounds = task.bounds
        test = HessianTest()
        model = SparseModel(task, self.pairs)
        while True:
            gradient = task.gradient(point)
            hessian = task.hessian(point) if test.is_trusted else None
            free = _movable(point.x, gradient < 0.0, bounds.lb, bounds.ub)
            slopes = gradient * free
            direction = None if hessian is None else _newton(hessian, slopes, free)
            if direction is None or not finite(direction):
                direction = _by_model(model.estimate(point), slopes, free)
            worth = min(abs(point.value), task.start.value - point.value)
            yield task.report(
                point, (), gradient - slopes, settled=-inner(slopes, direction) < SETTLED * worth
            )

            reached = _search(task, point, direction, bounds.lb, bounds.ub)
            if reached is not point:
                if hessian is not None:
                    test.follow(task, hessian, point, reached, task.gradient)
                point = reached
            elif not (task.refine(point) or model.forget()):
                return


def _by_model(estimate: Any, slopes: Array, free: Mask) -> Array:
    if isinstance(estimate, LimitedHessian):
        return estimate.descent(slopes) * free
    return _newton(estimate if sparse.issparse(estimate) else np.asarray(estimate), slopes, free)


def _movable(x: Array, upwards: Mask, low: Array, high: Array) -> Mask:
    """Return the variables that no bound keeps from going their way."""
    return np.asarray((upwards & (x < high)) | (~upwards & (x > low)))


def _newton(hessian: Any, slopes: Array, free: Mask) -> Array:
    diagonal = np.abs(hessian.diagonal()) if hasattr(hessian, "diagonal") else np.ones(slopes.size)
    weights = free / np.maximum(diagonal, np.sqrt(EPS) * diagonal.max() or 1.0)
    return truncated_newton(lambda v: free * (hessian @ v), lambda r: -weights * r, slopes)[0]


def _search(task: Task, origin: Point, direction: Array, low: Array, high: Array) -> Point:
    """Search along the projection of a line. A variable that would leave its bound at once stays there."""
    direction = direction * _movable(origin.x, direction > 0.0, low, high)
    slope = inner(task.gradient(origin), direction)
    length = peak(direction / sizes(origin.x))
    if not (-np.inf < slope < 0.0 and length > RESOLUTION):
        return origin

    @functools.cache
    def at(t: float) -> Point:
        return task.evaluate(np.minimum(np.maximum(origin.x + t * direction, low), high)) if t else origin

    line = Line(
        lambda t: at(t).value,
        functools.cache(
            lambda t: inner(task.gradient(at(t)), direction * ((at(t).x > low) & (at(t).x < high)))
        ),
        f0=origin.value,
        slope0=slope,
        initial=min(1.0, LONGEST / length),
        stride=peak(task.scale * direction),
        resolution=RESOLUTION / length,
        noise=2.0 * task.noise(origin),
        cheap_slopes=task.has_gradient,
    )
    end = at(task.search_line(line))
    return end if finite(task.gradient(end)) else origin
