"""Levenberg and Marquardt's method on the nonlinear coordinates, with Kaufman's Jacobian."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import Array, norm, squared
from lincon.schemes.separable.model import Model, Step
from lincon.schemes.separable.projection import Basis, NotLinear, Projection

FIRST_RADIUS = 0.5
"""The length of the first step. One of length 1 changes the terms of the model by about their own size."""

GOOD_RATIO = 0.75
"""A step that gains this share of its promise lets the radius grow."""

POOR_RATIO = 0.25
"""One that gains less than this share shrinks it."""

LEFT_TO_NEXT = 0.1
"""A gain in the linear coordinates below this share of a step's promise is left to the next step."""

MOST_FAILURES = 6
"""After so many trials in a row without a gain, the descent ends."""

NEAR = 1e-3
"""The descent is near its end once the model promises no more than this share of the cost."""

SLOW = 0.25
"""There it ends if a step leaves this share of the promise: the residuals' own curvature then matters."""

ALIKE = 1e-6
"""Two columns are the same if the cosine of their angle is this near 1 or -1."""

PARTING = 0.3
"""The length of the step that parts two coordinates with the same column."""


class DescentPoint(NamedTuple):
    """A point of the descent.

    Attributes:
        basis: The point and its linear columns.
        jacobian: The derivatives of its residuals by all the coordinates.
        lowest: The cost that the model expects at the end of the descent.
        is_settled: Whether no gain of worth is left.
    """

    basis: Basis
    jacobian: Array
    lowest: float
    is_settled: bool


class Descent:
    """Minimises the projected cost from one start.

    Args:
        projection: The fit.
        worthless: The share of the cost that is not worth gaining.
    """

    def __init__(self, projection: Projection, worthless: float) -> None:
        self._projection = projection
        self._task = projection.task
        self._coordinates = projection.coordinates
        self._worthless = worthless
        self._radius = FIRST_RADIUS
        self._is_refuted = False

    def iterates(self, start: Basis) -> Iterator[DescentPoint]:
        """Yield the start, whose linear coordinates must be the best, and then ever lower points."""
        basis: Basis | None = start
        last_promise = math.nan
        while basis is not None:
            with np.errstate(all="ignore"):  # what overflows counts as undefined
                model = Model(self._projection, basis)
                parted = self._parted(model) if basis is start else None
            promise = model.undamped.promise
            worthless = max(self._worthless * basis.point.value, model.rounding)
            lowest = basis.point.value - promise
            yield DescentPoint(
                basis, model.jacobian, lowest, is_settled=promise <= worthless and parted is None
            )
            if parted is not None:
                basis = parted
                continue
            is_slow = SLOW * last_promise < promise and last_promise <= NEAR * basis.point.value
            if promise <= worthless or is_slow:
                return

            # Each whole step leaves about the same share of the promise. So the last needs no Jacobian.
            next_promise = promise * (promise / last_promise)
            is_last = next_promise <= worthless and model.undamped.length <= self._radius
            basis = self._next(model)
            if basis is not None and is_last:
                yield DescentPoint(basis, model.jacobian, lowest, is_settled=True)
                return
            last_promise = promise

    @np.errstate(all="ignore")
    def _next(self, model: Model) -> Basis | None:
        """Shrink the radius until a step gains; or return None."""
        value = model.basis.point.value
        for _ in range(MOST_FAILURES):
            if self._is_refuted or not self._radius > 0.0:
                break
            step = model.step(self._radius)
            if not step.promise > model.rounding:
                break
            reached = self._reached(model.basis, step.move, step.promise)
            if reached is not None and value - reached.point.value < POOR_RATIO * step.promise:
                reached = self._corrected(model, step, reached)
            ratio = -math.inf if reached is None else (value - reached.point.value) / step.promise
            if ratio > GOOD_RATIO:
                self._radius = max(self._radius, 3.0 * step.length)
            elif ratio < POOR_RATIO:
                self._radius = min(self._radius, step.length) / (2.0 if ratio > 0.0 else 4.0)
            if ratio > 0.0:
                return reached
        return None

    def _corrected(self, model: Model, step: Step, reached: Basis) -> Basis:
        """Step again with the second-order term that a poor step has shown, if that promises a good one."""
        origin = model.basis
        free = self._coordinates.free
        rest, residuals = self._projection.best_move(reached)
        move = reached.point.x[free] + rest - origin.point.x[free]
        shifted = residuals - model.jacobian @ move
        corrected = model.repeated(step, shifted)
        promise = origin.point.value - 0.5 * squared(shifted + model.jacobian @ corrected)
        change = norm(model.weights * (corrected - step.move)[self._projection.nonlinear])
        if not (promise > POOR_RATIO * step.promise and change < step.length / 2.0):
            return reached
        other = self._reached(origin, corrected, promise)
        return other if other is not None and other.point.value < reached.point.value else reached

    def _reached(self, origin: Basis, move: Array, promise: float) -> Basis | None:
        """Return the end of a move, with its linear coordinates solved for; or None if that is undefined."""
        projection = self._projection
        trial = self._task.evaluate(self._coordinates.moved(origin.point.x, move))
        basis = projection.measured(trial, origin)
        if basis is None:
            return None
        try:
            return projection.projected(basis, to_beat=origin.point.value, negligible=LEFT_TO_NEXT * promise)
        except NotLinear:
            self._task.counts["linearity_refuted"] += 1
            self._is_refuted = not projection.distrust_constants()
            return basis

    def _parted(self, model: Model) -> Basis | None:
        """Move apart coordinates that have the same column, as equal rates do: no step of the model would."""
        projection = self._projection
        nonlinear = projection.nonlinear
        columns = model.jacobian[:, nonlinear]
        units = columns / np.hypot.reduce(columns, axis=0)
        is_alike = 1.0 - np.abs(units.T @ units) < ALIKE
        np.fill_diagonal(is_alike, False)
        if not is_alike.any():
            return None
        # In each group the first goes up and the last down, so that three or more are parted too.
        places = (np.triu(is_alike).sum(axis=1) - np.tril(is_alike).sum(axis=1)) / is_alike.sum(axis=1)
        wanted = np.nan_to_num(PARTING * places / model.weights)
        x = model.basis.point.x
        move = self._coordinates.least_squares(x, nonlinear, np.diag(model.weights), -model.weights * wanted)
        reached = self._reached(model.basis, move, 0.0)
        if reached is None or not reached.point.value < model.basis.point.value:
            return None
        self._task.counts["parted_columns"] += 1
        return reached
