"""The model of a sum of squares."""

import math
import warnings
from typing import Any

import attrs
import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import (
    LEAST_EIGENVALUE,
    Array,
    finite,
    finite_part,
    inner,
    norm,
    singular_axes,
    sizes,
    squared,
    triangle,
)
from lincon.strategies.base import Memory
from lincon.strategies.memory import Secant
from lincon.strategies.model.base import HessianModel, Lagrangian
from lincon.strategies.model.metric import Metric
from lincon.strategies.model.quasi_newton import QuasiNewton
from lincon.strategies.proposal import Point, Proposal
from lincon.strategies.update.broyden import Broyden
from lincon.strategies.update.sr1 import SR1
from lincon.strategies.update.updater import Updater

GOOD_RATIO = 0.75
"""A step that gains this share of the model's promise lets the radius grow. A poorer one is corrected."""

FAST_DECREASE = 0.8
"""While each step lowers f to this share, the residuals may be going to 0. Their curvature then matters
little, and an update of J is nearly as good as differences."""

MOST_FADED = 1e12
"""A column is weighted by the greatest length that it has had, up to this many times its present one.

The memory keeps a parameter from running on to a plateau. Without a limit, the amplitude of an exponential
that began 1e17 times too steep could no longer be moved."""

UNDAMPED = LEAST_EIGENVALUE**2
"""The least damping. It only keeps a singular Jacobian from giving an infinite step."""

MOST_OVERSHOOT = 1.1
"""A step that is longer than the radius by no more than this factor fits it."""

MAX_TRIES = 3
"""How often the model tries a step itself, before it leaves that to the globalisation."""

MAX_SOLVES = 20
"""The most subproblems that are solved to fit one step to the radius."""


@attrs.frozen(kw_only=True)
class GaussNewton(HessianModel):
    """For fits: `J.T @ J` from the residuals' Jacobian, damped so that steps stay where it holds.

    The damping is Levenberg and Marquardt's, with Moré's scaling and radius. The residuals' own curvature is
    learnt from the steps. Without `jac`, J is updated for as long as that makes fast progress. The update
    formula updates J, unless it is `symmetric` or `jac` is given: then it learns the curvature. Broyden's
    formula or SR1 does the other job.

    Another model may call this one, with or without `revise`. It begins afresh after steps it did not see.
    """

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        if not lagrangian.task.is_fit:
            if memory.run.setdefault("first", lagrangian.point) is lagrangian.point:
                warnings.warn(
                    "The model 'gauss-newton' has no residuals, so it runs as 'quasi-newton'. "
                    "Use least_squares or Problem.from_residuals.",
                    OptimizeWarning,
                    stacklevel=2,
                )
            return QuasiNewton().estimate(lagrangian, memory)
        last_seen = lagrangian.before or lagrangian.point
        if "fit" not in memory or memory["fit"].point is not last_seen:
            memory["fit"] = _Fit(lagrangian, memory)
            lagrangian = attrs.evolve(lagrangian, before=None)
        return memory["fit"].estimate(lagrangian)

    def revise(self, lagrangian: Lagrangian, proposal: Proposal, memory: Memory) -> Proposal | None:
        is_ours = "fit" in memory and memory["fit"].point is proposal.origin
        return memory["fit"].revise(proposal) if is_ours else None


class _Fit:
    """The model `JᵀJ + S + λ D²` through one run, where S estimates `Σ rᵢ ∇²rᵢ`.

    D is the diagonal of `weights`. The length of a step s is `‖D s‖`, which no unit of a variable changes.

    Attributes:
        point: The iterate that the model is built at.
    """

    def __init__(self, here: Lagrangian, memory: Memory) -> None:
        task = here.task
        n = here.point.x.size
        formula = task.parts["update"]
        if formula.symmetric or task.has_gradient:
            for_jacobian = Broyden()
            for_curvature = formula
        else:
            for_jacobian = formula
            for_curvature = SR1()
        self._jacobian_updater = Updater(for_jacobian, memory.part("J"), task.counts)
        self._curvature_updater = Updater(for_curvature, memory.part("S"), task.counts)
        self._task = task
        self._radius = 0.0
        self._is_updated = False  # whether J comes from an update, and not from differences
        self._column_lengths = np.zeros(n)  # the greatest so far
        self._second_order = np.zeros((n, n))  # S

    @np.errstate(all="ignore")
    def estimate(self, here: Lagrangian) -> Metric | Array:
        """Learn from the last step, if there is one, and return the model."""
        self.point = here.point
        self._before = here.before
        was_updated = self._is_updated
        if here.before is None:
            self._is_updated = False
        else:
            ratio = self._gain_ratio(here.point)
            self._adapt_radius(here.before, ratio)
            self._is_updated = self._update_jacobian(here.before, ratio)
        self._factorise()
        self._uses_second_order = here.multipliers.size > 0 and bool(here.multipliers.any())
        self._of_constraints = np.zeros(self._root.shape)
        if self._uses_second_order:
            self._of_constraints -= self._task.constraint_hessian(here.point, here.multipliers)
        if here.before is not None and not (self._is_updated or was_updated):
            self._learn_second_order(here, here.before)
        return self._solve().hessian

    def _adapt_radius(self, before: Point, ratio: float) -> None:
        length = self._length(self.point.x - before.x)
        if ratio > GOOD_RATIO:
            self._radius = max(self._radius, 2.0 * length)
        elif ratio < 1.0 - GOOD_RATIO and not self._is_updated:
            self._radius = min(length, 0.5 * self._length(self._straight.step))

    def _update_jacobian(self, before: Point, ratio: float) -> bool:
        """Update J in place of differences while progress is fast, and tell whether that was done."""
        task, point = self._task, self.point
        is_slow = ratio <= 0.5 or point.value > FAST_DECREASE * before.value
        if task.has_gradient or self._damping > UNDAMPED or is_slow:
            return False
        old = task.fit_jacobian(before) / self._weights
        s = self._weights * (point.x - before.x)
        y = task.fit_residuals(point) - task.fit_residuals(before)
        try:
            updated = self._jacobian_updater.update(old, s, y, None) * self._weights
        except (ValueError, IndexError, AttributeError) as error:
            raise ValueError(
                f"The update {self._jacobian_updater.formula!r} failed on a fit's Jacobian, of shape "
                f"{old.shape}. If it is a formula for Hessians alone, set `symmetric = True` in its class. "
                f"It raised: {error}"
            ) from error
        is_taken = task.fit_jacobian(point, updated) is updated  # not if differences are already known
        task.counts["secant_jacobians"] += is_taken
        return is_taken

    def _factorise(self) -> None:
        """Take the triangular factor of J, and the weights from its columns."""
        self._root = finite_part(triangle(self._task.fit_jacobian(self.point)))
        if not self._is_updated:
            lengths = np.hypot.reduce(self._root, axis=0)
            remembered = np.minimum(np.maximum(self._column_lengths, lengths), MOST_FADED * lengths)
            self._column_lengths = np.where(lengths > 0.0, remembered, self._column_lengths)
            self._jacobian_updater.forget()

        x = self.point.x
        residual_length = math.sqrt(2.0 * self.point.value) or 1.0
        self._weights = np.where(self._column_lengths > 0.0, self._column_lengths, residual_length / sizes(x))
        first_radius = max(norm(self._column_lengths * x), 0.5 * residual_length)
        if self._task.scale_is_stated:
            self._weights = np.full(x.size, self._weights.max())
            first_radius = self._weights[0] * (norm(x) or 1.0)
        self._radius = self._radius or first_radius

    def _learn_second_order(self, here: Lagrangian, before: Point) -> None:
        """Update S by the secant equation of Dennis, Gay and Welsch: `S s = (J₁ − J₀)ᵀ r₁`.

        It is used, as they use it, if it would have predicted the step better than `JᵀJ` alone.
        """
        task, weights = self._task, self._weights
        old_jacobian = task.fit_jacobian(before)
        f0 = here.value(before)
        g0 = here.gradient(before)
        f1 = here.value(here.point)
        g1 = here.gradient(here.point)
        step = here.point.x - before.x

        error_without = f1 - f0 - inner(g0, step) - 0.5 * squared(old_jacobian @ step)
        error_with = error_without - 0.5 * float(step @ self._second_order @ step)
        if abs(error_with) < abs(error_without) and f1 > FAST_DECREASE * f0:
            self._uses_second_order = True

        # The formula updates the whole Hessian, in the weighted variables.
        change = task.fit_residuals(here.point) - task.fit_residuals(before)
        s = weights * step
        y = (g1 - g0 - change @ old_jacobian - self._of_constraints @ step) / weights
        first_order = (self._root / weights).T @ (self._root / weights)
        squares = np.outer(weights, weights)
        whole = first_order + self._second_order / squares
        if finite(y) and finite(whole):
            secant = Secant(f0, f1, g0 / weights, g1 / weights, task.noise(here.point))
            whole = self._curvature_updater.update(whole, s, first_order @ s + y, secant)
            self._second_order = (0.5 * (whole + whole.T) - first_order) * squares

    def _eigenpairs(self) -> tuple[Array, Array]:
        """Return the eigenvalues of the weighted, undamped model, made positive; and its axes as rows."""
        singular_values, axes = singular_axes(self._root / self._weights)
        values = singular_values**2
        if not self._uses_second_order:
            return values, axes
        rest = (self._second_order + self._of_constraints) / np.outer(self._weights, self._weights)
        if not finite(rest):
            return values, axes
        values, turn = np.linalg.eigh(np.diag(values) + axes @ rest @ axes.T)
        return np.abs(values), turn.T @ axes

    def _solve(self) -> Proposal:
        """Return the step of the model with the least damping that keeps it within the radius."""
        task, weights = self._task, self._weights
        values, axes = self._eigenpairs()
        # The way back to nonlinear constraints does not count: no damping could shorten it.
        residuals = None
        if task.equalities.size:
            residuals = np.where(task.equalities, 0.0, np.maximum(task.residuals(self.point), 0.0))
        damping = UNDAMPED
        too_little = 0.0  # the greatest damping at which the step was too long
        for _ in range(MAX_SOLVES):
            metric = Metric(axes.T / np.sqrt(values + damping) / weights[:, None])
            self._straight = task.subproblem(self.point, metric, residuals=residuals)
            self._damping = damping
            length = self._length(self._straight.step)
            share = length / self._radius
            least_share = GOOD_RATIO if too_little else 0.0
            if self._straight.stationary or least_share < share <= MOST_OVERSHOOT:
                break
            if share > 1.0:
                too_little = damping
            rate = squared((weights * self._straight.step / length * weights) @ metric.factor.face)
            if rate > 0.0:
                # Newton's step on 1 / length, which overshoots where the active constraints change.
                damping = max(damping + (share - 1.0) / rate, (too_little + damping) / 4.0)
            else:  # rounding has left the program unsolved
                damping = math.sqrt(damping) + damping
        return self._straight

    @np.errstate(all="ignore")
    def revise(self, proposal: Proposal) -> Proposal:
        """Try the step. If f rises, solve again: with differences in place of an update, or half the radius.

        What still fails is left to the globalisation, and so is every step under nonlinear constraints.
        """
        task, point = self._task, self.point
        self._straight = proposal
        for _ in range(0 if task.equalities.size else MAX_TRIES):
            if -proposal.slope <= task.noise(point):
                break
            proposal = self._best_corrected()
            if proposal.at(1.0).value < point.value:
                break
            if self._is_updated:
                self._is_updated = not task.refine(point)
                self._factorise()
            else:
                self._radius = 0.5 * self._length(self._straight.step)
            proposal = self._solve()
        # Without slopes, a search that goes further cannot tell a valley from a plateau.
        if task.has_gradient:
            return proposal
        return attrs.evolve(proposal, line=attrs.evolve(proposal.line, upper=1.0))

    def _best_corrected(self) -> Proposal:
        """Correct the step as the last one predicts; and again as its own end shows, if it gains little."""
        point, proposal = self.point, self._straight
        if self._before is not None and not self._is_updated:
            back = self._weights * (self._before.x - point.x)
            share_of_back = inner(self._weights * proposal.step, back / squared(back))
            proposal = self._corrected(self._before, share_of_back) or proposal
        trial = proposal.at(1.0)
        if not self._gain_ratio(trial) < GOOD_RATIO:
            return proposal
        corrected = self._corrected(trial, 1.0, needed=min(trial.value, point.value))
        return corrected if corrected and corrected.at(1.0).value < trial.value else proposal

    def _corrected(self, other: Point, share: float, needed: float = math.inf) -> Proposal | None:
        """Solve again, with the residuals' second-order term over this share of the way to another point.

        Return None if that changes the step by half, or predicts no value below the one that is needed.
        """
        task, point = self._task, self.point
        straight = self._straight
        residuals = task.fit_residuals(point)
        jacobian = task.fit_jacobian(point)
        second_order = task.fit_residuals(other) - residuals - jacobian @ (other.x - point.x)
        shifted = residuals + share**2 * second_order
        corrected = task.subproblem(point, straight.hessian, gradient=shifted @ jacobian)
        is_slight = self._length(corrected.step - straight.step) < 0.5 * self._length(straight.step)
        if (
            is_slight
            and corrected.slope < 0.0
            and squared(shifted + jacobian @ corrected.step) < 2.0 * needed
        ):
            return corrected
        return None

    def _length(self, step: Array) -> float:
        return norm(self._weights * step)

    def _gain_ratio(self, end: Point) -> float:
        """Return the share of the model's promise that a step has kept.

        Under nonlinear constraints only the globalisation can tell: it is the share that it has taken.
        """
        straight = self._straight
        length = self._length(straight.step)
        if self._task.equalities.size:
            return self._length(end.x - straight.origin.x) / length if length else 1.0
        undamped_curvature = straight.curvature - self._damping * length * length
        promised = -straight.slope - 0.5 * undamped_curvature
        return (straight.origin.value - end.value) / promised if promised > 0.0 else 1.0
