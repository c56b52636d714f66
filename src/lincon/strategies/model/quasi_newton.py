"""The model that learns from the changes of the gradient."""

import math

import attrs
import numpy as np

from lincon.linalg.arrays import UNDERFLOW, Array, finite, inner, norm, squared
from lincon.strategies.base import Memory
from lincon.strategies.memory import Secant
from lincon.strategies.model.base import HessianModel, Lagrangian
from lincon.strategies.model.metric import Metric
from lincon.strategies.proposal import Point
from lincon.strategies.update.bfgs import curves_up
from lincon.strategies.update.dense import DenseEstimate
from lincon.strategies.update.updater import Updater, along
from lincon.strategies.update.zhang_xu import end_excess

REACH = 5.0
"""The first step may be this many times longer if it ends on a constraint, which is often the right place."""

MOST_FIRST_RESCALING = 100.0
"""The most by which the setting `rescale` divides the Hessian after the first step."""

MOST_LATER_RESCALING = 4.0
"""The same after any later step."""

CONCAVE_RESCALING = 6.0
"""The factor by which it divides the Hessian where f curves down."""

CONCAVE_LAGRANGIAN_RESCALING = 2.0
"""The same under nonlinear constraints, where it is the Lagrangian that curves down."""

TOLERATED_OVERESTIMATE = 1.5
"""After the first step, the Hessian may overstate the curvature along a step by this much."""

END_CURVATURE = 0.1, 3.0
"""The least and the most that the curvature at a step's end is taken to be, beside the mean along it."""


@attrs.frozen(kw_only=True)
class QuasiNewton(HessianModel):
    """A multiple of the identity at first, which the update formula improves after each step.

    It is scaled and damped as the scheme's settings say, and never asks for the user's Hessians.
    """

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Metric:
        if "estimate" not in memory:
            memory["estimate"] = _Estimate(lagrangian, memory.part("update"))
        elif lagrangian.before is not None:
            memory["estimate"].learn(lagrangian, lagrangian.before)
        metric: Metric = memory["estimate"].metric
        return metric


def _first_guess(lagrangian: Lagrangian) -> Metric:
    """Return the multiple of the identity whose step is as long as `first_step` says."""
    task, point = lagrangian.task, lagrangian.point
    length = lagrangian.first_step * max(1.0, norm(point.x))
    steepness = norm(task.gradient(point))
    metric = Metric(np.eye(point.x.size) * math.sqrt(length / steepness if steepness > UNDERFLOW else 1.0))
    if not task.equalities.size:
        metric.factor.rescale(math.sqrt(REACH))
        proposal = task.subproblem(point, metric)
        if proposal.line.upper > 1.0 and proposal.length:
            metric.factor.rescale(math.sqrt(min(length / norm(proposal.step), 1.0)))
    return metric


class _Estimate:
    """Works in *whitened* coordinates, those of the metric's columns, where the Hessian is the identity."""

    def __init__(self, lagrangian: Lagrangian, memory: Memory) -> None:
        task = lagrangian.task
        self._is_first_guess = lagrangian.inherited is None
        self.metric = lagrangian.inherited or _first_guess(lagrangian)
        self._counts = task.counts
        self._updater = Updater(task.parts["update"], memory, task.counts)
        self._turns = -1
        memory.definite = True
        self._dense: DenseEstimate | None = None

    def learn(self, lagrangian: Lagrangian, before: Point) -> None:
        task, point = lagrangian.task, lagrangian.point
        g0 = lagrangian.gradient(before)
        g1 = lagrangian.gradient(point)
        step = point.x - before.x
        secant = Secant(lagrangian.value(before), lagrangian.value(point), g0, g1, task.noise(point))
        self.metric = self.metric.copy()  # the last proposal, or the task, holds the old one
        s = self.metric.whiten(step)
        y = (secant.g1 - secant.g0).dot(self.metric.columns)
        self.metric.remember(None)
        if not (0.0 < squared(s) < math.inf and finite(y)):
            return
        if lagrangian.rescale:
            error = norm((task.gradient_error(before) + task.gradient_error(point)) * step)
            if not task.equalities.size:  # a Lagrangian's cubic is mostly the error of its multipliers
                y = _at_the_end(s, y, end_excess(step, secant, error))
            concave = CONCAVE_LAGRANGIAN_RESCALING if task.equalities.size else CONCAVE_RESCALING
            s, y = self._rescaled(s, y, concave)
            if task.equalities.size and inner(s, y) <= 0.0:
                return  # damped time after time, a curvature across the constraints would ruin the estimate
        y = self._damped(s, y, lagrangian.damping)
        if lagrangian.damping and not curves_up(s, y):
            # Damped, y fails only if the estimate is wrong by many powers of ten. No update would mend that.
            self._counts["restarts"] += 1
            self._begin_afresh(lagrangian)
            return
        self._update(s, y, secant)
        self._is_first_guess = False

    def _begin_afresh(self, lagrangian: Lagrangian) -> None:
        self.metric = _first_guess(lagrangian)
        self._is_first_guess = True
        self._turns = -1
        self._dense = None

    def _rescaled(self, s: Array, y: Array, concave: float) -> tuple[Array, Array]:
        """Divide the whole Hessian B by `growth`, and return s and y in the new whitened coordinates.

        `growth` is that of the inverse. It is `sᵀBs / sᵀy` after the first step, and later only the part of
        that beyond `TOLERATED_OVERESTIMATE`; each up to its limit. Where `sᵀy ≤ 0` it is `concave`.
        """
        expected = squared(s)
        found = inner(s, y)
        if found <= 0.0:
            growth = concave
        elif self._is_first_guess:
            growth = min(expected / found, MOST_FIRST_RESCALING)
        else:
            growth = min(max(expected / found / TOLERATED_OVERESTIMATE, 1.0), MOST_LATER_RESCALING)
        if growth in (0.0, 1.0):
            return s, y
        self._counts["rescalings"] += 1
        root = math.sqrt(growth)
        self.metric.factor.rescale(root)
        if self._dense is not None:
            self._dense.hessian = self._dense.hessian / growth
        return s / root, y * root

    def _damped(self, s: Array, y: Array, damping: float) -> Array:
        """Apply Powell's damping, which keeps the Hessian positive definite."""
        expected = squared(s)
        found = inner(s, y)
        if not (damping and found < damping * expected):
            return y
        self._counts["damped_updates"] += 1
        share = (1.0 - damping) * expected / (expected - found)
        return share * y + (1.0 - share) * s

    def _update(self, s: Array, y: Array, secant: Secant) -> None:
        factor, columns = self.metric.factor, self.metric.columns
        if self._updater.formula.has_factor_form:
            if self._turns != factor.turns:
                self._updater.forget()
            product = self._updater.update_factor(s, y, along(secant, columns))
            if product is not None:
                self._turns = factor.turns
                factor.transform(*product)
            return
        self._dense = self._dense or DenseEstimate(self._updater, columns)
        change = np.linalg.lstsq(columns.T, y, rcond=None)[0].astype(float)
        updated = self._dense.updated_columns(columns @ s, change, secant)
        if updated is None:
            self._dense = None
        else:
            self.metric = Metric(updated)


def _at_the_end(s: Array, y: Array, excess: float) -> Array:
    """Scale y to the curvature that the cubic through both values and slopes has at the end (Biggs)."""
    mean = inner(s, y)
    return min(max(1.0 + excess / mean, END_CURVATURE[0]), END_CURVATURE[1]) * y if mean > 0.0 else y
