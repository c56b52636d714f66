"""The Gauss-Newton model of a separable fit, and its damped steps."""

import math
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, norm, singular_axes, squared, triangle
from lincon.schemes.separable.coordinates import RANK, shortest_solution
from lincon.schemes.separable.projection import Basis, Projection

MOST_OVERSHOOT = 1.1
"""A step that is longer than the radius by no more than this factor fits it."""

MOST_NEWTON_STEPS = 20
"""The most steps that are taken to find the damping."""


class Step(NamedTuple):
    """A move of all the coordinates, the gain that the model promises for it, and its weighted length."""

    move: Array
    promise: float
    length: float
    damping: float


class Model:
    """The Gauss-Newton model at one point. Only the nonlinear coordinates are damped.

    Attributes:
        weights: For each nonlinear coordinate, the length of a step of 1 in it.
        rounding: The gain that the rounding of the residuals alone could promise.
        undamped: The step that minimises the model.
    """

    def __init__(self, projection: Projection, basis: Basis) -> None:
        self._projection = projection
        self.basis = basis
        self.jacobian = projection.jacobian(basis)
        point = basis.point
        lengths = np.hypot.reduce(self.jacobian, axis=0)
        self.weights = lengths[projection.nonlinear] / projection.shape(basis)
        self.rounding = squared(EPS * np.abs(self.jacobian) @ np.abs(point.x[projection.coordinates.free]))
        factor = triangle(np.column_stack([self.jacobian, projection.task.fit_residuals(point)]))
        self._root = factor[:-1, :-1]
        self._residuals = factor[:-1, -1]
        self.undamped = self._damped(0.0)

    def step(self, radius: float) -> Step:
        """Return the best step of about this length, or a shorter one."""
        if self.undamped.length <= MOST_OVERSHOOT * radius:
            return self.undamped
        step = self._damped(self._damping(radius))
        if step.length <= 2.0 * radius:
            return step
        # Limits have changed the projection that the damping was worked out for.
        return self._step_of(step.move * (radius / step.length), step.damping)

    def _damping(self, radius: float) -> float:
        """Return the damping that gives a step this length if no limit is in the way (Moré and Sorensen)."""
        projection = self._projection
        linear = self._root[:, projection.linear]
        rest = np.column_stack(
            [np.nan_to_num(self._root[:, projection.nonlinear] / self.weights), self._residuals]
        )
        linear = np.nan_to_num(linear / np.hypot.reduce(linear, axis=0))
        rest -= linear @ shortest_solution(linear, rest)
        rest /= norm(self._residuals)
        values, axes = singular_axes(rest[:, :-1])
        slopes = axes @ (rest[:, -1] @ rest[:, :-1])
        damping = (RANK * values[0]) ** 2
        for _ in range(MOST_NEWTON_STEPS):
            curvatures = values**2 + damping
            step = slopes / curvatures
            length = norm(step)
            if not length > MOST_OVERSHOOT * radius:
                break
            damping += (length / radius - 1.0) * (step @ step) / (step @ (step / curvatures))
        return float(damping) * squared(self._residuals)

    def repeated(self, step: Step, residuals: Array) -> Array:
        """Return the move that this step's damping gives with other residuals."""
        return self._move(self.jacobian, residuals, step.damping)

    def _damped(self, damping: float) -> Step:
        return self._step_of(self._move(self._root, self._residuals, damping), damping)

    def _move(self, matrix: Array, residuals: Array, damping: float) -> Array:
        projection = self._projection
        count = matrix.shape[1]
        if 0.0 < damping < math.inf:
            rows = np.eye(count)[projection.nonlinear] * (math.sqrt(damping) * self.weights[:, None])
            matrix = np.vstack([matrix, rows])
            residuals = np.concatenate([residuals, np.zeros(len(rows))])
        return projection.coordinates.least_squares(self.basis.point.x, np.arange(count), matrix, residuals)

    def _step_of(self, move: Array, damping: float) -> Step:
        change = self._root @ move
        promise = -float(change @ (self._residuals + 0.5 * change))
        return Step(move, promise, norm(self.weights * move[self._projection.nonlinear]), damping)
