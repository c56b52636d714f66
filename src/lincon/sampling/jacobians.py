"""The Jacobian of a fit's residuals, by feasible differences."""

import math

import numpy as np

from lincon.linalg.arrays import Array, finite, norm, peak
from lincon.sampling.differences import assemble, difference
from lincon.sampling.estimator import CLEAR, GradientEstimator
from lincon.sampling.point import Gradient, Point


@np.errstate(all="ignore")  # what overflows counts as undefined
def fit_gradient(x: Array, residuals: Array, jacobian: Array) -> Gradient:
    """Return the gradient of half the sum of squares. Its terms are those of the residuals, not its own."""
    terms = np.abs(jacobian) @ np.abs(x)
    return Gradient(residuals @ jacobian, jacobian=jacobian, terms=float(np.abs(residuals) @ terms))


@np.errstate(all="ignore")
def fit_units(x: Array, residuals: Array, jacobian: Array) -> tuple[float, Array]:
    """Return the size of the residuals' terms, and the step of each variable that changes them by as much."""
    lengths = np.linalg.norm(jacobian, axis=0)
    terms = norm(lengths * x) + norm(residuals)
    return terms, (terms or math.inf) / lengths


class JacobianEstimator(GradientEstimator):
    """Differences the residuals, which follow f in each row of values. They bend far less than f does.

    No step is longer, in proportion, than the unit that the last Jacobian has shown.
    """

    _units: Array | float = math.inf
    _terms, _heard, _height = 0.0, 0.0, 0.0

    def estimate(self, point: Point, size: Array, rounding: float) -> Gradient:
        if self._noise.objective is None:
            self._measure_noise(point, size, rounding)
        gradient = self._difference(point, used := np.fmin(size, self._units), rounding)
        if self._steps.stated is None and np.any(CLEAR**2 * self._units < used):
            return self._difference(point, np.fmin(size, self._units), rounding)
        return gradient

    @np.errstate(all="ignore")
    def _difference(self, point: Point, size: Array, level: float) -> Gradient:
        origin = self._values([point.x])[0]
        length = norm(residuals := origin[1:])
        if self._noise.objective != self._heard:  # the noise of f falls with the residuals, and theirs stays
            self._heard, self._height = self._noise.objective or 0.0, length
        self._bend = max(self._terms, length) * length
        level = max(level, self._precision() * self._bend, self._heard * length / (self._height or 1.0))
        step = self._steps.of_objective(level, self._bend)
        stencil = self._steps.stencil(self._polytope, point.x, size, self._scale, step)
        self.step = peak(stencil.steps) or step
        slopes, _, changes = difference(self._values, point.x, origin, stencil, self._steps.central)
        jacobian = assemble(stencil.directions, slopes[:, 1:], size).T
        if finite(jacobian):
            self._terms, self._units = fit_units(point.x, residuals, jacobian)
        error = math.sqrt(stencil.ahead.size / residuals.size) * level / stencil.steps.min(initial=self.step)
        return fit_gradient(point.x, residuals, jacobian)._replace(
            error=error, stencil=stencil, changes=changes
        )
