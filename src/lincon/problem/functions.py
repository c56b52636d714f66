"""Constraints that are given as functions, and the probing that finds out which are linear."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, Mask, dense
from lincon.linalg.interior.size import SMALL
from lincon.linalg.matrices import SymmetricParts
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project
from lincon.problem.halts import BudgetSpent, CarriedStop
from lincon.problem.hessians import Hessian, read_hessian
from lincon.problem.inputs import read_limits, read_matrix, real_array
from lincon.problem.sampling.coloured import ColouredJacobian, read_pattern

AGREEMENT = 1e-10
"""How near a function must be to its linear model, relative to the size of the model's terms."""

SINGLE = 4.0 * float(np.finfo(np.float32).eps)
"""The same for a function that is computed in single precision."""

LAST_AGREEMENT = 1e-7
"""The least allowed in the last test, whose terms leave out what cancels within the function."""

STRAIGHT = 1e-6
"""The curvature, beside its change, up to which a function may be linear."""

ALMOST = 1e-3
"""The same in single precision."""

BLURRED = 1e5
"""A change this many times smaller than a value has too few digits to meet `AGREEMENT` far away."""

NUDGE = 1e-10
"""A relative change of x that single precision loses, and double precision does not."""


class ConstraintFunction:
    """`low <= fun(x, *args) <= high`, with a linear model of the components that have one.

    Attributes:
        linear: Which components are taken to be linear.
        matrix: Their coefficients, with zero rows for the others.
        constant: Their values at the origin.
        keep_feasible: The user's setting, for all components or for each.
        hess: The user's function for a weighted sum of the components' Hessians, or None.
        limit: The most calls of `fun` that may be made.
        stateful: Whether it may return what the objective has stored, as in design frameworks.
        run_model: Calls the objective at a point, and if asked its gradient, unless it just was.
    """

    def __init__(
        self,
        name: str,
        fun: Any,
        jac: Any,
        args: tuple[Any, ...],
        limits: tuple[Any, Any],
        sparsity: Any = None,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"The function of {name} is {fun!r}, which cannot be called.")
        self.name = name
        self._args = args
        self._limits = limits
        self._fun: Callable[..., Any] = fun
        self._jac: Any = jac if callable(jac) else None
        self._sparsity = None if callable(jac) else sparsity
        self._coloured: ColouredJacobian | None = None
        self.size = -1
        self.nfev = 0
        self.njev = 0
        self.nhev = 0
        self.hess: Any = None
        self.keep_feasible: Any = False
        self.limit = math.inf
        self._capacity = 8
        self.stateful = False
        self.run_model: Callable[[Array, bool], None] = lambda x, slopes: None
        self._symmetric_part = SymmetricParts()
        self._values: dict[bytes, Array] = {}
        self._jacobians: dict[bytes, Any] = {}

    @property
    def has_jacobian(self) -> bool:
        """Whether the user gave one, or its pattern."""
        return self._jac is not None or self.is_coloured

    @property
    def is_coloured(self) -> bool:
        """Whether it comes from coloured differences on that pattern."""
        return self._sparsity is not None

    def confine(self, polytope: Polytope) -> None:
        """Keep those differences within these bounds and rows."""
        self._polytope = polytope

    def make_room(self, n: int) -> None:
        """Remember the values of a search, and those of any central differences."""
        self._capacity = 20 if self.has_jacobian and n > SMALL else 2 * n + 20

    def __call__(self, x: Array) -> Array:
        """Return the components at x."""
        if self.nfev >= self.limit:
            raise BudgetSpent
        if self.stateful:
            self.run_model(x, False)
        self.nfev += 1
        returned = self._call(self._fun, x)
        if returned is None:
            raise TypeError(f"{self.name} returned None. It must return a number or an array of numbers.")
        if np.asarray(returned).dtype == bool:
            raise TypeError(
                f"{self.name} returned True or False. Return a number instead, such as left - right."
            )
        values = real_array(returned, f"The value of {self.name}").ravel()
        if self.size not in (-1, values.size):
            raise ValueError(
                f"{self.name} returned {self.size} values, then {values.size}. Keep the number fixed."
            )
        return values

    def jacobian(self, x: Array) -> Any:
        """Return the user's Jacobian at x, dense or sparse as it was given."""
        if self._coloured is not None:
            return self._coloured(self, self.value_at(x), x, self._polytope, EPS)
        if self.stateful:
            self.run_model(x, True)
        self.njev += 1
        given = self._call(self._jac, x)
        return read_matrix(given, (self.size, x.size), f"The Jacobian of {self.name}")

    def hessian(self, x: Array, weights: Array) -> Hessian:
        """Return the user's sum of the Hessians of the components, with these weights."""
        self.nhev += 1
        returned = self._call(lambda at: self.hess(at, weights), x)
        return read_hessian(returned, x.size, f"{self.name}.hess", self._symmetric_part)

    def value_at(self, x: Array) -> Array:
        """Return the components, without a call at a recent point."""
        return np.asarray(_remembered(self._values, self, x, self._capacity))

    def jacobian_at(self, x: Array) -> Any:
        """Return the user's Jacobian, without a call at the last two points."""
        return _remembered(self._jacobians, self.jacobian, x, 2)

    def first_jacobian(self) -> Any:
        """Return the same where it was probed."""
        return self.jacobian_at(self._base)

    def _call(self, function: Callable[..., Any], x: Array) -> Any:
        try:
            return function(x.copy(), *self._args)
        except StopIteration as stop:
            raise CarriedStop(stop) from stop

    @np.errstate(invalid="ignore", over="ignore")
    def probe(self, probes: "Probes") -> None:
        """Find the limits, the linear components and their coefficients."""
        centre = self._centre = self.value_at(probes.base)
        self.size = centre.size
        self.confine(probes.known)
        if self.is_coloured:
            shape = self.size, probes.base.size
            pattern = read_pattern(self._sparsity, shape, f"{self.name}.finite_diff_jac_sparsity")
            self._coloured = ColouredJacobian(pattern)
        self._base = probes.base
        self._reach = probes.reach
        self.low, self.high = (
            read_limits(*self._limits, self.size, self.name) if self.size else (centre, centre)
        )
        self.matrix: Any = (
            sparse.csr_array((self.size, probes.base.size))
            if probes.base.size > SMALL
            else np.zeros((self.size, probes.base.size))
        )
        self.constant = np.zeros(self.size)
        self._agreement = np.full(self.size, AGREEMENT)
        end = self(probes.near)
        if np.array_equal(end, centre) and all(np.array_equal(self(x), centre) for x in probes.far):
            self._take_as_constant(centre)
            return
        self.linear: Mask = self._straight_nearby(probes, centre, end)
        straight = self.linear
        if not straight.any():
            return
        doubted = straight
        if self.has_jacobian:
            jacobian = self.jacobian_at(probes.base)
            self._fit(jacobian, straight, centre, probes)
            # Where the Jacobian has predicted the first move, it is the function that is not linear.
            error = np.abs(centre + jacobian @ (probes.near - probes.base) - end)
            doubted = straight & ~self.linear & ~(error <= ALMOST * np.abs(end - centre))
        if doubted.any() and probes.dense:
            self._fit(self._coefficients(probes, centre, straight), straight, centre, probes)
            self._sharpen(probes, centre)
        elif doubted.any():
            self.demote(doubted)

    def _take_as_constant(self, centre: Array) -> None:
        """Such a function may only return what the objective stores. Then it changes once that is called."""
        self.stateful = True
        self._terms = np.zeros(self.size)
        self.linear = (self.low <= centre) & (centre <= self.high)
        self.constant = np.where(self.linear, centre, 0.0)
        self._values.clear()

    def _straight_nearby(self, probes: "Probes", centre: Array, end: Array) -> Mask:
        """Test for curvature near the start first, so that a nonlinear function is never called far away."""
        if self.has_jacobian and self._turns(probes, centre, end).all():
            return np.zeros(self.size, dtype=bool)
        between = self(probes.base + 0.375 * (probes.near - probes.base))
        second_difference = np.abs(0.625 * centre + 0.375 * end - between)
        change = np.abs(end - centre)
        straight = np.isfinite(second_difference) & (
            second_difference <= STRAIGHT * change + 1e-13 * np.abs(centre)
        )
        almost = np.isfinite(second_difference) & (
            second_difference <= ALMOST * change + SINGLE * np.abs(centre)
        )
        if (almost & ~straight).any():
            straight |= almost & self._is_single(probes, probes.near, end)
        return straight

    def _turns(self, probes: "Probes", centre: Array, end: Array) -> Mask:
        """Find the components whose Jacobian turns, as their values confirm: a wrong one proves nothing."""
        move = probes.near - probes.base
        first = self.jacobian_at(probes.base)
        second_difference = 0.5 * (self.jacobian_at(probes.near) - first) @ move
        change = end - centre
        clear = np.abs(second_difference) > STRAIGHT * np.abs(change)
        turns: Mask = clear & (
            np.abs(change - first @ move - second_difference) < 0.5 * np.abs(second_difference)
        )
        return turns

    def _is_single(self, probes: "Probes", x: Array, values: Array) -> Mask:
        """Find the components that a nudge of x leaves exactly as they are, and allow for their rounding."""
        single: Mask = self(probes.nudged(x)) == values
        self._agreement[single] = SINGLE
        return single

    def _coefficients(self, probes: "Probes", centre: Array, straight: Mask) -> Array:
        matrix = self._slopes(probes, centre, probes.reach)
        # A constant far larger than the change that a probe makes costs digits: probe again, further out.
        change = np.abs(matrix[straight] * probes.reach).max(axis=1)
        constant = np.abs(centre[straight])
        ratio = (constant / np.maximum(change, np.where(change > 0.0, 0.0, SINGLE * constant + 1e-300))).max()
        return self._slopes(probes, centre, ratio * probes.reach) if ratio > 100.0 else matrix

    def _sharpen(self, probes: "Probes", centre: Array) -> None:
        """Measure again, further out, the coefficients whose probes were all but lost beside other terms."""
        changes = np.abs(dense(self.matrix)[self.linear]) * probes.reach
        constants = np.abs(centre[self.linear])[:, None]
        ratios = (constants / np.where(changes > 0.0, changes, np.inf)).max(axis=0, initial=0.0)
        is_blurred = ratios > BLURRED
        if is_blurred.any():
            sharp = self._slopes(probes, centre, np.where(is_blurred, ratios * probes.reach, 0.0))
            self._fit(np.where(is_blurred, sharp, dense(self.matrix)), self.linear, centre, probes)

    def _slopes(self, probes: "Probes", centre: Array, reach: Array) -> Array:
        matrix = np.zeros(self.matrix.shape)
        base = probes.base
        for i, target in enumerate(probes.axis_targets(reach)):
            if target != base[i]:
                x = base.copy()
                x[i] = target
                matrix[:, i] = (self(x) - centre) / (target - base[i])
        return np.nan_to_num(matrix, posinf=0.0, neginf=0.0)

    def _fit(self, matrix: Any, straight: Mask, centre: Array, probes: "Probes") -> None:
        self.matrix = _rows_of(matrix, straight & np.isfinite(matrix @ np.ones(probes.base.size)))
        self.constant = np.where(straight, centre, 0.0) - self.matrix @ probes.base
        self._terms = np.abs(self.constant) + np.abs(self.matrix) @ (np.abs(probes.base) + probes.reach)
        self.linear = straight.copy()
        for x in probes.far:
            values = self(x)
            if (self.linear & ~self._agrees(x, values) & self._agrees(x, values, SINGLE)).any():
                self._is_single(probes, x, values)
            self.demote(~self._agrees(x, values))
            if not self.linear.any():
                return

    def _agrees(self, x: Array, values: Array, agreement: float | None = None) -> Mask:
        shares = self._agreement if agreement is None else np.full(self.size, agreement)
        tolerance = shares * (self._terms + np.abs(self.matrix) @ np.abs(x))
        # Rounding that is this coarse also blurs each coefficient, by as much over the reach of its probe.
        tolerance *= np.where(shares > AGREEMENT, 1.0 + np.sum(np.abs(x - self._base) / self._reach), 1.0)
        agreeing: Mask = np.abs(self.matrix @ x + self.constant - values) <= tolerance
        return agreeing

    def demote(self, components: Mask) -> None:
        """Stop taking these components for linear."""
        self.linear = self.linear & ~components
        self.matrix = _rows_of(self.matrix, ~components)
        self.constant[components] = 0.0

    def watch_for_state(self) -> None:
        """Find out whether it has departed from its model because it reads what the objective stores."""
        self.stateful = self.stateful or not np.array_equal(self(self._base), self._centre, equal_nan=True)
        self._values.clear()
        self._jacobians.clear()

    def misleading(self, x: Array, units: Array | None = None) -> Mask:
        """Return the components whose model differs from the function at x, where that matters.

        The probes took each unit to be 1 or more, and in smaller ones much can hide within their rounding.
        So once the `units` are known, it is called afresh, and the terms at x itself set the limit.
        """
        values = self.value_at(x) if units is None else self(x)
        terms = self._terms
        wrong = self.linear & ~self._agrees(x, values)
        if units is not None:
            terms = np.abs(self.constant) + np.abs(self.matrix) @ (np.abs(x) + units)
            limit = np.maximum(LAST_AGREEMENT, 20.0 * self._agreement) * terms
            wrong |= self.linear & (np.abs(self.matrix @ x + self.constant - values) > limit)
        if self.stateful or not wrong.any():
            return wrong
        model = self.matrix @ x + self.constant
        margin = 1e-6 * terms
        harmless = (np.minimum(values, model - margin) > self.low) & (
            np.maximum(values, model + margin) < self.high
        )
        wrong[harmless] = False
        return wrong


def _rows_of(matrix: Any, kept: Mask) -> Any:
    """Return a matrix of the same kind, with zeros in the other rows."""
    if isinstance(matrix, np.ndarray):
        return np.where(kept[:, None], matrix, 0.0)
    return sparse.csr_array(sparse.eye_array(kept.size, format="csr")[:, kept] @ matrix[kept])


def _remembered(known: dict[bytes, Any], function: Callable[[Array], Any], x: Array, most: int) -> Any:
    key = x.tobytes()
    if key not in known:
        known[key] = function(x)
        if len(known) > most:
            del known[next(iter(known))]
    return known[key]


class Probes:
    """Points at which to try constraint functions: all within the bounds, and the first ones feasible.

    Attributes:
        known: The bounds, and the constraints that were given as rows.
        dense: Whether there is room for dense coefficients, from a call for each variable.
    """

    def __init__(self, known: Polytope, x0: Array, dense: bool) -> None:
        rng = np.random.default_rng(0)
        self.known = known
        self.dense = dense
        self.base = project(known, x0).x
        self.reach = np.maximum(np.abs(self.base), 1.0)
        inward = np.sign(self.axis_targets(self.reach) - self.base)
        self.near = project(known, self.base + 0.02 * self.reach * inward * rng.uniform(0.5, 1, x0.size)).x
        ends = known.clip(self.base - 2.0 * self.reach), known.clip(self.base + 2.0 * self.reach)
        share = rng.uniform(size=(2, x0.size))
        self.far = [known.clip(ends[0] + part * (ends[1] - ends[0])) for part in (*share, 1.0 - share[0])]

    def nudged(self, x: Array) -> Array:
        """Return a point so near to x that single precision cannot tell them apart."""
        return self.known.clip(x + NUDGE * np.abs(x) * np.sign(self.base - x) * np.linspace(0.5, 1.0, x.size))

    def axis_targets(self, reach: Array) -> Array:
        """Return, for each variable, a value up to `reach` away on the side with more room."""
        up = self.known.clip(self.base + reach)
        down = self.known.clip(self.base - reach)
        return np.where(up - self.base >= 0.999 * (self.base - down), up, down)
