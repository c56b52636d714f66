"""The gradient of the objective, by feasible differences."""

import math
from collections.abc import Callable

import numpy as np

from lincon.linalg.arrays import Array, finite, norm, peak
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.differences import Batch, assemble, difference
from lincon.problem.sampling.limits import CLEAR
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.point import Gradient, Point
from lincon.problem.sampling.stencil import WIDEST, general_direction
from lincon.problem.sampling.steps import Steps

LOUD = 1e-4
"""Noise above this share of f is confirmed. A smooth function in tiny units looks like that too."""


class GradientEstimator:
    """Follows the noise and the bend of f through a run. Lengths are relative to the sizes of the variables.

    Attributes:
        step: That of the last differences.
    """

    def __init__(
        self,
        polytope: Polytope,
        values: Batch,
        noise: Noise,
        steps: Steps,
        scale: Array,
        precision: Callable[[], float],
    ) -> None:
        self._polytope = polytope
        self._values = values
        self._scale = scale
        self._precision = precision
        self._noise = noise
        self._steps = steps
        self.step = math.nan
        self._bend = 0.0  # how much f varies over unit length: stands in for its higher derivatives
        self._previous: tuple[Point, Gradient] | None = None

    def estimate(self, point: Point, size: Array, rounding: float) -> Gradient:
        """Return the gradient."""
        if self._noise.objective is None:
            self._measure_noise(point, size, rounding)
        level = max(self._noise.objective or 0.0, rounding)
        self._bend = self._bend or abs(point.value)
        gradient = self._difference(point, size, level)
        if not self._steps.stated and self._steps.of_objective(level, self._bend) > CLEAR * self.step:
            return self._difference(point, size, level)  # the bend was far less than was thought
        return gradient

    def refine(self, point: Point, size: Array, rounding: float) -> bool:
        """Make the next estimate more accurate if that is possible, and say whether it was."""
        if not self._noise.objective or not self._steps.central:
            self._measure_noise(point, size, rounding)
        step = self._steps.of_objective(max(self._noise.objective or 0.0, rounding), self._bend)
        return self._steps.turn_central() or not 0.5 < step / self.step < 2.0

    def _difference(self, point: Point, size: Array, level: float) -> Gradient:
        step = self._steps.of_objective(level, self._bend)
        stencil = self._steps.stencil(self._polytope, point.x, size, self._scale, step)
        self.step = peak(stencil.steps) or step
        origin = np.array([point.value])
        central = self._steps.central
        slopes, second, changes = difference(self._values, point.x, origin, stencil, central)
        gradient = Gradient(assemble(stencil.directions, slopes, size)[:, 0], 0.0, stencil, changes)
        if finite(gradient.vector):
            curvature = np.abs(second).mean() if second.size else self._curvature(point, gradient, size)
            self._bend = max(float(curvature), peak(gradient.vector * size)) or level / self.step
        truncation = 0.5 * self._bend * self.step ** (1 + self._steps.central)
        error = math.sqrt(stencil.ahead.size) * (level / stencil.steps.min(initial=self.step) + truncation)
        self._previous = point, gradient._replace(error=float(error))
        return self._previous[1]

    def _curvature(self, point: Point, gradient: Gradient, size: Array) -> float:
        """Return that along the step from the last gradient; or a bound, if errors hide it."""
        if self._previous is None or not (move := point.x - self._previous[0].x).any():
            return 0.0
        before = self._previous[1]
        distance = norm(move / size)
        turn = abs(float((gradient.vector - before.vector) @ move)) / distance
        hidden = CLEAR * before.error
        clear = distance > self.step and turn > hidden
        return turn / distance if clear else min(self._bend, hidden / distance)

    def _measure_noise(self, point: Point, size: Array, rounding: float) -> None:
        """Look along the first direction of the differences, so that one value serves both, if f moves."""
        step = Steps().balanced(rounding, abs(point.value))
        stencil = Steps().stencil(self._polytope, point.x, size, self._scale, step)
        direction = stencil.directions[:, :1].sum(axis=1)
        room = float(stencil.ahead[:1].sum())
        if room < WIDEST or self._value(point, step * direction) == point.value:
            direction, room = general_direction(self._polytope, point.x, size)

        self._noise.measure_objective(
            lambda t: self._value(point, t * direction) if t else point.value,
            step,
            min(room, 1.0),
            rounding,
            LOUD * abs(point.value),
        )

    def _value(self, point: Point, move: Array) -> float:
        return float(self._values([point.x + move])[0, 0])
