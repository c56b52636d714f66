"""The equations that a stationary point under equalities satisfies."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, finite, norm, peak
from lincon.linalg.projection import equality_factor
from lincon.schemes.contract import Point, Task

DEPENDENT_ANGLE = 1e-5
"""A tangent at a wider angle than this to the others is always kept."""


@attrs.frozen(eq=False)
class Sample:
    """The functions and their first derivatives at one point, in the units of a `KKTSystem`."""

    point: Point
    value: float
    gradient: Array
    residuals: Array
    jacobian: Array

    @np.errstate(over="ignore", invalid="ignore")
    def imbalance(self, multipliers: Array) -> Array:
        """Return the gradient of the Lagrangian, the papers' `b = g + Jᵀλ`."""
        return self.gradient + multipliers @ self.jacobian


class KKTSystem:
    """`g + Jᵀλ = 0` and `h = 0`, where h holds the equalities that are independent at a given point.

    The papers take f and h in the units that they come in, and the identity for the first Hessian. So does
    this, but with `rescale` a function whose gradient is far from unit size is divided by that size.

    Attributes:
        linear: The linear equalities that were kept. They come first in h.
        curved: The nonlinear ones.
        unit: What f is divided by.
    """

    def __init__(self, task: Task, point: Point, rescale: bool) -> None:
        self._task = task
        polytope = task.polytope
        self.linear: Indices = np.sort(equality_factor(polytope).working)
        self.curved = task.independent_equalities(point, DEPENDENT_ANGLE)
        self._normals = np.array([polytope.normal(k) for k in self.linear]).reshape(-1, polytope.n)
        self._fit = np.linalg.pinv(self._normals.T)
        self.unit = _unit(norm(task.gradient(point)) / max(1.0, peak(task.size(point)))) if rescale else 1.0
        rows = task.jacobian(point)[self.curved]
        self._row_units = np.array([_unit(norm(row)) if rescale else 1.0 for row in rows])

    def sample(self, point: Point) -> Sample | None:
        """Evaluate everything at a point, or return None if any of it is not finite."""
        task = self._task
        gradient = task.gradient(point)
        if not finite(gradient):
            return None
        residuals = task.polytope.slack(point.x)[self.linear]
        jacobian = self._normals
        if task.equalities.size:
            if not (finite(task.residuals(point)) and finite(task.jacobian(point))):
                return None
            residuals = np.append(residuals, task.residuals(point)[self.curved] / self._row_units)
            jacobian = np.vstack([jacobian, task.jacobian(point)[self.curved] / self._row_units[:, None]])
        return Sample(point, point.value / self.unit, gradient / self.unit, residuals, jacobian)

    def noise(self, sample: Sample) -> float:
        """Return the change in the sample's value that noise or rounding could explain."""
        return self._task.noise(sample.point) / self.unit

    def distance(self, sample: Sample) -> float:
        """Return roughly how far the equalities are, relative to the size of x."""
        rates = np.linalg.norm(sample.jacobian, axis=1) * peak(self._task.size(sample.point))
        return norm(sample.residuals / np.maximum(rates, 1e-100))

    def fit(self, sample: Sample) -> Array:
        """Return the λ for which the sample's imbalance is least."""
        if not self.curved.size:
            return -self._fit @ sample.gradient
        return np.asarray(np.linalg.lstsq(sample.jacobian.T, -sample.gradient, rcond=None)[0], dtype=float)

    @np.errstate(over="ignore", invalid="ignore")
    def report(self, sample: Sample) -> Point:
        """Return the point to be yielded, with the best multipliers and not the method's own."""
        multipliers = -self.unit * self.fit(sample)
        nonlinear = np.zeros(self._task.equalities.size)
        nonlinear[self.curved] = multipliers[self.linear.size :] / self._row_units
        return self._task.report_face(sample.point, self.linear, multipliers[: self.linear.size], nonlinear)

    def rank_has_changed(self, sample: Sample) -> bool:
        """Tell whether an equality that was left out has become independent, or a kept one dependent."""
        task = self._task
        kept = self.curved.size
        if kept < task.equalities.size and task.independent_equalities(sample.point).size > kept:
            return True
        # Redundant equalities look independent until they are met, and would then explain any gradient.
        near = kept > 0 and sample.residuals.size > 1 and self.distance(sample) < DEPENDENT_ANGLE
        return near and task.independent_equalities(sample.point, DEPENDENT_ANGLE).size < kept


def _unit(steepness: float) -> float:
    return 1.0 if 1e-3 <= steepness <= 1e3 or not steepness else steepness
