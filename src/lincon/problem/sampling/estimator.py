"""The gradient of the objective, by feasible differences."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lincon.linalg.arrays import Array, finite, norm, peak
from lincon.problem.sampling.differences import assemble, difference
from lincon.problem.sampling.gradient import Gradient
from lincon.problem.sampling.limits import SAFETY
from lincon.problem.sampling.stencil import WIDEST, Stencil, general_direction
from lincon.problem.sampling.steps import Steps

if TYPE_CHECKING:
    from lincon.problem.evaluation.point import Point
    from lincon.problem.evaluation.scaled import ScaledProblem

MOST_UNCONFIRMED_NOISE = 1e-4
"""Noise above this share of f is measured twice. A smooth function in tiny units looks like that too."""


class GradientDifferences:
    """Follows the noise and the curvature of f through a run, and takes the steps that balance the two.

    Lengths are relative to the sizes of the variables.

    Attributes:
        step: That of the last differences.
    """

    def __init__(self, problem: "ScaledProblem") -> None:
        self._problem = problem
        self._noise = problem.noise
        self._steps = problem.steps
        self.step = math.nan
        self._curvature = 0.0  # how much f varies over unit length, which stands for its higher derivatives
        self._previous: tuple[Array, Gradient] | None = None

    def estimate(self, point: "Point") -> Gradient:
        """Return the gradient."""
        if self._noise.objective is None:
            self._measure_noise(point, point.size)
        noise = point.noise
        self._curvature = self._curvature or abs(point.value)
        gradient = self._difference(point, point.size, noise)
        if not self._steps.stated and self._steps.of_objective(noise, self._curvature) > SAFETY * self.step:
            return self._difference(point, point.size, noise)  # the curvature was far less than was thought
        return gradient

    def refine(self, point: "Point") -> bool:
        """Make the next estimate more accurate if that is possible, and say whether it was."""
        if not self._noise.objective or not self._steps.central:
            self._measure_noise(point, point.size)
        step = self._steps.of_objective(point.noise, self._curvature)
        return self._steps.turn_central() or not 0.5 < step / self.step < 2.0

    def _stencil(self, point: "Point", size: Array, noise: float) -> Stencil:
        """Return the directions and the steps for this noise."""
        problem = self._problem
        step = self._steps.of_objective(noise, self._curvature)
        stencil = self._steps.stencil(problem.domain, point.x, size, problem.scale, step)
        self.step = peak(stencil.steps) or step
        return stencil

    def _difference(self, point: "Point", size: Array, noise: float) -> Gradient:
        stencil = self._stencil(point, size, noise)
        sample = partial(self._problem.sample, centre=point)
        found = difference(sample, point.x, np.array([point.value]), stencil, self._steps.central)
        vector = assemble(stencil.directions, found.slopes, size)[:, 0]
        if finite(vector):
            if found.curvatures.size:
                curvature = float(np.abs(found.curvatures).mean())
            else:
                curvature = self._secant_curvature(point.x, vector, size)
            self._curvature = max(curvature, peak(vector * size)) or noise / self.step

        order = 2 if self._steps.central else 1
        truncation = 0.5 * self._curvature * self.step**order
        error = math.sqrt(stencil.ahead.size) * (noise / stencil.steps.min(initial=self.step) + truncation)
        gradient = Gradient(vector, float(error), stencil, found.changes)
        self._previous = point.x, gradient
        return gradient

    def _secant_curvature(self, x: Array, gradient: Array, size: Array) -> float:
        """Return that along the step from the last gradient; or a bound, if errors hide it."""
        if self._previous is None:
            return 0.0
        last_x, last = self._previous
        move = x - last_x
        distance = norm(move / size)
        if not distance:
            return 0.0
        slope_change = abs(float((gradient - last.vector) @ move)) / distance
        hidden = SAFETY * last.error
        if distance > self.step and slope_change > hidden:
            return slope_change / distance
        return min(self._curvature, hidden / distance)

    def _measure_noise(self, point: "Point", size: Array) -> None:
        """Look along the first direction of the differences, so that one value serves both, if f moves."""
        problem = self._problem

        def value(move: Array) -> float:
            return float(problem.sample((point.x + move)[None], point)[0, 0])

        step = Steps().balanced(point.rounding, abs(point.value))
        stencil = Steps().stencil(problem.domain, point.x, size, problem.scale, step)
        direction = stencil.directions[:, :1].sum(axis=1)
        max_step = float(stencil.ahead[:1].sum())
        if max_step < WIDEST or value(step * direction) == point.value:
            direction, max_step = general_direction(problem.domain, point.x, size)
        self._noise.measure_objective(
            lambda t: value(t * direction) if t else point.value,
            step,
            min(max_step, 1.0),
            point.rounding,
            MOST_UNCONFIRMED_NOISE * abs(point.value),
        )
