"""The model of a sum of squares."""

import math
import warnings
from typing import Any

import attrs
import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import LEAST_EIGENVALUE, Array, finite, inner, norm, sizes, squared, triangle
from lincon.strategies.base import Memory
from lincon.strategies.memory import Secant
from lincon.strategies.model.base import HessianModel, Lagrangian
from lincon.strategies.model.metric import Metric
from lincon.strategies.model.quasi_newton import QuasiNewton
from lincon.strategies.task import Point, Proposal
from lincon.strategies.update.broyden import Broyden
from lincon.strategies.update.sr1 import SR1
from lincon.strategies.update.updater import Updater

GOOD = 0.75
"""A step that gains this share of the model's promise lets the radius grow. One that gains less is bent."""

FAST = 0.8
"""While each step lowers f to this share, the residuals may be going to 0. Their curvature then matters
little, and an update of J is nearly as good as differences."""

MOST_FADED = 1e12
"""A column is weighted by the greatest length that it has had, up to this many times its present one.

The memory keeps a parameter from running on to a plateau. Without a limit, the amplitude of an exponential
that began 1e17 times too steep could no longer be moved."""

UNDAMPED = LEAST_EIGENVALUE**2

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
        if "fit" not in memory or memory["fit"].point is not (lagrangian.before or lagrangian.point):
            memory["fit"] = _Fit(lagrangian, memory)
            lagrangian = attrs.evolve(lagrangian, before=None)
        return memory["fit"].estimate(lagrangian)

    def revise(self, lagrangian: Lagrangian, proposal: Proposal, memory: Memory) -> Proposal | None:
        is_ours = "fit" in memory and memory["fit"].point is proposal.origin
        return memory["fit"].revise(proposal) if is_ours else None


class _Fit:
    """Measures steps in the variables `weights * x`, in which no column of J has been longer than 1.

    Attributes:
        point: The iterate that the model is built at.
    """

    def __init__(self, here: Lagrangian, memory: Memory) -> None:
        task = here.task
        n = here.point.x.size
        formula = here.task.parts["update"]
        first, second = (Broyden(), formula) if formula.symmetric or task.has_gradient else (formula, SR1())
        self._first = Updater(first, memory.part("J"), task.counts)
        self._second = Updater(second, memory.part("S"), task.counts)
        self._task = task
        self._radius = 0.0
        self._guessed = False
        self._longest = np.zeros(n)
        self._rest = np.zeros((n, n))

    @np.errstate(all="ignore")
    def estimate(self, here: Lagrangian) -> Metric:
        """Learn from the last step, if there is one, and return the model."""
        self.point = here.point
        self._before = here.before
        was_guessed = self._guessed
        self._guessed = here.before is not None and self._follow(here.before)
        self._factorise()
        self._known = -self._task.constraint_hessian(here.point, here.multipliers)
        self._augmented = bool(here.multipliers.any())
        if here.before is not None and not (self._guessed or was_guessed):
            self._learn(here, here.before)
        return self._solve().hessian

    def _follow(self, before: Point) -> bool:
        """Fit the radius to the last step; and tell whether an update of J has saved the differences."""
        task = self._task
        point = self.point
        weights = self._weights
        s = weights * (point.x - before.x)
        ratio = self._ratio(point)
        if ratio > GOOD:
            self._radius = max(self._radius, 2.0 * norm(s))
        elif ratio < 1.0 - GOOD and not self._guessed:
            self._radius = min(norm(s), 0.5 * self._length(self._plain.step))
        if task.has_gradient or self._damping > UNDAMPED or ratio <= 0.5 or point.value > FAST * before.value:
            return False
        old = task.fit_jacobian(before) / weights
        y = task.fit_residuals(point) - task.fit_residuals(before)
        try:
            guess = self._first.update(old, s, y, None) * weights
        except (ValueError, IndexError, AttributeError) as error:
            raise ValueError(
                f"The update {self._first.formula!r} failed on a fit's Jacobian, of shape {old.shape}. If it "
                f"is a formula for Hessians alone, set `symmetric = True` in its class. It raised: {error}"
            ) from error
        task.counts["secant_jacobians"] += (taken := task.fit_jacobian(point, guess) is guess)
        return taken

    def _factorise(self) -> None:
        self._root = np.nan_to_num(triangle(self._task.fit_jacobian(self.point)))
        if not self._guessed:
            lengths = np.hypot.reduce(self._root, axis=0)
            remembered = np.clip(self._longest, lengths, MOST_FADED * lengths)
            self._longest = np.where(lengths > 0.0, remembered, self._longest)
            self._first.forget()
        x = self.point.x
        height = math.sqrt(2.0 * self.point.value) or 1.0
        self._weights = np.where(self._longest > 0.0, self._longest, height / sizes(x))
        if self._task.scale_is_stated:
            self._weights = np.full(x.size, self._weights.max())
            self._radius = self._radius or self._weights[0] * (norm(x) or 1.0)
        self._radius = self._radius or max(norm(self._longest * x), 0.5 * height)

    def _learn(self, here: Lagrangian, before: Point) -> None:
        """Update the rest of the Hessian by the secant equation of Dennis, Gay and Welsch.

        It is used, as they use it, if it would have foretold the step better than `J.T @ J` alone.
        """
        task = self._task
        weights = self._weights
        old = self._task.fit_jacobian(before)
        (f0, g0), (f1, g1) = ((here.value(end), here.gradient(end)) for end in (before, here.point))
        s = here.point.x - before.x
        change = task.fit_residuals(here.point) - task.fit_residuals(before)
        excess = f1 - f0 - inner(g0, s) - 0.5 * squared(old @ s)
        self._augmented |= abs(excess - 0.5 * float(s @ self._rest @ s)) < abs(excess) and f1 > FAST * f0
        s, y = weights * s, (g1 - g0 - change @ old - self._known @ s) / weights
        first = (self._root / weights).T @ (self._root / weights)
        squares = np.outer(weights, weights)
        if finite(y) and finite(whole := first + self._rest / squares):
            secant = Secant(f0, f1, g0 / weights, g1 / weights, task.noise(here.point))
            whole = self._second.update(whole, s, first @ s + y, secant)
            self._rest = (0.5 * (whole + whole.T) - first) * squares

    def _solve(self) -> Proposal:
        """Return the step of the model with the least damping that keeps it within the radius."""
        task = self._task
        point = self.point
        weights = self._weights
        _, roots, axes = np.linalg.svd(self._root / weights)
        values = roots**2
        if self._augmented and finite(rest := (self._rest + self._known) / np.outer(weights, weights)):
            values, turn = np.linalg.eigh(np.diag(values) + axes @ rest @ axes.T)
            values = np.abs(values)
            axes = turn.T @ axes
        # The way back to nonlinear constraints does not count: no damping could shorten it.
        held = np.maximum(task.residuals(point), 0.0) * ~task.equalities
        damping = UNDAMPED
        least = 0.0
        for _ in range(MAX_SOLVES):
            metric = Metric(axes.T / np.sqrt(values + damping) / weights[:, None])
            self._plain = task.subproblem(point, metric, residuals=held)
            self._damping = damping
            share = (length := self._length(self._plain.step)) / self._radius
            if self._plain.stationary or GOOD * bool(least) < share <= 1.1:
                break
            # Newton's step on 1 / length, which overshoots where the active constraints change. If rounding
            # has left the program unsolved, a leap.
            rate = squared((weights * self._plain.step / length * weights) @ metric.factor.face)
            least = damping if share > 1.0 else least
            damping = (
                max(damping + (share - 1.0) / rate, (least + damping) / 4.0)
                if rate > 0.0
                else math.sqrt(damping) + damping
            )
        return self._plain

    @np.errstate(all="ignore")
    def revise(self, proposal: Proposal) -> Proposal:
        """Try the step. If f rises, solve again: with differences in place of a guess, or half the radius.

        What still fails is left to the globalisation, and so is every step under nonlinear constraints.
        """
        task = self._task
        point = self.point
        self._plain = proposal
        for _ in range(0 if task.equalities.size else 3):
            if (
                -proposal.slope <= task.noise(point)
                or (proposal := self._tried()).at(1.0).value < point.value
            ):
                break
            if self._guessed:
                self._guessed = not task.refine(point)
                self._factorise()
            else:
                self._radius = 0.5 * self._length(self._plain.step)
            proposal = self._solve()
        # Without slopes, a search that goes further cannot tell a valley from a plateau.
        line = proposal.line if task.has_gradient else attrs.evolve(proposal.line, upper=1.0)
        return attrs.evolve(proposal, line=line)

    def _tried(self) -> Proposal:
        """Bend the step as the last one foretells; and again as its own end shows, if it gains little."""
        point = self.point
        before = self._before
        proposal = self._plain
        if before is not None and not self._guessed:
            back = self._weights * (before.x - point.x)
            proposal = (
                self._bent(before, inner(self._weights * proposal.step, back / squared(back))) or proposal
            )
        trial = proposal.at(1.0)
        bent = self._bent(trial, 1.0, min(trial.value, point.value)) if self._ratio(trial) < GOOD else None
        return bent if bent and bent.at(1.0).value < trial.value else proposal

    def _bent(self, other: Point, share: float, needed: float = math.inf) -> Proposal | None:
        """Solve again, with the bend that the residuals have over this share of the way to another point.

        Return None if that changes the step by half, or foretells no value below the one that is needed.
        """
        task = self._task
        point = self.point
        plain = self._plain
        residuals = task.fit_residuals(point)
        jacobian = task.fit_jacobian(point)
        bend = task.fit_residuals(other) - residuals - jacobian @ (other.x - point.x)
        bent = task.subproblem(
            point, plain.hessian, gradient=(shifted := residuals + share**2 * bend) @ jacobian
        )
        slight = self._length(bent.step - plain.step) < 0.5 * self._length(plain.step) and bent.slope < 0.0
        return bent if slight and squared(shifted + jacobian @ bent.step) < 2.0 * needed else None

    def _length(self, step: Array) -> float:
        return norm(self._weights * step)

    def _ratio(self, end: Point) -> float:
        """Return the share of the model's promise that a step has kept.

        Under nonlinear constraints only the globalisation can tell: it is the share that it has taken.
        """
        plain = self._plain
        length = self._length(self._plain.step)
        if self._task.equalities.size:
            return self._length(end.x - plain.origin.x) / length if length else 1.0
        promised = -plain.slope - 0.5 * (plain.curvature - self._damping * length * length)
        return (plain.origin.value - end.value) / promised if promised > 0.0 else 1.0
