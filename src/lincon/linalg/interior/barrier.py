"""A primal-dual point strictly within the bounds on `u = (x, A x)`, and the Newton steps from it."""

from typing import Any, NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, inner, peak
from lincon.linalg.interior.newton import Hessian, Newton, NewtonSystem, Preconditioned

ROUNDING = 100.0 * EPS
"""The relative violation of a row that is left alone. Redundant rows would turn it into huge multipliers."""

LEAST_MEASURABLE = 1e-12
"""A slack below this share of its limit is known from its changes, and no longer from u."""


class Direction(NamedTuple):
    """The changes of a barrier's attributes for a whole step, and the slope of its function along them."""

    u: Array
    row_multipliers: Array
    slacks: Array
    duals: Array
    slope: float


class Barrier:
    """An iterate of an interior method. `u[n:]` need not yet be `A x`.

    Args:
        system: The rows.
        low: The lower limits of u.
        high: The upper ones. An unknown whose limits coincide stays at them.
        u: A point strictly within all the other limits.

    Attributes:
        sides: The inequalities, numbered as a polytope's constraints are.
        slacks: The distance to each of them.
        duals: Their multipliers.
        row_multipliers: The multipliers of the rows.
    """

    def __init__(self, system: NewtonSystem, low: Array, high: Array, u: Array) -> None:
        self.system = system
        self.low = low
        self.high = high
        self.u = u
        limits = np.concatenate([low, -high])
        self._fixed = np.flatnonzero(low == high)
        self.sides = np.flatnonzero(np.isfinite(limits) & np.tile(low != high, 2))
        self.owners = self.sides % u.size
        self.signs = np.where(self.sides < u.size, 1.0, -1.0)
        self._limits = limits[self.sides]
        self._least_measurable = LEAST_MEASURABLE * np.abs(self._limits)
        self.slacks = self.signs * u[self.owners] - self._limits
        self.duals = 1.0 / self.slacks
        self.row_multipliers = np.zeros(system.m)

    @property
    def x(self) -> Array:
        """The variables."""
        return self.u[: self.system.n]

    @property
    def gap(self) -> float:
        """The mean product of a slack and its multiplier."""
        return float(self.slacks @ self.duals) / max(self.sides.size, 1)

    def violation(self) -> Array:
        """Return what `A x` lacks of `u[n:]`, or zeros if that is rounding."""
        violation: Array = self.u[self.system.n :] - self.system.matrix @ self.x
        return violation if peak(violation) > ROUNDING * peak(self.u) else np.zeros(violation.size)

    def spread(self, values: Array) -> Array:
        """Return, for each unknown, the value of its lower side less that of its upper."""
        return np.bincount(self.owners, self.signs * values, self.u.size).astype(float, copy=False)

    def factorise(self, hessian: Hessian, operator: Any = None) -> Newton | None:
        """Return the Newton system here, or None unless it is convex; or use it to solve the operator's."""
        weights = np.bincount(self.owners, self.duals / self.slacks, self.u.size).astype(float, copy=False)
        weights[self._fixed] = np.inf
        newton = self.system.factorise(hessian, weights)
        return newton if newton is None or operator is None else Preconditioned(newton, operator, weights)

    def slopes(self, gradient: Array, row_multipliers: Array | None = None) -> Array:
        """Return the gradient of `f − row_multipliers @ (A x − u[n:])` with respect to u."""
        row_multipliers = self.row_multipliers if row_multipliers is None else row_multipliers
        return np.concatenate([gradient - self.system.transposed @ row_multipliers, row_multipliers])

    def direction(
        self, newton: Newton, slopes: Array, violation: Array, products: Array | float
    ) -> Direction:
        """Return Newton's step towards stationarity, with these products of slacks and multipliers."""
        pushes = products / self.slacks
        slopes = slopes - self.spread(pushes)
        du, row_multipliers = newton.step(slopes, violation, EPS * peak(self.u))
        slacks = self.signs * du[self.owners]
        duals = pushes - self.duals * (1.0 + slacks / self.slacks)
        return Direction(du, row_multipliers, slacks, duals, inner(slopes, du))

    def predict(self, newton: Newton, slopes: Array, violation: Array) -> tuple[Direction, float]:
        """Return the step that aims at products of 0, and the mean product to aim at instead.

        The rule is Mehrotra's, SIAM Journal on Optimization 2 (1992), 575-601.
        """
        step = self.direction(newton, slopes, violation, 0.0)
        gap = self.gap
        primal, dual = (min(max_step, 1.0) for max_step in self.max_steps(step))
        reached = float((self.slacks + primal * step.slacks) @ (self.duals + dual * step.duals))
        return step, gap and gap * min(max(reached / self.sides.size / gap, 0.0), 1.0) ** 3

    def max_steps(self, step: Direction) -> tuple[float, float]:
        """Return the multiples of a step at which the first slack, and the first multiplier, reaches 0."""
        return _max_step(self.slacks, step.slacks), _max_step(self.duals, step.duals)

    def advance(self, step: Direction, primal: float, dual: float) -> None:
        """Move by these multiples of a step."""
        self.u = np.minimum(np.maximum(self.u + primal * step.u, self.low), self.high)
        measured = self.signs * self.u[self.owners] - self._limits
        self.slacks = np.where(
            measured > self._least_measurable, measured, self.slacks + primal * step.slacks
        )
        self.duals = self.duals + dual * step.duals
        self.row_multipliers = self.row_multipliers + min(primal, 1.0) * step.row_multipliers


def pushed_inside(u: Array, low: Array, high: Array, margins: Array | float) -> Array:
    """Return the point nearest to u that keeps these margins, or a quarter of the width, from its limits."""
    margins = np.minimum(
        np.maximum(margins, LEAST_MEASURABLE * np.abs(np.clip(u, low, high))), 0.25 * (high - low)
    )
    return np.minimum(np.maximum(u, low + margins), high - margins)


def without_slivers(low: Array, high: Array, u: Array) -> tuple[Array, Array]:
    """Return the limits, with those that rounding cannot tell apart both moved to u."""
    sliver = (high - low <= ROUNDING * np.minimum(np.abs(low), np.abs(high))) & (high - low < np.inf)
    within = np.clip(u, low, high)
    return np.where(sliver, within, low), np.where(sliver, within, high)


def _max_step(values: Array, changes: Array) -> float:
    fastest = -float((changes / values).min(initial=0.0))
    return 1.0 / fastest if fastest > 0.0 else np.inf
