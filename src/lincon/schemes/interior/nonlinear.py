"""The steps of the interior method under nonlinear constraints.

Each residual c(x) becomes a row `w c(x) − s = 0`, whose slack s is 0 or positive, beside the linear rows. A
step keeps the linear rows exactly, and these to first order.
"""

import math
from functools import cache

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, finite, inner, norm, peak, sizes
from lincon.linalg.interior.barrier import ROUNDING, Barrier, Direction
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.program import APPROACH
from lincon.linalg.interior.system import NewtonSystem
from lincon.linalg.matrices import (
    GrowingPattern,
    as_csr,
    entries_of,
    row_lengths,
    scaled_columns,
    scaled_rows,
    stacked,
)
from lincon.schemes.contract import Point, Task
from lincon.schemes.interior.descent import JAMMED, LONGEST_IDLE_STEP, PATIENCE, RAISE, Descent
from lincon.schemes.interior.entry import Entry, worth
from lincon.schemes.interior.filter import Entry as Measures
from lincon.schemes.interior.filter import Filter

FIRST_SLACK = 1e-2
"""The least slack of an inequality at the start, in the units of its row; unless most have less room."""

MOST_FIRST_MULTIPLIER = 1e6
"""Fitted multipliers that exceed the whole gradient by this factor say only that rows are dependent."""

SETTLED = 1e-9
"""The check is asked once the gap and the promise of a step are this share of f, and of its drop."""

ROW_ROUNDING = 10.0 * EPS
"""The violation that rounding leaves in a row of length 1."""

SHORT_STEP = 1e-2
"""A step of which less than this share was taken makes no progress towards the constraints."""

MAX_SHORT_STEPS = 5
"""After so many in a row, the violation alone is lowered."""

MAX_RESTORATION_STEPS = 50
"""The most steps of one restoration."""

RESTORED = 0.5
"""It ends once the violation is this share of what it was."""

NO_GAIN = 1e-2
"""The run ends after one that changes the violation by less than this share."""


class NonlinearDescent(Descent):
    """A filter accepts the steps. Where it accepts none, a restoration lowers the violation alone."""

    def __init__(self, task: Task, entry: Entry, pairs: int | None, centring: float) -> None:
        point = entry.point
        linear = entry.inside.barrier
        n = point.x.size
        # The polytope has an empty row for each nonlinear constraint, which would only enlarge the system.
        is_limited = (linear.low > -np.inf) | (linear.high < np.inf)
        is_limited[:n] = True
        self._unknowns = is_limited.nonzero()[0]
        self._linear_rows = as_csr(task.polytope.matrix)[is_limited[n:]]
        self._pattern = GrowingPattern((self._linear_rows.shape[0] + task.equalities.size, n))
        self._weights = _row_weights(task, point)
        self._task = task
        values = self._weights * task.residuals(point)
        rooms = values[~task.equalities & (values > ROUNDING)]
        least_slack = min(FIRST_SLACK, float(np.median(rooms))) if rooms.size else FIRST_SLACK
        slacks = np.where(task.equalities, 0.0, np.maximum(values, least_slack))
        barrier = Barrier(
            NewtonSystem(self._rows_at(point), linear.system.solver),
            np.concatenate((linear.low[is_limited], np.zeros(values.size))),
            np.concatenate((linear.high[is_limited], np.where(task.equalities, 0.0, np.inf))),
            np.concatenate((linear.u[is_limited], slacks)),
        )
        barrier.relinearise(barrier.system, values)
        # Without a gradient at the start, as in a square system, any μ will do.
        super().__init__(task, entry._replace(mu=entry.mu or 1.0), barrier, pairs, centring)
        self._filter = Filter(self._violation())
        self._short_steps = 0
        self._restored_violation = math.inf  # where the last restoration has ended
        self._first_errors: tuple[float, float, float] | None = None
        self._highest = max(task.start.value, point.value)
        self._lowest = min(task.start.value, point.value)
        self._is_settled = False
        self._estimate_multipliers()

    def _rows_at(self, point: Point) -> sparse.csr_array:
        jacobian = scaled_rows(self._task.jacobian(point), self._weights)
        return self._pattern.sum([stacked([self._linear_rows, jacobian])])

    @property
    def _multipliers(self) -> Array:
        """Those of the residuals. An inequality's is that of its slack, which always has the right sign."""
        barrier = self._barrier
        count = self._weights.size
        of_slacks = barrier.spread(barrier.duals)[-count:]
        return self._weights * np.where(self._task.equalities, barrier.row_multipliers[-count:], of_slacks)

    def _violation(self) -> float:
        return float(np.abs(self._barrier.violation()[-self._weights.size :]).sum())

    @np.errstate(all="ignore")
    def _estimate_multipliers(self) -> None:
        """Centre the multipliers of the slacks, and fit those of the rows to the gradient."""
        barrier = self._barrier
        gradient = self._task.gradient(self._point)
        duals = self._mu / barrier.slacks
        of_rows = barrier.spread(duals)[barrier.system.n :]
        barrier.set_multipliers(duals, of_rows)
        weights = np.where(barrier.low == barrier.high, np.inf, 0.0)
        newton = barrier.system.factorise(Hessian(sizes(self._point.x) ** -2.0), weights)
        if newton is not None:
            fitted = newton.step(barrier.slopes(gradient) - barrier.spread(duals), np.zeros(of_rows.size))[1]
            if peak(fitted) <= MOST_FIRST_MULTIPLIER * float(np.abs(gradient).sum()):
                barrier.set_multipliers(duals, of_rows + fitted)

    def _iterate(self) -> bool:
        barrier = self._barrier
        point = self._point
        last_mu = self._mu
        with np.errstate(all="ignore"):
            newton = self._curvature.factorise(barrier, point, self._multipliers)
            if newton is None:
                return self._restore()
            drift = self._drift()
            slopes = barrier.slopes(self._task.gradient(point))
            step = self._direction(newton, slopes + drift, self._error(slopes))
        if not (finite(step.u) and finite(step.duals) and finite(step.row_multipliers)):
            return self._restore()
        if self._mu != last_mu:
            self._filter.clear()

        primal, dual = (min(APPROACH * longest, 1.0) for longest in barrier.max_steps(step))
        trials = _Trials(self._task, barrier, point, step, self._weights, self._mu, inner(drift, step.u))
        longest = primal
        if trials.length > LONGEST_IDLE_STEP:
            noise = 10.0 * self._task.noise(point)
            primal = self._filter.search(trials.measures, trials.slope, primal, noise, self._task.search_line)
        if not (primal and trials.has_derivatives(primal)):
            return self._restore()
        multipliers = self._multipliers
        self._move(trials.at(primal), step, primal, dual)
        with np.errstate(all="ignore"):
            self._curvature.learn(point, self._point, primal < longest, multipliers)
        self._note_progress(trials, primal, longest)
        return self._short_steps < MAX_SHORT_STEPS or self._restore()

    def _is_better(self, corrected: Direction, slope: float) -> bool:
        return True  # the filter needs no descent

    def _error(self, slopes: Array) -> float:
        """Return the sum of the errors in the three KKT conditions, each beside its first value."""
        barrier = self._barrier
        is_free = barrier.low != barrier.high
        errors = norm((slopes - barrier.spread(barrier.duals)) * is_free), self._violation(), barrier.gap
        if self._first_errors is None:
            usual_slope = norm(self._task.gradient(self._point))
            self._first_errors = max(errors[0], usual_slope) or 1.0, max(errors[1], 1.0), errors[2] or 1.0
        return sum(error / first for error, first in zip(errors, self._first_errors, strict=True))

    def _move(self, point: Point, step: Direction, primal: float, dual: float) -> None:
        barrier = self._barrier
        barrier.advance(step, primal, dual)
        barrier.settle_at(point.x, self._mu)
        values = self._weights * self._task.residuals(point)
        barrier.relinearise(barrier.system.with_matrix(self._rows_at(point)), values)
        self._point = point

    def _note_progress(self, trials: "_Trials", primal: float, longest: float) -> None:
        barrier = self._barrier
        value = self._point.value
        self._highest = max(self._highest, value)
        self._lowest = min(self._lowest, value)
        # What f would change by if the step were repeated, and the constraints came to hold.
        violations = np.maximum(np.abs(barrier.violation()) - ROW_ROUNDING, 0.0)
        owed = float(np.abs(barrier.row_multipliers) @ violations)
        unsolved = abs(trials.slope) + owed
        self._is_centred = unsolved <= self._mu * barrier.sides.size and primal > SHORT_STEP
        self._raised_mu = 0.0
        if (
            longest < JAMMED
        ):  # by limits that the iterate has come too near to, while f still has much to gain
            self._raised_mu = min(RAISE * barrier.gap, abs(trials.gain) / barrier.sides.size)
        drop = max(self._highest - value, value - self._lowest)
        left = unsolved + barrier.gap * barrier.sides.size
        self._is_settled = (
            left <= SETTLED * min(abs(value), drop) or not self._task.gradient(self._point).any()
        )

        is_short = primal < SHORT_STEP and self._is_violated()
        self._short_steps = self._short_steps + 1 if is_short else 0
        is_idle = primal * trials.length <= LONGEST_IDLE_STEP and not (
            self._is_centred and self._mu > self._least_mu
        )
        self._idle_steps = self._idle_steps + 1 if is_idle else 0

    def _is_violated(self) -> bool:
        violation = self._barrier.violation()
        return peak(violation) > 1e3 * EPS * max(peak(self._point.x), 1.0)

    @np.errstate(all="ignore")
    def _restore(self) -> bool:
        """Take Levenberg-Marquardt steps on the violation, within the barrier; tell whether it has fallen."""
        self._short_steps = 0
        if not self._is_violated():
            return self._after_failed_search()
        self._task.counts["restorations"] += 1
        first = norm(self._barrier.violation())
        damping = 1e-2
        for _ in range(MAX_RESTORATION_STEPS):
            share = self._restoration_step(damping)
            damping = damping / 10.0 if share > 0.75 else damping * (10.0 if share < 0.25 else 1.0)
            if norm(self._barrier.violation()) <= RESTORED * first or damping > 1e8:
                break
        self._filter.clear()
        self._mu = max(self._mu, 1e-2 * worth(self._task.gradient(self._point), self._point))
        self._estimate_multipliers()
        reached = norm(self._barrier.violation())
        # Where the constraints conflict, the steps leave the least violation and each restoration goes back.
        is_repeated = abs(reached - self._restored_violation) < NO_GAIN * reached
        self._restored_violation = reached
        if is_repeated or reached > (1.0 - NO_GAIN) * first:
            self._idle_steps = PATIENCE
        return True

    def _restoration_step(self, damping: float) -> float:
        """Take one such step if it lowers the violation; return the share of its promise that it has kept."""
        barrier = self._barrier
        point = self._point
        violation = barrier.violation()
        length = norm(violation)
        step = barrier.towards_feasibility(Hessian(damping * length * sizes(point.x) ** -2.0))
        if step is None or not finite(step.u):
            return 0.0
        t = min(APPROACH * barrier.max_steps(step)[0], 1.0)
        trials = _Trials(self._task, barrier, point, step, self._weights, 0.0, 0.0)
        n = point.x.size
        predicted = violation + t * (step.u[n:] - barrier.system.matrix @ step.u[:n])
        promised = length - norm(predicted)
        gained = length - norm(trials.violations(t))
        if not (gained > 0.0 and promised > 0.0 and trials.has_derivatives(t)):
            return 0.0
        self._move(trials.at(t), step, t, 0.0)
        return gained / promised * (1.0 if t > 0.1 else 0.2)

    def _reported(self) -> Point:
        n = self._point.x.size
        signed = np.zeros(self._task.polytope.count)
        signed[self._unknowns] = self._signed_multipliers()[: self._unknowns.size]
        signed = self._inside.with_right_signs(signed)
        return self._task.report(
            self._point,
            signed[n:],
            signed[:n],
            nonlinear_multipliers=self._multipliers,
            settled=self._is_settled,
        )


def _row_weights(task: Task, point: Point) -> Array:
    """Return the factors that give each tangent the length 1, or each residual a size of at most 1."""
    rates = row_lengths(scaled_columns(task.jacobian(point), sizes(point.x)))
    rates = np.maximum(rates, np.abs(task.residuals(point)))
    return np.asarray(1.0 / np.where(rates > 0.0, rates, 1.0))


class _Trials:
    """The points along one step.

    Attributes:
        length: The largest change of a variable for t = 1, relative to its size.
        gain: How much f falls for t = 1, to first order.
        slope: That of the barrier function at t = 0.
    """

    def __init__(
        self,
        task: Task,
        barrier: Barrier,
        origin: Point,
        step: Direction,
        weights: Array,
        mu: float,
        tilt: float,
    ) -> None:
        n = origin.x.size
        self._task = task
        self._weights = weights
        self._mu = mu
        self._tilt = tilt
        self._move = step.u[:n]
        self._slacks = barrier.u[-weights.size :]
        self._slack_move = step.u[-weights.size :]
        self._rates = step.slacks / barrier.slacks
        self.length = peak(self._move / sizes(origin.x))
        self.gain = -inner(task.gradient(origin), self._move)
        self.slope = -self.gain + tilt - mu * float(self._rates.sum())
        low = barrier.low[:n]
        high = barrier.high[:n]
        self.at = cache(
            lambda t: (
                task.evaluate(np.minimum(np.maximum(origin.x + t * step.u[:n], low), high)) if t else origin
            )
        )

    def violations(self, t: float) -> Array:
        """Return `s − w c(x)` after a step; inf where a function is undefined."""
        point = self.at(t)
        if point.value == math.inf:
            return np.full(self._weights.size, math.inf)
        return self._slacks + t * self._slack_move - self._weights * self._task.residuals(point)

    @np.errstate(all="ignore")
    def measures(self, t: float) -> Measures:
        """Return the violation after a step, and the barrier function less its logarithms at t = 0."""
        value = self.at(t).value + t * self._tilt - self._mu * float(np.log1p(t * self._rates).sum())
        return Measures(float(np.abs(self.violations(t)).sum()), value)

    def has_derivatives(self, t: float) -> bool:
        """Tell whether the gradient and the Jacobian after a step are finite."""
        point = self.at(t)
        return finite(self._task.gradient(point)) and finite(entries_of(self._task.jacobian(point)))
