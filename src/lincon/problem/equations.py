"""A square system of equations: counted, with a Jacobian whether or not the user gave one."""

import math
from typing import Any

import numpy as np

from lincon.linalg.arrays import EPS, Array, Mask, finite, peak
from lincon.problem.functions import ConstraintFunction
from lincon.problem.halts import BudgetSpent

PROBE = 1e-4
"""The relative length over which `rates` measures."""


SMALL = 1e-2
"""A variable below this share of its size may be meant as small, as farads are, and not as 0."""

FINEST = 1e-40
"""No size shrinks below this share of the usual one."""


class Equations:
    """`fun(x, *args) = 0`, with as many equations as variables.

    Attributes:
        limit: The most calls of `fun` that may be made.
    """

    def __init__(self, fun: Any, jac: Any, args: tuple[Any, ...], x0: Array, limit: float) -> None:
        if not callable(fun):
            raise TypeError(
                f"fun is {fun!r}, which cannot be called. Pass the function itself, not its value."
            )
        if not (jac is None or callable(jac) or isinstance(jac, bool | np.bool_)):
            raise ValueError(f"jac is {jac!r}. Use a function, True, or None for differences.")
        self._paired = not callable(jac) and bool(jac)
        if self._paired:
            fun, jac = _part(fun, 0), _part(fun, 1)
        self._function = ConstraintFunction("fun", fun, jac, args, (0.0, 0.0))
        self._floor = min(1.0, peak(x0) or 1.0)
        self._shares = np.ones(x0.size)  # of the usual least size
        self._first = np.zeros(0)  # the sizes of the residuals at the start
        self.limit = limit
        self.nfev = 0
        self.njev = 0

    def size(self, x: Array) -> Array:
        """Return, for each variable, the length that its changes are relative to."""
        return np.maximum(np.abs(x), self._shares * min(max(peak(x), self._floor), 1.0))

    def small(self, x: Array) -> Mask:
        """Return the variables that are far below their sizes, which can still shrink."""
        return (np.abs(x) < SMALL * self.size(x)) & (self._shares > FINEST)

    def shrink(self, which: Mask) -> None:
        """Take these variables to be meant as smaller."""
        self._shares[which] *= PROBE

    def __call__(self, x: Array) -> Array:
        """Return the residuals at x."""
        self._count()
        residuals = self._function(x)
        if residuals.size != x.size:
            raise ValueError(
                f"fun returned {residuals.size} values for {x.size} variables. Return one for each, "
                "or use lincon.least_squares."
            )
        self._function.size = x.size
        if not self._first.size:
            self._first = np.abs(residuals)
        return residuals

    def _count(self) -> None:
        if self.nfev >= self.limit:
            raise BudgetSpent
        self.nfev += 1

    def jacobian(self, x: Array, residuals: Array) -> Array:
        """Return the Jacobian at x, with zeros where it is not finite."""
        if self._function.has_jacobian:
            if self._paired:
                self._count()
            self.njev += 1
            jacobian = self._function.jacobian(x)
        else:
            jacobian = np.column_stack([self._column(x, residuals, i) for i in range(x.size)])
        return np.where(np.isfinite(jacobian), jacobian, 0.0)

    def _column(self, x: Array, residuals: Array, index: int) -> Array:
        """Take a difference: backwards if forwards is undefined, and wider while rounding hides it."""
        step = math.sqrt(EPS) * self.size(x)[index]
        widest = 1e-4 * max(1.0, abs(x[index]))
        while True:
            for signed in (step, -step):
                other = x.copy()
                other[index] += signed
                change = self(other) - residuals
                if finite(change):
                    break
            if step > widest or not (np.abs(change) <= 1e4 * EPS * np.abs(residuals)).all():
                return np.asarray(change / (other[index] - x[index]), dtype=float)
            step *= 1e3

    def rates(self, x: Array, residuals: Array, tolerance: float, size: Array) -> Array:
        """Return a low estimate, from values alone, of how fast each residual changes with relative x.

        It is the lesser change on the two sides of x, since a jump or a pole would look steep on one.
        """
        rng = np.random.default_rng(self.nfev)
        move = size * rng.uniform(0.5, 1.0, x.size) * rng.choice([-1.0, 1.0], x.size)
        changes, is_straight = self._changes(x, residuals, PROBE * move)
        rates = changes / PROBE
        # A residual that curves may be at a double root, where it has all but vanished. Or the probe has
        # passed its whole curve, as at a date, and a shorter one must take the place of the size of x.
        is_in_doubt = ~is_straight & (np.abs(residuals) > math.sqrt(tolerance) * PROBE * self._first)
        length = PROBE
        while is_in_doubt.any() and length > 4.0 * EPS:
            length *= math.sqrt(PROBE)
            changes, is_straight = self._changes(x, residuals, length * move)
            shorter = changes * max(1.0 / PROBE, 4.0 * EPS / length / tolerance)
            rates = np.where(is_in_doubt, np.minimum(rates, shorter), rates)
            is_in_doubt &= ~is_straight
        return rates

    def _changes(self, x: Array, residuals: Array, move: Array) -> tuple[Array, Mask]:
        """Return the lesser change of each residual on the two sides of x, and whether they are opposite."""
        ahead = self(x + move) - residuals
        behind = self(x - move) - residuals
        changes = np.fmin(np.abs(ahead), np.abs(behind))
        is_curved = np.abs(ahead + behind) > changes
        return np.where(np.isfinite(changes), changes, 0.0), ~is_curved


def _part(fun: Any, index: int) -> Any:
    def call(x: Array, *args: Any) -> Any:
        pair = fun(x, *args)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError("With jac=True, fun must return the pair (residuals, Jacobian).")
        return pair[index]

    return call
