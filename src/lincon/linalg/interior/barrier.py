"""A primal-dual point strictly within the bounds on `u = (x, A x)`, and the Newton steps from it."""

from typing import Any, NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, inner, peak, squared
from lincon.linalg.interior.newton import Hessian, Newton, Preconditioned
from lincon.linalg.interior.system import NewtonSystem

ROUNDING = 100.0 * EPS
"""The relative violation of a row that is left alone. Redundant rows would turn it into huge multipliers."""

LEAST_MEASURABLE = 1e-12
"""A slack below this share of its limit is known from its changes, and no longer from u."""

SPREAD = 1e10
"""No product of a slack and its multiplier strays further than this factor from the barrier parameter."""

RESTORING_BARRIER = 1e-3
"""The share of the squared violation that the barrier is worth in a step towards feasibility."""


class Direction(NamedTuple):
    """The changes of a barrier's attributes for a whole step, and the slope of its function along them."""

    u: Array
    row_multipliers: Array
    slacks: Array
    duals: Array
    slope: float


class Barrier:
    """An iterate of an interior method. `u[n:]` need not yet be `A x`.

    The last rows may be the tangents of functions. Their entries of u are then to meet those functions.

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
        self._curved = np.zeros(0)  # the values of those functions

    @property
    def x(self) -> Array:
        """The variables."""
        return self.u[: self.system.n]

    @property
    def gap(self) -> float:
        """The mean product of a slack and its multiplier."""
        return float(self.slacks @ self.duals) / max(self.sides.size, 1)

    def violation(self) -> Array:
        """Return what each row lacks of `u[n:]`. For the linear ones that is 0 if it is rounding."""
        violation: Array = self.u[self.system.n :] - self.system.matrix @ self.x
        linear = violation.size - self._curved.size
        if peak(violation[:linear]) <= ROUNDING * peak(self.u):
            violation[:linear] = 0.0
        violation[linear:] = self.u[self.system.n + linear :] - self._curved
        return violation

    def spread(self, values: Array) -> Array:
        """Return, for each unknown, the value of its lower side less that of its upper."""
        return np.bincount(self.owners, self.signs * values, self.u.size).astype(float, copy=False)

    def factorise(self, hessian: Hessian, operator: Any = None) -> Newton | None:
        """Return the Newton system here, or None unless it is convex; or use it to solve the operator's."""
        weights = self._weights(self.duals)
        newton = self.system.factorise(hessian, weights)
        return newton if newton is None or operator is None else Preconditioned(newton, operator, weights)

    def _weights(self, duals: Array) -> Array:
        """Return the curvature that the limits give each unknown, if they have these multipliers."""
        weights = np.bincount(self.owners, duals / self.slacks, self.u.size).astype(float, copy=False)
        weights[self._fixed] = np.inf
        return weights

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
        return step, gap and gap * min(self.gap_after(step) / gap, 1.0) ** 3

    def gap_after(self, step: Direction) -> float:
        """Return the gap after as much of a step as keeps the slacks and the multipliers from 0."""
        primal, dual = (min(max_step, 1.0) for max_step in self.max_steps(step))
        products = float((self.slacks + primal * step.slacks) @ (self.duals + dual * step.duals))
        return max(products / self.sides.size, 0.0)

    def towards_feasibility(self, damping: Hessian) -> Direction | None:
        """Return the damped Gauss-Newton step on the violation of the functions. It keeps the linear rows.

        A limit that the violation presses on is stiff in proportion, as in the method of Coleman and Li, SIAM
        Journal on Optimization 6 (1996), 418-445.
        """
        n = self.system.n
        violation = self.violation()
        first = self.u.size - self._curved.size
        soft = np.where(np.arange(n, self.u.size) >= first, violation, 0.0)
        pressure = self.signs * self.slopes(np.zeros(n), soft)[self.owners]
        pushes = RESTORING_BARRIER * squared(soft) / max(self.sides.size, 1) / self.slacks
        weights = self._weights(np.maximum(pressure, 0.0) + pushes)
        slopes = -self.spread(pushes)

        # A function's row yields by a spring of stiffness 1, in series with the barrier on its slack.
        shares = 1.0 / (1.0 + weights[first:])  # of a change that the slack takes
        own_slopes = slopes[first:].copy()
        weights[first:] = 1.0 - shares
        slopes[first:] *= shares
        newton = self.system.factorise(damping, weights)
        if newton is None:
            return None
        du = newton.step(slopes, violation, EPS * peak(self.u))[0]
        du[first:] = shares * (du[first:] - own_slopes)
        return Direction(
            du, np.zeros(self.system.m), self.signs * du[self.owners], np.zeros(self.sides.size), 0.0
        )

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

    def settle_at(self, x: Array, mu: float) -> None:
        """Take the point that was really evaluated, and keep the multipliers within reach of the centre."""
        self.u[: x.size] = x
        self.duals = np.clip(self.duals, mu / SPREAD / self.slacks, mu * SPREAD / self.slacks)

    def set_multipliers(self, duals: Array, row_multipliers: Array) -> None:
        """Replace the multipliers."""
        self.duals = duals
        self.row_multipliers = row_multipliers

    def relinearise(self, system: NewtonSystem, values: Array) -> None:
        """Take the rows at a new point, of which the last are the tangents of functions with these values.

        A function with more room than its slack gets that as its slack, which can only help.
        """
        self.system = system
        self._curved = values
        first = self.u.size - values.size
        is_loose = (values > self.u[first:]) & (self.high[first:] == np.inf)
        self.u[first:] = np.where(is_loose, values, self.u[first:])
        self.slacks = np.where(self.owners >= first, self.u[self.owners], self.slacks)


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
