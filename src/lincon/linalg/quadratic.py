"""Strictly convex quadratic programs, by a dual active-set method that starts from any working set."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, norm, peak
from lincon.linalg.metric import MetricFactor

EXACT = 1e-13
"""The relative violation that is left alone."""

TOLERATED = 1e-10
"""The relative violation that is put down to rounding when the working set leaves no way to remove it."""


@attrs.frozen(eq=False)
class QuadraticSolution:
    """The minimiser of a quadratic model, or how far the search for it came.

    Attributes:
        step: The step from the base point.
        whitened: The same step in the columns of the factor: `step = J @ whitened`. It is empty if the
            method keeps no such factor.
        multipliers: Those of the factor's working constraints.
        solved: Whether the step satisfies every constraint.
        conflict: Constraints that cannot hold together, if that is why it is not solved. Without any
            one of them the others can.
    """

    step: Array
    whitened: Array
    multipliers: Array
    solved: bool
    conflict: Indices | None = None


def solve_quadratic(factor: MetricFactor, gradient: Array, slack: Array, size: float) -> QuadraticSolution:
    """Minimise `gradient @ d + d @ B @ d / 2` over the factor's polytope, where B is its Hessian.

    The factor is left on the optimal working set. Each addition raises the dual objective, so degenerate
    vertices cannot make the method cycle.

    Args:
        factor: The Hessian and the first working set, which must hold the independent equalities.
        gradient: The gradient at the base point.
        slack: The slacks at the base point, which need not be feasible.
        size: The length that violations are relative to.
    """
    return _DualSearch(factor, gradient, slack, size).run()


class _DualSearch:
    def __init__(self, factor: MetricFactor, gradient: Array, slack: Array, size: float) -> None:
        self.factor = factor
        self.polytope = factor.polytope
        self.gradient = gradient
        self.slack = slack
        self.size = size
        self.waived: list[int] = []
        self.conflict: Indices | None = None
        self._minimise_on_face()

    def run(self) -> QuadraticSolution:
        while (position := self._most_negative()) >= 0:
            self.factor.delete(position)
            self._minimise_on_face()
        solved = self._remove_violations()
        return QuadraticSolution(self.step, self.whitened, self.multipliers, solved, self.conflict)

    def _minimise_on_face(self) -> None:
        factor, q = self.factor, self.factor.q
        self.whitened = -self.gradient.dot(factor.basis)
        self.multipliers = self.whitened[:0]
        if q:
            onto_face = factor.solve(-self.slack[factor.working], transposed=True)
            self.multipliers = factor.solve(onto_face - self.whitened[:q])
            self.whitened[:q] = onto_face
        self.step = factor.basis.dot(self.whitened)

    def _most_negative(self) -> int:
        if not self.factor.q:
            return -1
        signed = self.multipliers * self.factor.releasable
        position = int(signed.argmin())
        least = signed[position]
        return position if least < 0.0 and least < -1e-15 * peak(self.multipliers) else -1

    def _remove_violations(self) -> bool:
        fresh = True
        corrections = 0
        for _ in range(200 + 30 * self.polytope.n):
            residual = self.slack + self.polytope.rates(self.step)
            tolerance = EXACT * self.size + 1e-15 * peak(self.step)
            if fresh:
                violation = residual[self.factor.working]
                drift = peak(violation)
                if drift > 0.1 * tolerance and corrections < 3:
                    self._correct(violation)
                    corrections += 1
                    continue
            constraint = self._most_violated(residual, tolerance)
            if constraint >= 0:
                if not self._enforce(constraint, -float(residual[constraint])):
                    return False
                fresh = False
            elif fresh:
                return drift <= 1e3 * tolerance
            else:  # the step was built up in increments, which may have cancelled
                self._minimise_on_face()
                fresh = True
                corrections = 0
        return False

    def _most_violated(self, residual: Array, tolerance: float) -> int:
        if self.waived:
            residual[self.waived] += TOLERATED * self.size
        while residual[constraint := int(residual.argmin())] < -tolerance:
            if not self.factor.holds(constraint):
                return constraint
            residual[constraint] = 0.0  # either side of a working constraint is violated only by rounding
        return -1

    def _correct(self, violation: Array) -> None:
        """Refine the step once, against the rounding that leads it off the working constraints."""
        q = self.factor.q
        change = self.factor.solve(violation, transposed=True)
        self.step = self.step - self.factor.basis[:, :q].dot(change)
        self.whitened[:q] -= change

    def _enforce(self, constraint: int, violation: float) -> bool:
        """Move onto a violated constraint, deleting those whose multipliers reach zero on the way."""
        factor = self.factor
        gained = 0.0
        while True:
            weights = self.polytope.along(constraint, factor.basis)
            move, rate, cosine = factor.approach(weights)
            if cosine < 1e-6 and not gained and violation <= TOLERATED * self.size:
                self.waived.append(constraint)
                return True
            trade = factor.solve(weights[: factor.q])
            partial, position = self._first_to_vanish(trade)
            full = violation / rate if cosine > 1e-11 else np.inf
            length = min(partial, full)
            if length == np.inf:
                return self._settle_conflict(constraint, violation, np.abs(trade))
            if full < np.inf:
                self.step = self.step + length * move
                violation -= length * rate
            self.multipliers = self.multipliers - length * trade
            gained += length
            if full <= partial:
                factor.add(constraint, weights)
                self.multipliers = np.concatenate((self.multipliers, (gained,)))
                return True
            factor.delete(position)
            self.multipliers = np.concatenate((self.multipliers[:position], self.multipliers[position + 1 :]))

    def _settle_conflict(self, constraint: int, violation: float, leverage: Array) -> bool:
        """Record a conflict; unless nearly parallel rows have magnified it, and one can give way."""
        factor, count = self.factor, self.polytope.count
        if not (leverage.size and violation <= max(EXACT * peak(leverage), TOLERATED) * self.size):
            self.conflict = np.append(factor.working[leverage > 1e-12 * norm(leverage)], constraint)
            return False
        position = int(leverage.argmax())
        lower_side = int(factor.working[position]) % count
        self.waived += [lower_side, lower_side + count]
        factor.delete(position)
        self._minimise_on_face()
        return True

    def _first_to_vanish(self, trade: Array) -> tuple[float, int]:
        falling = (trade * self.factor.releasable > 1e-13 * peak(trade)).nonzero()[0]
        if not falling.size:
            return np.inf, -1
        lengths = self.multipliers[falling] / trade[falling]
        first = lengths.argmin()
        return max(float(lengths[first]), 0.0), int(falling[first])
