"""A primal-dual interior method whose every trial point is feasible."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, cast

import attrs
import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, finite, inner, peak, sizes
from lincon.linalg.interior.barrier import Direction
from lincon.linalg.interior.newton import Newton, NewtonSystem
from lincon.linalg.interior.program import APPROACH
from lincon.linalg.polytope import Matrix
from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.interior.curvature import Curvature
from lincon.schemes.interior.entry import Entry, enter, worth
from lincon.schemes.interior.line import BarrierLine
from lincon.strategies.base import FRACTION, WHOLE
from lincon.task.ray import RESOLUTION

FEWEST_PAIRS = 10
"""The fewest steps that are kept. Each stiff direction of f needs a few of them."""

MOST_PAIRS = 50
"""The most steps that are kept."""

STORED = 200_000
"""Between those limits, they hold about this many numbers."""

FASTEST = 1e-3
"""The least factor on the barrier parameter in one step."""

SPREAD = 1e10
"""No product of a slack and its multiplier strays further than this factor from the barrier parameter."""

STALE = 1e4
"""Multipliers that exceed what the gradient calls for by this factor are out of date."""

JAMMED = 0.1
"""If the multipliers can take only this share of a step that promised far more, the gap is too small."""

RAISE = 10.0
"""The barrier parameter then rises by this factor at least, which takes the iterate back to the centre."""

DRIFT = 0.1
"""An unknown with one limit is pulled towards it by this share of the gap, over the mean size.

Otherwise the barrier pushes it off for ever along a ray of minima (Wächter and Biegler, section 3.7)."""

CREEPING = 1e-11
"""A step of at most this relative length is idle, as is one that gains nothing."""

PATIENCE = 5
"""The run ends after this many idle steps in a row."""


@attrs.frozen(kw_only=True)
class InteriorPoint(Scheme):
    """Newton steps on the barrier function, which keep the equalities and a share of every slack.

    Attributes:
        pairs: How many steps the limited-memory BFGS estimate keeps, where no Hessian is given. By default
            50 up to 4,000 variables, and then fewer, down to 10 from 20,000.
        centring: The barrier keeps the duality gap at this share, at least, of the curvature along the next
            step. More keeps further from the boundary while the rest of the problem is unsolved.
    """

    dense: ClassVar[bool] = False

    pairs: int | None = attrs.field(
        default=None,
        validator=attrs.validators.optional(WHOLE),
    )
    centring: float = attrs.field(default=0.05, validator=FRACTION)

    def default_parts(self) -> Mapping[str, Any]:
        return {"line_search": "frugal"}

    def run(self, task: Task) -> Iterator[Point]:
        yield task.start
        bounds, rows = task.bounds, task.rows
        low = np.append(bounds.lb, rows.lb)
        high = np.append(bounds.ub, rows.ub)
        if entry := enter(task, NewtonSystem(cast("Matrix", rows.A)), low, high):
            yield from _Descent(self, task, entry).points()


def _pairs(scheme: InteriorPoint, n: int) -> int:
    return int(min(max(STORED // n, FEWEST_PAIRS), MOST_PAIRS) if scheme.pairs is None else scheme.pairs)


class _Descent:
    def __init__(self, scheme: InteriorPoint, task: Task, entry: Entry) -> None:
        self._task = task
        self._inside = entry.inside
        self._point = entry.point
        self._barrier = entry.inside.barrier
        self._centring = scheme.centring
        self._curvature = Curvature(task, _pairs(scheme, entry.point.x.size), entry.point)
        self._one_sided = self._barrier.spread(np.ones(self._barrier.sides.size))
        self._raised = 0.0
        self._least = EPS**6 * entry.mu
        self._short_steps = 0 if entry.mu else PATIENCE

    def points(self) -> Iterator[Point]:
        if self._point is not self._task.start:
            yield self._reported()
        while self._short_steps < PATIENCE:
            before = self._point
            if not (self._iterate() or self._curvature.reset(before)):
                break
            if self._point is not before:
                yield self._reported()
        yield self._reported()

    def _iterate(self) -> bool:
        """Take a step, if only of the multipliers; or return False."""
        barrier, point = self._barrier, self._point
        with np.errstate(all="ignore"):
            self._drop_stale_multipliers()
            newton = self._curvature.factorise(barrier, point)
            if newton is None:
                return False
            drift = DRIFT * barrier.gap / sizes(point.x).mean() * self._one_sided
            step, mu, left = self._direction(newton, barrier.slopes(self._task.gradient(point)) + drift)
        if not (finite(step.u) and finite(step.duals)):
            return False
        line = BarrierLine(self._task, barrier, point, step, mu, inner(drift, step.u))
        primal, dual = (min(APPROACH * max_step, 1.0) for max_step in barrier.max_steps(step))
        if line.length > RESOLUTION:
            if not (step.slope < 0.0 and (primal := line.search(step.slope))):
                # The system was convex, so the user's Hessian is not to blame. Noise or rounding may be.
                blameless = isinstance(self._curvature.given, np.ndarray | sparse.csr_array)
                self._short_steps = PATIENCE if blameless else self._short_steps
                return blameless
            self._point = line.at(primal)
            with np.errstate(all="ignore"):
                self._curvature.learn(point, self._point, line.was_cut(primal))
        barrier.advance(step, primal, dual)
        barrier.u[: point.x.size] = self._point.x
        barrier.duals = np.clip(barrier.duals, mu / SPREAD / barrier.slacks, mu * SPREAD / barrier.slacks)
        jammed = dual < JAMMED and left > 3.0 * mu and not line.was_cut(primal)
        self._raised = jammed and RAISE * max(
            barrier.gap, min(worth(self._task.gradient(point), point), left)
        )
        idle = primal * line.length <= CREEPING or self._is_rounding(step)
        self._short_steps = self._short_steps + 1 if idle else 0
        return True

    def _is_rounding(self, step: Direction) -> bool:
        """Tell whether the gap and the gain of a step are both lost in the rounding of the slopes."""
        barrier, x = self._barrier, self._point.x
        terms = float(np.abs(self._task.gradient(self._point)) @ np.abs(x))
        return max(barrier.gap * barrier.sides.size, -step.slope) < EPS * terms

    def _direction(self, newton: Newton, slopes: Array) -> tuple[Direction, float, float]:
        """Return a direction in which the barrier function falls, and the barrier parameter for it.

        The third is what the predictor has promised for each inequality. Near the centre that is the gap.
        """
        barrier = self._barrier
        violation = self._barrier.violation()
        predicted, mu = barrier.predict(newton, slopes, violation)
        if not barrier.sides.size:
            return predicted, 0.0, 0.0
        move = predicted.u[: barrier.system.n]
        left = -predicted.slope / barrier.sides.size
        unsolved = self._centring * abs(inner(move, newton.hessian.times(move))) / barrier.sides.size
        mu = max(mu, min(unsolved, barrier.gap), FASTEST * barrier.gap, self._least, self._raised)
        correction: Array = -predicted.slacks * predicted.duals
        step = barrier.direction(newton, slopes, violation, mu + correction)
        slope = step.slope + float(np.sum(correction * step.slacks / barrier.slacks))
        if slope < 0.1 * step.slope and min(barrier.max_steps(step)) > 0.5 * min(
            *barrier.max_steps(predicted), 1.0
        ):
            return step._replace(slope=slope), mu, left
        return barrier.direction(newton, slopes, violation, mu), mu, left

    def _drop_stale_multipliers(self) -> None:
        """Shrink multipliers that dwarf the gradient which they balance. It may fall by many powers at once.

        Steps alone would never change the part of them that cancels in redundant equalities.
        """
        barrier = self._barrier
        gradient = self._task.gradient(self._point)
        usual = worth(gradient, self._point)
        if barrier.gap > STALE * usual > 0.0:
            share = usual / barrier.gap
            barrier.duals = share * barrier.duals
            barrier.row_multipliers = share * barrier.row_multipliers
        equal = (barrier.low == barrier.high)[barrier.system.n :]
        if peak(barrier.row_multipliers[equal]) > STALE * peak(gradient):
            barrier.row_multipliers = np.where(equal, 0.0, barrier.row_multipliers)

    def _reported(self) -> Point:
        barrier, n = self._barrier, self._barrier.system.n
        signed = barrier.spread(barrier.duals)
        signed[n:] = barrier.row_multipliers
        if self._inside.proofs:
            fixed = (barrier.low == barrier.high)[:n]
            signed[:n][fixed] = barrier.slopes(self._task.gradient(self._point))[:n][fixed]
            signed = self._inside.with_right_signs(signed)
        return self._task.report(self._point, signed[n:], signed[:n])
