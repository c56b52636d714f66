"""Give the linear parameters their best values, and measure the Jacobian there."""

import math
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, finite, finite_part, norm, squared
from lincon.schemes.contract import Point, Task
from lincon.schemes.separable.coordinates import Coordinates
from lincon.schemes.separable.linearity import (
    FAINT,
    LEAP,
    ROUNDING,
    Probed,
    agrees,
    changes,
    without_products,
)

SAME = 1e-10
"""A column that has changed by less than this share of its length has not changed."""

CLEAR = 1e-3
"""A term of this share of all of them keeps enough digits when the others are subtracted."""

MOST_MEASUREMENTS = 3
"""How often a column is measured, or the linear parameters are solved for, to get clear of rounding."""

STEP_MARGIN = 100.0
"""A difference is taken again if its step was off by more than this factor."""

LEAST_SHAPE = 0.1
"""The share of the residuals that stands for the terms of a model whose own are smaller."""


class NotLinear(Exception):
    """The residuals have departed from what the columns predict."""


class Basis(NamedTuple):
    """A point, and the derivatives of its residuals by the linear coordinates."""

    point: Point
    columns: Array


class Projection:
    """The fit as a function of its nonlinear coordinates alone.

    Args:
        task: The task.
        coordinates: Its coordinates.
        linear: Those that are taken for linear.
        patience: A column that stays the same at so many points is taken for constant, as an offset's is.
            So is the intercept, which is usually the data alone.

    Attributes:
        nonlinear: The other coordinates.
    """

    def __init__(self, task: Task, coordinates: Coordinates, linear: Indices, patience: int = 1) -> None:
        self.task = task
        self.coordinates = coordinates
        self.linear = linear
        self.nonlinear = np.delete(np.arange(coordinates.free.size), linear)
        self._patience = patience
        self._times_unchanged = np.zeros(linear.size)  # -inf once a column has changed
        self._times_intercept_unchanged = 0.0
        self._intercept = np.zeros(0)  # the residuals, less the linear terms
        self._steps: Array | None = None  # those of the next differences

    def values(self, point: Point, indices: Indices) -> Array:
        """Return these coordinates of a point."""
        return point.x[self.coordinates.free[indices]]

    def shape(self, basis: Basis) -> float:
        """Return the length of the terms that the nonlinear coordinates give their shape to."""
        terms = self._linear_terms(basis)[self._times_unchanged < self._patience]
        return max(float(terms.sum()), LEAST_SHAPE * math.sqrt(2.0 * basis.point.value))

    def terms(self, basis: Basis) -> float:
        """Return the length of all the terms of the residuals, which their rounding follows."""
        return float(self._linear_terms(basis).sum()) + math.sqrt(2.0 * basis.point.value)

    def _linear_terms(self, basis: Basis) -> Array:
        return np.asarray(
            np.hypot.reduce(basis.columns, axis=0) * np.abs(self.values(basis.point, self.linear))
        )

    def measured(self, point: Point, old: Basis) -> Basis | None:
        """Return the basis at a point with other nonlinear coordinates; or None if it is undefined."""
        if point.value == math.inf:
            return None
        if self.task.has_gradient:
            columns = self.task.fit_jacobian(point) @ self.coordinates.directions[:, self.linear]
        else:
            columns = self._differenced_columns(point, old)
        if not finite(columns):
            return None
        basis = Basis(point, columns)
        self._note_constants(old, basis)
        return basis

    def _note_constants(self, old: Basis, new: Basis) -> None:
        """Count the moves of all the nonlinear coordinates that leave a column or the intercept as it was."""
        have_all_moved = (
            self.values(new.point, self.nonlinear) != self.values(old.point, self.nonlinear)
        ).all()
        differences = np.hypot.reduce(new.columns - old.columns, axis=0)
        self._times_unchanged[differences >= SAME * np.hypot.reduce(new.columns, axis=0)] = -math.inf
        self._times_unchanged += have_all_moved
        if 0 <= self._times_intercept_unchanged < self._patience:
            self._intercept = self._intercept_at(old)
            rounding = SAME * (self.terms(old) + self.terms(new))
            is_same = norm(self._intercept_at(new) - self._intercept) <= rounding
            self._times_intercept_unchanged += have_all_moved if is_same else -math.inf

    def _intercept_at(self, basis: Basis) -> Array:
        return self.task.fit_residuals(basis.point) - basis.columns @ self.values(basis.point, self.linear)

    def _differenced_columns(self, point: Point, old: Basis) -> Array:
        """Measure those that vary. Under a constant intercept, the largest term follows from the others."""
        columns = old.columns.copy()
        pending = np.flatnonzero(self._times_unchanged < self._patience)
        if pending.size and self._times_intercept_unchanged >= self._patience:
            values = self.values(point, self.linear)
            largest = pending[self._linear_terms(Basis(point, columns))[pending].argmax()]
            self._measure_columns(point, columns, pending[pending != largest])
            columns[:, largest] = 0.0
            term = self._intercept_at(Basis(point, columns)) - self._intercept
            if norm(term) > CLEAR * max(self.terms(old), self.terms(Basis(point, columns))):
                columns[:, largest] = term / values[largest]
                return columns
            columns[:, largest] = old.columns[:, largest]
            pending = np.array([largest])
        self._measure_columns(point, columns, pending)
        return columns

    def _measure_columns(self, point: Point, columns: Array, pending: Indices) -> None:
        """Replace these columns, by steps so long that rounding leaves them all but exact."""
        values = self.values(point, self.linear)
        for _ in range(MOST_MEASUREMENTS):
            if not pending.size:
                break
            lengths = np.hypot.reduce(columns[:, pending], axis=0)
            terms = self.terms(Basis(point, columns))
            wanted = np.where(lengths > 0.0, terms / lengths, np.maximum(np.abs(values[pending]), terms))
            wanted = np.copysign(wanted, values[pending])
            steps, found = self._changes(point, self.linear[pending], wanted)
            columns[:, pending] = found / steps
            lengths = np.hypot.reduce(found, axis=0)
            is_faint = lengths < FAINT * self.terms(Basis(point, columns))
            is_faint &= (lengths > 0.0) | (np.abs(steps) < FAINT * terms)  # else the column is taken for 0
            pending = pending[is_faint & (np.abs(steps) > np.abs(wanted) / 2.0)]

    def _changes(self, point: Point, indices: Indices, wanted: Array) -> tuple[Array, Array]:
        """Return feasible steps near these, as rounding leaves them; and the residuals' change over each."""
        coordinates = self.coordinates
        steps = coordinates.feasible_steps(point.x, indices, wanted)
        values = self.values(point, indices)
        exact = (values + steps) - values
        return exact, changes(self.task, coordinates, point, indices, exact)

    def distrust_constants(self) -> bool:
        """Measure every column from now on, and tell whether any was taken for constant."""
        had_constants = bool((self._times_unchanged >= self._patience).any())
        had_constants |= self._times_intercept_unchanged >= self._patience
        self._times_unchanged[:] = -math.inf
        self._times_intercept_unchanged = -math.inf
        return had_constants

    def best_move(self, basis: Basis) -> tuple[Array, Array]:
        """Return the move to the best linear coordinates, and the residuals that are predicted there."""
        residuals = self.task.fit_residuals(basis.point)
        move = self.coordinates.least_squares(basis.point.x, self.linear, basis.columns, residuals)
        return move, residuals + basis.columns @ move[self.linear]

    def projected(self, basis: Basis, to_beat: float = math.inf, negligible: float = 0.0) -> Basis:
        """Go to the best linear coordinates, unless they promise no value `to_beat` or a `negligible` gain.

        Raises:
            NotLinear: The residuals there are not those that were predicted.
        """
        for _ in range(MOST_MEASUREMENTS):
            move, predicted = self.best_move(basis)
            promised = 0.5 * squared(predicted)
            terms = self.terms(basis)
            is_hidden = math.sqrt(2.0 * promised) <= ROUNDING * terms
            if basis.point.value - promised <= negligible or (promised >= to_beat and not is_hidden):
                break
            end = self.task.evaluate(self.coordinates.moved(basis.point.x, move))
            found = self.task.fit_residuals(end)
            change = float(np.hypot.reduce(basis.columns, axis=0) @ np.abs(move[self.linear]))
            if not agrees(found, predicted, change, terms):
                raise NotLinear
            if not end.value < basis.point.value:
                break
            basis = Basis(end, basis.columns)
            # From a start far above the data, the rounding of the move can exceed what is left.
            if norm(found - predicted) <= FAINT * norm(found):
                break
        return basis

    def jacobian(self, basis: Basis) -> Array:
        """Return the derivatives by all the coordinates. Those that cannot be measured are 0."""
        if self.task.has_gradient:
            return finite_part(self.task.fit_jacobian(basis.point) @ self.coordinates.directions)
        jacobian = np.empty((len(basis.columns), self.coordinates.free.size))
        jacobian[:, self.linear] = basis.columns
        jacobian[:, self.nonlinear] = self._differenced_slopes(basis)
        return jacobian

    def _differenced_slopes(self, basis: Basis) -> Array:
        """Take forward differences whose change is the geometric mean of the rounding and the shape."""
        point = basis.point
        values = self.values(point, self.nonlinear)
        if self._steps is None:
            self._steps = math.sqrt(EPS) * np.where(values != 0.0, np.abs(values), 1.0)
        shape = self.shape(basis)
        terms = self.terms(basis)
        slopes = np.zeros((len(basis.columns), values.size))
        pending = np.arange(values.size)
        for _ in range(MOST_MEASUREMENTS):
            if not pending.size:
                break
            wanted = np.maximum(self._steps, 4.0 * EPS * np.abs(values))[pending]
            steps, found = self._changes(point, self.nonlinear[pending], wanted)
            slopes[:, pending] = finite_part(found / steps)
            lengths = np.hypot.reduce(slopes, axis=0)
            rounding = EPS * (terms + float(lengths @ np.abs(values)))
            balanced = math.sqrt(rounding) * math.sqrt(shape) / lengths[pending]
            # A parameter without effect would ask for ever longer steps.
            longest = np.minimum(LEAP * wanted, np.maximum(np.abs(values[pending]), 1.0) / STEP_MARGIN)
            self._steps[pending] = np.minimum(balanced, longest)
            pending = pending[np.abs(np.log(self._steps[pending] / wanted)) > math.log(STEP_MARGIN)]
        return slopes


def first_projection(
    task: Task, coordinates: Coordinates, point: Point, probed: Probed
) -> tuple[Indices, Basis] | None:
    """Solve for the probed coordinates. Return those that prove linear together, and the end; or None."""

    def solved(probed: Probed) -> tuple[Indices, Basis] | None:
        try:
            return probed.linear, Projection(task, coordinates, probed.linear).projected(
                Basis(point, probed.columns)
            )
        except NotLinear:
            task.counts["linearity_refuted"] += 1
            return None

    if found := solved(probed):
        return found
    fewer = without_products(task, coordinates, point, probed)
    return solved(fewer) if fewer.linear.size < probed.linear.size else None
