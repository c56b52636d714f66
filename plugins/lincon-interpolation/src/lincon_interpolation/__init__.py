"""A gradient estimator for lincon that interpolates earlier points."""

import attrs
import numpy as np
from attrs.validators import ge

from lincon.plugins import Registry, hookimpl
from lincon.schemes import Point, Task
from lincon.strategies import Estimate, GradientEstimator, Memory

DEPENDENT = 1e-10
"""The share of the largest singular value below which the conditions of interpolation count as dependent."""


@attrs.frozen(kw_only=True)
class Interpolation(GradientEstimator):
    """The quadratic through earlier points whose Hessian has changed least, in the Frobenius norm.

    It interpolates the last gradient that differences gave, in place of their crowded points, and the values
    at the nearest points since. Source: Powell, Mathematical Programming 100 (2004), 183-215.

    Attributes:
        period: Differences are taken at every so many points, and at a point from which a step has failed.
    """

    period: int = attrs.field(default=2, validator=ge(1))

    def estimate(self, task: Task, point: Point, memory: Memory) -> Estimate:
        n = point.x.size
        hessian = memory.get("hessian", np.zeros((n, n)))
        anchor = memory.get("anchor", task.start)
        memory["age"] = memory.get("age", 0) + 1
        if memory["age"] >= self.period or point is anchor:
            memory.update(age=0, anchor=point)
            estimate = task.differences(point)
            # Powell's symmetric update is the least change that meets the two gradients.
            s = point.x - anchor.x
            error = np.asarray(estimate.gradient) - task.gradient(anchor) - hessian @ s
            if s.any() and np.isfinite(error).all():
                half = np.outer(error - (error @ s) / (2.0 * s @ s) * s, s) / (s @ s)
                memory["hessian"] = hessian + half + half.T
            return estimate

        gradient = task.gradient(anchor)
        hessian = hessian + _least_change(task, anchor, point, hessian)
        memory["hessian"] = hessian
        return Estimate(gradient + hessian @ (point.x - anchor.x))


def _least_change(task: Task, anchor: Point, point: Point, hessian: np.ndarray) -> np.ndarray:
    """Return the least `Σ wᵢ sᵢ sᵢᵀ` with which the quadratic at the anchor meets the values near a point."""
    distance = np.linalg.norm(point.x - anchor.x)
    near = [
        other
        for other in task.points[-4 * point.x.size - 10 :]
        if other.value < np.inf and 0.1 * distance <= np.linalg.norm(other.x - anchor.x) <= 2.0 * distance
    ]
    if not (near and distance):
        return np.zeros(hessian.shape)
    steps = np.array([other.x - anchor.x for other in near])
    predicted = steps @ task.gradient(anchor) + np.sum(steps @ hessian * steps, axis=1) / 2.0
    errors = np.array([other.value - anchor.value for other in near]) - predicted
    steps /= distance
    weights = np.linalg.lstsq((steps @ steps.T) ** 2 / 2.0, errors, rcond=DEPENDENT)[0]
    return np.asarray(steps.T * weights @ steps / distance**2)


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add the estimator under the name `interpolation`."""
    registry.add("gradient", "interpolation", Interpolation)
