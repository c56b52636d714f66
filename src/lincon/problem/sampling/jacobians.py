"""The Jacobian of a fit's residuals, by feasible differences."""

import math

import numpy as np

from lincon.linalg.arrays import Array, finite, norm, peak
from lincon.problem.sampling.differences import assemble, difference
from lincon.problem.sampling.estimator import GradientEstimator
from lincon.problem.sampling.limits import CLEAR
from lincon.problem.sampling.point import Gradient, Point


@np.errstate(all="ignore")  # what overflows counts as undefined
def fit_gradient(x: Array, residuals: Array, jacobian: Array) -> Gradient:
    """Return the gradient of half the sum of squares. Its terms are those of the residuals, not its own."""
    terms = np.abs(jacobian) @ np.abs(x)
    return Gradient(residuals @ jacobian, jacobian=jacobian, terms=float(np.abs(residuals) @ terms))


@np.errstate(all="ignore")
def fit_units(x: Array, jacobian: Array, height: float) -> tuple[float, Array]:
    """Return the size of the residuals' terms, and the length that each variable's steps are a share of.

    Rounding follows the largest term, as that of a peak's distant centre. The bend follows a typical one, or
    the `height` that the residuals have had. Their geometric mean balances the two.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))  # without a second m × n array
    terms = np.sort(lengths * np.abs(x))
    largest = norm(terms) + height
    return largest, (math.sqrt(largest) * math.sqrt(terms[(x.size - 1) // 2] + height) or math.inf) / lengths


class JacobianEstimator(GradientEstimator):
    """Differences the residuals, which follow f in each row of values. They bend far less than f does.

    No step is longer, in proportion, than the unit that the last Jacobian has shown.
    """

    _units: Array | float = math.inf
    _terms = _heard = _height = _highest = 0.0

    def estimate(self, point: Point, size: Array, rounding: float) -> Gradient:
        used = np.fmin(size, self._units)
        gradient = self._difference(point, used, rounding)
        if self._noise.objective is None:
            self._measure_noise(point, size, rounding)
            if self._noise.objective:  # so those differences may have shown nothing else
                self._units = math.inf
                self._terms = 0.0
                return self.estimate(point, size, rounding)
        for _ in range(0 if self._steps.stated else 4):  # a step far too long shows only that it is too long
            if not np.any(CLEAR**2 * self._units < used):
                break
            used = np.fmin(size, self._units)
            gradient = self._difference(point, used, rounding)
        return gradient

    def _measure_noise(self, point: Point, size: Array, rounding: float) -> None:
        """Keep within a unit that is far below the size: over more, a smooth bend would pass for noise."""
        super()._measure_noise(point, np.where(CLEAR**2 * self._units < size, self._units, size), rounding)

    @np.errstate(all="ignore")
    def _difference(self, point: Point, size: Array, level: float) -> Gradient:
        origin = self._values([point.x])[0]
        residuals = origin[1:]
        length = norm(residuals)
        self._highest = max(length, min(self._highest, self._terms / 2.0))
        if self._noise.objective != self._heard:  # the noise of f falls with the residuals, and theirs stays
            self._heard = self._noise.objective or 0.0
            self._height = length
        self._bend = max(self._terms, length) * length
        level = max(level, self._precision() * self._bend, self._heard * length / (self._height or 1.0))
        step = self._steps.of_objective(level, self._bend)
        stencil = self._steps.stencil(self._polytope, point.x, size, self._scale, step)
        self.step = peak(stencil.steps) or step
        slopes, _, changes = difference(self._values, point.x, origin, stencil, self._steps.central)
        # One small solve and a product cost far less than a solve for each of many residuals.
        jacobian = (assemble(stencil.directions, np.eye(len(slopes)), size) @ slopes[:, 1:]).T
        if finite(jacobian):
            self._terms, self._units = fit_units(point.x, jacobian, self._highest)
        error = math.sqrt(stencil.ahead.size / residuals.size) * level / stencil.steps.min(initial=self.step)
        return fit_gradient(point.x, residuals, jacobian)._replace(
            error=error, stencil=stencil, changes=changes
        )
