"""The Jacobian of a fit's residuals, by feasible differences."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.linalg.arrays import Array, finite, norm
from lincon.linalg.matrices import column_lengths, combined_rows, magnitudes
from lincon.problem.sampling.differences import assemble, difference
from lincon.problem.sampling.estimator import GradientDifferences
from lincon.problem.sampling.gradient import Gradient
from lincon.problem.sampling.limits import SAFETY

if TYPE_CHECKING:
    from lincon.problem.evaluation.point import Point
    from lincon.problem.evaluation.scaled import ScaledProblem

MAX_SHORTENINGS = 4
"""How often a Jacobian is taken again. A step that is far too long shows only that it is too long."""


@np.errstate(all="ignore")  # what overflows counts as undefined
def fit_gradient(x: Array, residuals: Array, jacobian: Any) -> Gradient:
    """Return the gradient of half the sum of squares. Its terms are those of the residuals, not its own."""
    terms = magnitudes(jacobian) @ np.abs(x)
    return Gradient(
        combined_rows(residuals, jacobian), jacobian=jacobian, terms=float(np.abs(residuals) @ terms)
    )


@np.errstate(all="ignore")
def fit_units(x: Array, jacobian: Any, residual_length: float) -> tuple[float, Array]:
    """Return the size of the residuals' terms, and the length that each variable's steps are a share of.

    The term of a variable is `‖Jⱼ‖ |xⱼ|`. Rounding follows the largest, as that of a peak's distant centre,
    and curvature follows the median. A unit changes the residuals by the geometric mean of the two.
    """
    if isinstance(jacobian, np.ndarray):
        lengths = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))  # without a second m × n array
    else:
        lengths = column_lengths(jacobian)
    terms = np.sort(lengths * np.abs(x))
    largest = norm(terms) + residual_length
    median = terms[(x.size - 1) // 2] + residual_length
    return largest, (math.sqrt(largest) * math.sqrt(median) or math.inf) / lengths


class JacobianDifferences(GradientDifferences):
    """Differences the residuals, which curve far less than f does.

    No step is longer, in proportion, than the unit that the last Jacobian has shown.
    """

    def __init__(self, problem: "ScaledProblem") -> None:
        super().__init__(problem)
        self._units: Array | float = math.inf
        self._terms = 0.0  # the size of the residuals' terms
        self._longest_residuals = 0.0
        self._known_noise = 0.0  # that of f
        self._length_at_noise = 0.0  # that of the residuals, where it was measured

    def estimate(self, point: "Point") -> Gradient:
        rounding = point.rounding
        size = np.fmin(point.size, self._units)
        gradient = self._difference(point, size, rounding)
        if self._noise.objective is None:
            self._measure_noise(point, point.size)
            if self._noise.objective:  # so those differences may have shown nothing else
                self._units = math.inf
                self._terms = 0.0
                return self.estimate(point)
        for _ in range(MAX_SHORTENINGS):
            if self._steps.stated or not (SAFETY**2 * self._units < size).any():
                break
            size = np.fmin(point.size, self._units)
            gradient = self._difference(point, size, rounding)
        return gradient

    def _measure_noise(self, point: "Point", size: Array) -> None:
        """Keep within a unit that is far below the size: over more, curvature would pass for noise."""
        super()._measure_noise(point, np.where(SAFETY**2 * self._units < size, self._units, size))

    @np.errstate(all="ignore")
    def _difference(self, point: "Point", size: Array, noise: float) -> Gradient:
        problem = self._problem
        residuals = point.fit_residuals
        length = norm(residuals)
        self._longest_residuals = max(length, min(self._longest_residuals, self._terms / 2.0))
        if self._noise.objective != self._known_noise:
            self._known_noise = self._noise.objective or 0.0
            self._length_at_noise = length
        self._curvature = max(self._terms, length) * length
        # The residuals keep their noise, so that of f falls with their length.
        measured = self._known_noise * length / (self._length_at_noise or 1.0)
        noise = max(noise, problem.objective.precision * self._curvature, measured)

        stencil = self._stencil(point, size, noise)
        here = np.concatenate(([point.value], residuals))
        found = difference(partial(problem.sample, centre=point), point.x, here, stencil, self._steps.central)
        # One small solve and a product cost far less than a solve for each of many residuals.
        dual = assemble(stencil.directions, np.eye(len(found.slopes)), size)
        jacobian = (dual @ found.slopes[:, 1:]).T
        if finite(jacobian):
            self._terms, self._units = fit_units(point.x, jacobian, self._longest_residuals)
        error = math.sqrt(stencil.ahead.size / residuals.size) * noise / stencil.steps.min(initial=self.step)
        gradient = fit_gradient(point.x, residuals, jacobian)
        return gradient._replace(error=error, stencil=stencil, changes=found.changes)
