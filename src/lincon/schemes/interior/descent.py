"""The iteration of the interior method: what all problems share, and the steps under linear constraints."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, inner, peak, sizes
from lincon.linalg.interior.barrier import Barrier, Direction
from lincon.linalg.interior.newton import Newton
from lincon.linalg.interior.program import APPROACH
from lincon.schemes.contract import Point, Task
from lincon.schemes.interior.curvature import Curvature
from lincon.schemes.interior.entry import Entry, worth
from lincon.schemes.interior.line import BarrierLine
from lincon.strategies import BarrierState
from lincon.task.ray import RESOLUTION

FASTEST = 1e-3
"""The least factor on the gap that one step aims at."""

MOST_STALE = 1e4
"""Multipliers that exceed what the gradient calls for by this factor are out of date."""

JAMMED = 0.1
"""If the multipliers can take only this share of a step that promised far more, the gap is too small."""

RAISE = 10.0
"""The barrier parameter then rises by this factor at least, which takes the iterate back to the centre."""

DRIFT = 0.1
"""An unknown with one limit is drawn towards it by this share of the gap, over the mean size.

Otherwise the barrier pushes it off for ever along a ray of minima (Wächter and Biegler, section 3.7)."""

LONGEST_IDLE_STEP = 1e-11
"""A step of at most this relative length is idle, as is one that gains nothing."""

SETTLED_FIT = 1e-10
"""The check is asked once the gap and the promise of a fit's step are this share of its cost."""

PATIENCE = 5
"""The run ends after this many idle steps in a row."""


class Descent(ABC):
    """One run. Each iteration factorises one Newton system, asks the barrier rule for μ, and takes a step."""

    def __init__(
        self, task: Task, entry: Entry, barrier: Barrier, pairs: int | None, centring: float
    ) -> None:
        self._task = task
        self._inside = entry.inside
        self._point = entry.point
        self._barrier = barrier
        self._rule = task.parts["barrier"]
        self._centring = centring
        self._curvature = Curvature(task, pairs)
        self._one_sided = barrier.spread(np.ones(barrier.sides.size))
        self._mu = entry.mu
        self._least_mu = EPS**6 * entry.mu
        self._raised_mu = 0.0
        self._is_centred = False
        self._promised = 0.0  # by the last step that aimed at a gap of 0, for each inequality
        self._idle_steps = 0 if entry.mu else PATIENCE

    def points(self) -> Iterator[Point]:
        """Yield the iterates, with their multipliers."""
        if self._point is not self._task.start:
            yield self._reported()
        while self._idle_steps < PATIENCE:
            before = self._point
            if not (self._iterate() or self._curvature.reset()):
                break
            if self._point is not before:
                yield self._reported()
        yield self._reported()

    @abstractmethod
    def _iterate(self) -> bool:
        """Take a step, if only of the multipliers; or return False."""

    @abstractmethod
    def _reported(self) -> Point:
        """Return the iterate with its multipliers."""

    @abstractmethod
    def _is_better(self, corrected: Direction, slope: float) -> bool:
        """Tell whether a step with the corrector, on which the barrier function has this slope, will do."""

    def _after_failed_search(self) -> bool:
        """End the run if the system was convex with the user's Hessian: noise or rounding is to blame."""
        if self._curvature.is_exact:
            self._idle_steps = PATIENCE
        return self._curvature.is_exact

    def _drift(self) -> Array:
        return DRIFT * self._barrier.gap / sizes(self._point.x).mean() * self._one_sided  # type: ignore[no-any-return]

    def _direction(self, newton: Newton, slopes: Array, error: float = math.nan) -> Direction:
        """Choose μ, and return Newton's step towards the minimum of its barrier function."""
        barrier = self._barrier
        violation = barrier.violation()
        count = barrier.sides.size
        if not count:
            self._mu = 0.0
            return barrier.direction(newton, slopes, violation, 0.0)

        predictor = cache(lambda: barrier.direction(newton, slopes, violation, 0.0))
        state = BarrierState(
            mu=self._mu,
            gap=barrier.gap,
            is_centred=self._is_centred,
            error=error,
            predict=lambda: barrier.gap_after(predictor()),
        )
        mu = self._rule.target(state, self._task.memory_of("barrier"))
        if not (isinstance(mu, float | int) and 0.0 <= mu < math.inf) and math.isfinite(state.gap):
            raise ValueError(f"{self._rule!r} returned {mu!r}. Return a finite number that is at least 0.")
        self._mu = max(mu, FASTEST * state.gap, self._least_mu, self._raised_mu)
        self._promised = 0.0
        if not predictor.cache_info().currsize:
            return barrier.direction(newton, slopes, violation, self._mu)

        predicted = predictor()
        self._promised = -predicted.slope / count
        move = predicted.u[: barrier.system.n]
        unsolved = self._centring * abs(inner(move, newton.hessian.times(move))) / count
        self._mu = max(self._mu, min(unsolved, state.gap))
        if self._rule.corrects:
            correction: Array = -predicted.slacks * predicted.duals
            step = barrier.direction(newton, slopes, violation, self._mu + correction)
            slope = step.slope + float(np.sum(correction * step.slacks / barrier.slacks))
            goes_as_far = min(barrier.max_steps(step)) > 0.5 * min(*barrier.max_steps(predicted), 1.0)
            if goes_as_far and self._is_better(step, slope):
                return step._replace(slope=slope)
        return barrier.direction(newton, slopes, violation, self._mu)

    def _signed_multipliers(self) -> Array:
        """Return one for each bound and row: positive on a lower side, negative on an upper."""
        barrier = self._barrier
        n = barrier.system.n
        signed = barrier.spread(barrier.duals)
        signed[n:] = barrier.row_multipliers
        if self._inside.proofs:
            fixed = (barrier.low == barrier.high)[:n]
            signed[:n][fixed] = barrier.slopes(self._task.gradient(self._point))[:n][fixed]
        return signed


class FeasibleDescent(Descent):
    """Under linear constraints every iterate is feasible, and each step lowers the barrier function."""

    def __init__(self, task: Task, entry: Entry, pairs: int | None, centring: float) -> None:
        super().__init__(task, entry, entry.inside.barrier, pairs, centring)
        self._is_settled = False

    def _iterate(self) -> bool:
        barrier = self._barrier
        point = self._point
        with np.errstate(all="ignore"):
            self._drop_stale_multipliers()
            newton = self._curvature.factorise(barrier, point)
            if newton is None:
                return False
            drift = self._drift()
            step = self._direction(newton, barrier.slopes(self._task.gradient(point)) + drift)
        if not (finite(step.u) and finite(step.duals)):
            return False

        line = BarrierLine(self._task, barrier, point, step, self._mu, inner(drift, step.u))
        primal, dual = (min(APPROACH * longest, 1.0) for longest in barrier.max_steps(step))
        if line.length > RESOLUTION:
            primal = line.search(step.slope) if step.slope < 0.0 else 0.0
            if not primal:
                return self._after_failed_search()
            self._point = line.at(primal)
            with np.errstate(all="ignore"):
                self._curvature.learn(point, self._point, line.was_cut(primal))
        barrier.advance(step, primal, dual)
        barrier.settle_at(self._point.x, self._mu)

        self._is_centred = -step.slope <= self._mu * barrier.sides.size
        # The differences of a fit may be too rough for any test of the gradient.
        left = barrier.gap * barrier.sides.size - step.slope
        self._is_settled = self._task.is_fit and left <= max(
            SETTLED_FIT * point.value, self._task.noise(point)
        )
        self._raised_mu = 0.0
        if dual < JAMMED and self._promised > 3.0 * self._mu and not line.was_cut(primal):
            usual = worth(self._task.gradient(point), point)
            self._raised_mu = RAISE * max(barrier.gap, min(usual, self._promised))
        is_idle = primal * line.length <= LONGEST_IDLE_STEP or self._is_rounding(step)
        self._idle_steps = self._idle_steps + 1 if is_idle and self._may_rest() else 0
        return True

    def _may_rest(self) -> bool:
        """Tell whether an idle step means the end. Under a rule that holds μ, it only means the centre."""
        terms = float(np.abs(self._task.gradient(self._point)) @ sizes(self._point.x))
        return bool(self._promised) or self._mu * self._barrier.sides.size <= EPS * terms

    def _is_better(self, corrected: Direction, slope: float) -> bool:
        return slope < 0.1 * corrected.slope

    def _is_rounding(self, step: Direction) -> bool:
        """Tell whether the gap and the gain of a step are both lost in the rounding of the slopes."""
        barrier = self._barrier
        terms = float(np.abs(self._task.gradient(self._point)) @ np.abs(self._point.x))
        return max(barrier.gap * barrier.sides.size, -step.slope) < EPS * terms

    def _drop_stale_multipliers(self) -> None:
        """Shrink multipliers that dwarf the gradient which they balance. It may fall by many powers at once.

        Steps alone would never change the part of them that cancels in redundant equalities.
        """
        barrier = self._barrier
        gradient = self._task.gradient(self._point)
        usual = worth(gradient, self._point)
        if barrier.gap > MOST_STALE * usual > 0.0:
            share = usual / barrier.gap
            barrier.set_multipliers(share * barrier.duals, share * barrier.row_multipliers)
            self._mu = min(self._mu, usual)
        is_equality = (barrier.low == barrier.high)[barrier.system.n :]
        if peak(barrier.row_multipliers[is_equality]) > MOST_STALE * peak(gradient):
            barrier.set_multipliers(barrier.duals, np.where(is_equality, 0.0, barrier.row_multipliers))

    def _reported(self) -> Point:
        n = self._barrier.system.n
        signed = self._inside.with_right_signs(self._signed_multipliers())
        return self._task.report(self._point, signed[n:], signed[:n], settled=self._is_settled)
